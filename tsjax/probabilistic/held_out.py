"""Dated forecasts of rows that a model had not learned from, beside what came."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsjax.data.names import places_in
from tsjax.data.origins import cutoffs_of, origins_at, steps_after
from tsjax.data.panel import Panel
from tsjax.probabilistic.forecast import Forecast

_BY_FORECAST = ("series", "cutoffs", "actual", "mean", "quantiles", "scale")


@dataclass(frozen=True, eq=False, repr=False)
class HeldOut:
    """The parts of a `Forecast` without its panel, so that a run can keep them.

    Attributes:
        names: The series.
        series: `[forecasts]`, each one's position in `names`.
        cutoffs: `[forecasts]`, the last stamp that each had seen, in ticks.
        actual: `[forecasts, horizon]`. NaN where a value is missing or has yet to come.
    """

    names: tuple[str, ...]
    series: np.ndarray
    cutoffs: np.ndarray
    actual: np.ndarray
    mean: np.ndarray
    levels: Any = None
    quantiles: Any = None
    scale: Any = None

    @classmethod
    def of(cls, forecast: Forecast) -> "HeldOut":
        panel, origins = forecast.panel, forecast.origins
        steps = steps_after(panel.replace(inputs=None), origins, forecast.horizon)
        actual = steps.values.reshape(-1, forecast.horizon)
        parts = (forecast.mean, forecast.levels, forecast.quantiles, forecast.scale)
        return cls(panel.names, origins.series, cutoffs_of(panel, origins), actual, *parts)

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, chosen: Any) -> "HeldOut":
        return self.replace(**{name: part[chosen] for name, part in self.arrays().items()})

    def replace(self, **changes: Any) -> "HeldOut":
        return dataclasses.replace(self, **changes)

    def arrays(self) -> dict[str, np.ndarray]:
        """The parts that have a row for each forecast."""
        return {name: vars(self)[name] for name in _BY_FORECAST if vars(self)[name] is not None}

    def on(self, panel: Panel) -> "HeldOut":
        """For the series of a newer panel, with the values that have come since."""
        series = places_in(panel.names, self.names)[self.series]
        kept = self.replace(names=panel.names, series=series)[series >= 0]
        origins = origins_at(panel, kept.series, kept.cutoffs)
        found = (origins.rows > 0) & (cutoffs_of(panel, origins) == kept.cutoffs)
        actual = kept.actual.copy()
        horizon = actual.shape[1]
        now = steps_after(panel.replace(inputs=None), origins[found], horizon).values
        actual[found] = now.reshape(-1, horizon)
        return kept.replace(actual=actual)

    def joined(self, later: "HeldOut") -> "HeldOut":
        """With more forecasts of the same series."""
        more = later.arrays()
        return self.replace(**{k: np.concatenate([v, more[k]]) for k, v in self.arrays().items()})
