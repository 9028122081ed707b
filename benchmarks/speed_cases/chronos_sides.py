"""Chronos-2 by tsjax or by its makers' package, from the same arrays to all the quantiles."""

import sys
import time
from collections.abc import Callable

import numpy as np

from benchmarks.speed_cases.processes import Side

# Series, the least and most steps of history, known inputs and the horizon.
CASES = {
    "Short series": (200, 48, 126, 0, 18),
    "Long series": (12, 2000, 2000, 0, 48),
    "Three known inputs": (6, 1000, 1000, 3, 24),
}


def groups_of(case: str) -> list[np.ndarray]:
    """Each `[1 + inputs, history + horizon]`, with the target's future blank."""
    count, least, most, inputs, horizon = CASES[case]
    rng, groups = np.random.default_rng(0), []
    for steps in rng.integers(least, most + 1, count) + horizon:
        group = rng.normal(size=(1 + inputs, steps)).cumsum(1).astype(np.float32)
        group[0] += group[1:].sum(0) + 3 * np.sin(np.arange(steps) * np.pi / 6)
        group[0, -horizon:] = np.nan
        groups.append(group)
    return groups


def by_tsjax(groups: list[np.ndarray], horizon: int) -> Callable[[], list[np.ndarray]]:
    import tsjax
    from tsjax.models.pretrained.batching import forecast_groups

    model, variables = tsjax.load_chronos2(horizon)
    shapes = [(len(group), group.shape[1] - horizon) for group in groups]

    def forecast() -> list[np.ndarray]:
        found = dict(forecast_groups(model, variables, shapes, groups.__getitem__))
        return [found[place][0] for place in range(len(groups))]

    return forecast


def by_its_makers(groups: list[np.ndarray], horizon: int) -> Callable[[], list[np.ndarray]]:
    from chronos import Chronos2Pipeline

    pipeline = Chronos2Pipeline.from_pretrained("amazon/chronos-2")
    inputs = [
        {
            "target": group[0, :-horizon],
            "past_covariates": {str(i): row[:-horizon] for i, row in enumerate(group[1:])},
            "future_covariates": {str(i): row[-horizon:] for i, row in enumerate(group[1:])},
        }
        for group in groups
    ]
    return lambda: [np.sort(each[0].numpy().T) for each in pipeline.predict(inputs, horizon)]


class Forecasting(Side):
    def __init__(self, side: str, case: str) -> None:
        self._groups = groups_of(case)
        self._forecast = (by_tsjax if side == "tsjax" else by_its_makers)(
            self._groups, CASES[case][-1]
        )

    def quantiles(self) -> list:
        """In units of each target's deviation. This first call also compiles."""
        found = zip(self._forecast(), self._groups, strict=True)
        return [(each / np.nanstd(group[0])).tolist() for each, group in found]

    def timed(self) -> dict[str, float]:
        started, used = time.perf_counter(), time.process_time()
        self._forecast()
        return {"seconds": time.perf_counter() - started, "cpu": time.process_time() - used}


if __name__ == "__main__":
    Forecasting(*sys.argv[1:]).serve()
