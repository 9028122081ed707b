"""Scores on held-out windows, on standardised values, beside those of the naive forecasts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.origins import Origins, cutoffs_of, values_after
from tsjax.data.panel import Panel
from tsjax.data.scaling import Scaler
from tsjax.forecasters.calibrated import Calibrated
from tsjax.forecasters.neural.scoring import OnDevices
from tsjax.forecasters.neural.windows import Windows
from tsjax.forecasters.setup import Setup
from tsjax.pipeline.chain import Chain
from tsjax.probabilistic import scoring
from tsjax.probabilistic.held_out import HeldOut
from tsjax.probabilistic.levels import quantile_columns
from tsjax.probabilistic.naive import Naive
from tsjax.training.sampling import spread_over

_STEPS_AT_ONCE, _MOST_STEPS_ON_THE_HOST = 500_000, 2_000_000
_MOST_UNSCORED_LISTED = 20_000
_FORECASTS_FOR_WORTH = 1000


@dataclass(frozen=True)
class OnHost:
    """Adds up the errors of any forecasts from these origins."""

    setup: Setup
    panel: Panel
    origins: Origins
    scaler: Scaler

    def sums(self, forecasts: Callable[[np.ndarray], tuple[np.ndarray, Any]]) -> scoring.Sums:
        """`forecasts` gives the mean and the bands' ends, or None, at some origins' positions."""
        cutoffs, horizon = cutoffs_of(self.panel, self.origins), self.setup.horizon
        dates = np.unique(cutoffs, return_inverse=True)[1]
        order = np.argsort(dates, kind="stable")
        periods = dates * min(scoring.PERIODS, dates.max() + 1) // (dates.max() + 1)

        def pieces() -> Iterator[scoring.Piece]:
            for chosen in np.array_split(order, len(order) * horizon // _STEPS_AT_ONCE + 1):
                (point, ends), origins = forecasts(chosen), self.origins[chosen]
                actual = values_after(self.panel, origins, horizon)
                mean, scale = self.scaler.arrays[:, origins.series, None]
                with np.errstate(all="ignore"):
                    ends = None if ends is None else (ends - mean[..., None]) / scale[..., None]
                    point, targets = (point - mean) / scale, (actual - mean) / scale
                    terms = scoring.of_windows(
                        point, ends, targets, ~np.isnan(actual), abs(actual) / scale
                    )
                yield terms, origins.series, periods[chosen]

        return scoring.Sums.of(pieces(), len(self.panel))

    def model(self, predictor: Chain | Calibrated, ends: np.ndarray) -> scoring.Sums:
        def forecasts(chosen: np.ndarray) -> tuple[np.ndarray, Any]:
            origins = self.origins[chosen]
            if isinstance(predictor, Calibrated):
                forecast = replace(predictor, levels=ends).predict(self.panel, origins)
            else:  # All the parts together take as many looks at the history as one call would.
                looks = max(predictor.most_looks * len(chosen) // len(self.origins), 1)
                chain = predictor.replace(most_looks=looks, joint=bool(self.panel.totals))
                forecast = chain.predict(self.panel, origins, ends)
            return forecast.mean, forecast.quantiles

        return self.sums(forecasts)

    def naive(self, season: int) -> scoring.Sums:
        naive, steps = Naive(self.panel, season), np.arange(1, self.setup.horizon + 1)[None]
        return self.sums(lambda chosen: (naive.forecast(self.origins[chosen], steps), None))

    @property
    def values(self) -> int:
        """How many different values the windows cover."""
        panel, (series, rows) = self.panel, (self.origins.series, self.origins.rows)
        edges = panel.offsets[series] + np.minimum(
            [rows, rows + self.setup.horizon], panel.lengths[series]
        )
        start, stop = (np.bincount(cells, minlength=len(panel.values) + 1) for cells in edges)
        return int(np.sum((np.cumsum(start - stop)[:-1] > 0) & np.isfinite(panel.values)))


def score_windows(
    predictor: Chain | Calibrated,
    windows: Windows,
    places: Any,
    scaler: Scaler,
    levels: tuple[float, ...] = (),
    baselines: bool = False,
) -> dict[str, Any]:
    """What `evaluate` returns, for the windows at these places of a table, on a scaler's scale.

    On the devices a chain is only its model and its limits. That serves a model that repairs
    nothing and has no totals, and a table that is too large for the host.
    """
    places, ends = np.asarray(places), np.sort(list(quantile_columns(levels).values()))
    setup, panel = windows.setup, windows.panel
    large = len(places) * len(panel) * setup.horizon > _MOST_STEPS_ON_THE_HOST
    scorer: OnHost | OnDevices
    if not setup.by_row or ((setup.repairs or panel.totals) and not large):
        scorer = OnHost(setup, panel, windows.located(places), scaler)
        sums = scorer.model(predictor, ends)
    else:
        scorer, limits = OnDevices(windows, places, scaler), None
        if isinstance(predictor, Chain):
            limits = predictor.limits(panel.head(np.full(len(panel), places[0])))
            predictor = predictor.calibrated
        sums = scorer.model(predictor, ends, limits)
    total = scoring.scores(sums.by_step.sum())
    intervals = {
        f"{level:g}": {name: _number(total[f"{name} {band}"]) for name in ("coverage", "width")}
        | {"calibrated": predictor.caveat([level]) is None}
        for band, level in enumerate(levels)
    }
    return _with_baselines(scorer, sums, len(places), baselines) | {"intervals": intervals}


def score_record(record: HeldOut, windows: Windows, origins: Origins) -> dict[str, Any]:
    """The same for held-out forecasts that are already made, without intervals."""
    scorer = OnHost(windows.setup, windows.panel, origins, windows.scaler)
    count = len(set(record.cutoffs)) if windows.setup.by_row else len(origins)
    sums = scorer.sums(lambda chosen: (record.mean[chosen], None))
    return _with_baselines(scorer, sums, count, True) | {"intervals": {}}


def error_sums(
    predictor: Any, panel: Panel, origins: Origins, scaler: Scaler | None = None
) -> pd.Series:
    """The sums from which `scoring.scores` gives a predictor's standardised `mse` and `mae`."""
    setup = predictor.setup
    scorer = OnHost(setup, panel, origins, scaler or setup.scaler_for(panel, panel.history))
    sums = scorer.sums(lambda chosen: (predictor.predict(panel, origins[chosen]).mean, None))
    return sums.by_step.sum()


def input_worth(
    predictor: Any, panel: Panel, origins: Origins, most: float = np.inf
) -> dict[str, float] | None:
    """By what share the held-out absolute error rises when each input is unknown.

    Args:
        most: About how many forecasts to spend on all the inputs.
    """
    setup = predictor.setup
    if not setup.features:
        return None
    sources = dict.fromkeys(feature.source for feature in setup.features)
    count = int(np.clip(most / len(sources), 8, _FORECASTS_FOR_WORTH))
    some = origins[spread_over(range(len(origins)), count)]
    series, places = np.unique(some.series, return_inverse=True)
    panel, some = panel.take(series), Origins(places, some.rows)

    def error(*unknown: str) -> float:
        return error_sums(predictor, panel.replace(unknown=unknown), some)["mae"] + 1e-12

    whole = error()
    worth = {source: float(error(source) / whole - 1) for source in sources}
    return dict.fromkeys(setup.schema.inputs, 0.0) | worth


def _with_baselines(
    scorer: OnHost | OnDevices, sums: scoring.Sums, windows: int, wanted: bool
) -> dict[str, Any]:
    scores = _summary(scorer, sums, windows) | {"values": scorer.values}
    if not wanted:
        return scores
    setup, origins = scorer.setup, scorer.origins
    season = Naive.before(scorer.panel, origins, setup.horizon, setup.season).season
    seasons = {"last_value": 1, "seasonal_naive": season if season <= origins.rows.max() else 1}
    naive = {n: _summary(scorer, scorer.naive(n), windows) for n in set(seasons.values())}
    return scores | {"baselines": {name: naive[n] | {"season": n} for name, n in seasons.items()}}


def _summary(scorer: OnHost | OnDevices, sums: scoring.Sums, count: int) -> dict[str, Any]:
    listed = scorer.setup.is_target(scorer.panel)
    if len(listed) > _MOST_UNSCORED_LISTED:
        listed &= sums.by_series[scoring.COUNT].to_numpy() > 0
    own, scale = scoring.scores(sums.by_series[listed]), scorer.scaler.arrays[1, listed]
    with np.errstate(over="ignore"):
        in_units = own["mse"] * scale * scale, own["mae"] * scale, own["mse"] ** 0.5 * scale
    fields = ("mse", "mae", "rmse", "mape", "standardised_mse")
    rows = np.column_stack([*in_units, own["mape in units"], own["mse"]]).tolist()
    total = {name: _number(score) for name, score in scoring.scores(sums.by_step.sum()).items()}
    return {
        "mse": total["mse"],
        "mae": total["mae"],
        "rmse": total["mse"] and total["mse"] ** 0.5,
        "mape": total["mape"],
        "windows": count,
        "columns": {
            name: dict(zip(fields, map(_number, row), strict=True), windows=count)
            for name, row in zip(np.array(scorer.panel.names, object)[listed], rows, strict=True)
        },
        "mse_by_step": list(map(_number, scoring.scores(sums.by_step)["mse"])),
        "mse_by_period": list(map(_number, scoring.scores(sums.by_period)["mse"])),
    }


def _number(value: Any) -> float | None:
    return float(value) if value == value else None
