"""Scores on held-out windows, beside those of the naive forecasts.

They are sums of the same terms either way: on the host from any predictor's forecasts, or on the
devices for a module whose windows hold every channel, which can have billions of targets.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from flax import linen as nn
from jax import Array

from tsjax.data.origins import Origins, cutoffs_of
from tsjax.data.panel import Panel
from tsjax.forecasters.base import BasePredictor
from tsjax.forecasters.calibrated import Calibrated, with_scale
from tsjax.forecasters.cross_validation import cross_validate
from tsjax.forecasters.neural.window_scaling import (
    recent_span,
    values_before,
    variability,
    windows_at,
)
from tsjax.forecasters.neural.windows import Windows
from tsjax.forecasters.setup import Setup
from tsjax.models.spec import spec_of
from tsjax.models.statistical.baselines import SeasonalNaive
from tsjax.probabilistic.calibration import banded
from tsjax.probabilistic.forecast import DECILES, Forecast
from tsjax.probabilistic.held_out import HeldOut
from tsjax.probabilistic.levels import quantile_columns
from tsjax.training.batch import Batch, Layout, target_mask
from tsjax.training.feed import Measure
from tsjax.training.sampling import spread_over
from tsjax.training.steps import predict_distribution

# The sums `[terms, series]` and `[terms, horizon]` over some windows.
_Sums: TypeAlias = tuple[np.ndarray, np.ndarray]

_PERIODS = 10
_STEPS_AT_ONCE = 500_000
_MOST_UNSCORED_LISTED = 20_000
_FORECASTS_FOR_WORTH = 1000
# The terms of a score. Each level adds two more: values inside, and width.
_SQUARED, _ABSOLUTE, _COUNT, _RELATIVE, _IN_UNITS, _BANDS = 0, 1, 2, 3, 5, 7


def score_windows(
    fitted: Calibrated, windows: Windows, places: Any, levels: tuple[float, ...], baselines: bool
) -> dict[str, Any]:
    """What `evaluate` returns, for the windows at these places of a table."""
    setup, panel, inner = fitted.setup, windows.panel, fitted.predictor
    wanted = np.sort(list(quantile_columns(levels).values()))
    if setup.ragged:
        origins = windows.located(np.asarray(places))

        def forecasts(chosen: np.ndarray) -> HeldOut:
            found = cross_validate(inner, panel, origins[chosen])
            if found.levels is None:
                found = with_scale(found, setup, panel, origins[chosen])
            bands = fitted.bands(found, setup.places(panel)[found.series], wanted)
            return found.replace(quantiles=bands)

        scores, totals = _on_the_host(forecasts, setup, panel, origins)
        naive = _baselines(setup, panel, origins) if baselines else {}
    else:
        own = spec_of(inner.model).quantiles
        factors = fitted.calibration.factors(wanted, own, setup.places(panel))
        arguments = (inner.variables, factors, tuple(wanted.tolist()))
        scores, totals = _on_the_devices(inner.model, arguments, setup, windows, places)
        naive = {}
        for name, season in _seasons(setup, places[0]).items() if baselines else ():
            model, short = SeasonalNaive(setup.horizon, season), replace(setup, lookback=season)
            naive[name] = _on_the_devices(model, ({}, None, ()), short, windows, places)[0]
    scores["intervals"] = {
        f"{each:g}": {
            "coverage": _ratio(totals[_BANDS + 2 * i], totals[_COUNT]),
            "width": _ratio(totals[_BANDS + 2 * i + 1], totals[_COUNT]),
            "calibrated": fitted.caveat([each]) is None,
        }
        for i, each in enumerate(levels)
    }
    return scores | ({"baselines": naive} if baselines else {})


def score_record(record: HeldOut, setup: Setup, panel: Panel, origins: Origins) -> dict[str, Any]:
    """The same for held-out forecasts that are already made, without intervals."""
    scores = _on_the_host(record.replace(quantiles=None).__getitem__, setup, panel, origins)[0]
    return scores | {"intervals": {}, "baselines": _baselines(setup, panel, origins)}


def error_sums(predictor: BasePredictor, panel: Panel, origins: Origins) -> np.ndarray:
    """The sums of the squared and of the absolute standardised errors, and their count."""
    totals, setup = np.zeros(3), predictor.setup
    for part in _parts(np.arange(len(origins)), setup.horizon):
        found = cross_validate(predictor, panel, origins[part]).replace(quantiles=None)
        totals += _host_sums(found, windows_at(setup, panel, origins[part]))[1][:3].sum(1)
    return totals


def input_worth(
    predictor: BasePredictor, panel: Panel, origins: Origins, most: float = np.inf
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
        return error_sums(predictor, panel.replace(unknown=unknown), some)[_ABSOLUTE] + 1e-12

    whole = error()
    worth = {source: float(error(source) / whole - 1) for source in sources}
    return dict.fromkeys(setup.schema.inputs, 0.0) | worth


def _seasons(setup: Setup, room: int) -> dict[str, int]:
    return {"last_value": 1, "seasonal_naive": int(min(setup.season, room))}


def _baselines(setup: Setup, panel: Panel, origins: Origins) -> dict[str, Any]:
    windows = windows_at(setup, panel, origins)

    def scores(season: int) -> dict[str, Any]:
        def forecasts(chosen: np.ndarray) -> HeldOut:
            some = origins[chosen]
            values = values_before(windows, some, season)[:, np.arange(setup.horizon) % season]
            mean, scale = windows.scaler.arrays[:, some.series, None]
            return HeldOut.of(Forecast(panel, some, mean + scale * values))

        return _on_the_host(forecasts, setup, panel, origins)[0]

    seasons = _seasons(setup, origins.rows.max())
    return {name: scores(season) for name, season in seasons.items()}


def _on_the_host(
    forecasts: Callable[[np.ndarray], HeldOut], setup: Setup, panel: Panel, origins: Origins
) -> tuple[dict[str, Any], np.ndarray]:
    """`forecasts` gives those of some of the origins, with the ends of any bands as quantiles."""
    cutoffs, windows = cutoffs_of(panel, origins), windows_at(setup, panel, origins)
    count = len(origins) if setup.ragged else len(pd.unique(cutoffs))
    periods = np.array_split(np.argsort(cutoffs, kind="stable"), min(_PERIODS, count))
    sums = (
        [_host_sums(forecasts(part), windows) for part in _parts(period, setup.horizon)]
        for period in periods
    )
    return _summary(sums, count, windows)


def _parts(chosen: np.ndarray, horizon: int) -> Iterator[np.ndarray]:
    size = max(_STEPS_AT_ONCE // horizon, 1)
    return (chosen[first : first + size] for first in range(0, len(chosen), size))


def _host_sums(found: HeldOut, windows: Windows) -> _Sums:
    mean, scale = windows.scaler.arrays[:, found.series, None]
    point, targets = (found.mean - mean) / scale, (found.actual - mean) / scale
    ends = None
    if found.quantiles is not None:
        ends = (found.quantiles - mean[..., None]) / scale[..., None]
    with np.errstate(all="ignore"):
        terms = _terms(point, ends, targets, ~np.isnan(targets), -mean / scale)
    by_series = [np.bincount(found.series, term.sum(1), len(windows.panel)) for term in terms]
    return np.array(by_series), np.array([term.sum(0) for term in terms])


def _on_the_devices(
    model: nn.Module, arguments: tuple, setup: Setup, windows: Windows, places: Any
) -> tuple[dict[str, Any], np.ndarray]:
    variables, factors, wanted = arguments
    layout = Layout(setup.lookback, setup.horizon)
    measure = Measure(_summed_terms, (model, recent_span(setup), wanted))
    zero = windows.scaler.standardise(np.zeros(1)).astype(np.float32)[:, None]

    def sums(period: np.ndarray) -> list[_Sums]:
        batch = windows.batch(model, layout)
        total = windows.feed.total(measure, (variables, factors, zero), period, layout, batch)
        return [(np.sum(total, 2), np.sum(total, 1))]

    periods = np.array_split(np.asarray(places), min(_PERIODS, len(places)))
    return _summary(map(sums, periods), len(places), windows)


def _summed_terms(
    model: nn.Module, span: int, wanted: tuple[float, ...], arguments: Any, batch: Batch
) -> list[Array]:
    variables, factors, zero = arguments
    forecast, ends = predict_distribution(model, variables, batch), None
    if wanted:
        scale = variability(batch.x.swapaxes(1, 2)[..., -span:])
        levels = DECILES if spec_of(model).quantiles else None
        ends = banded(
            factors, np.array(wanted), forecast.point, scale, levels, forecast.deciles, False
        )
    terms = _terms(forecast.point, ends, batch.y.swapaxes(1, 2), target_mask(batch), zero)
    return [term.sum(0) for term in terms]


def _terms(point: Any, ends: Any, targets: Any, mask: Any, zero: Any) -> list[Any]:
    """Each like `point`, and zero where a target does not count. In NumPy or JAX.

    Args:
        ends: The bands' ends along a further axis, in rising order. None for no bands.
    """
    where, errors = targets.__array_namespace__().where, abs(point - targets)
    terms = [errors**2, errors, mask]
    for size in (abs(targets), abs(targets - zero)):
        terms += [where(size > 0, errors / size, 0), size > 0]  # Zero has no percentage error.
    middle = 0 if ends is None else ends.shape[-1] // 2
    for band in range(middle):
        low, high = ends[..., middle - 1 - band], ends[..., middle + band]
        terms += [(low <= targets) & (targets <= high), high - low]
    return [where(mask, term, 0).astype(point.dtype) for term in terms]


def _summary(
    periods: Iterable[list[_Sums]], count: int, windows: Windows
) -> tuple[dict[str, Any], np.ndarray]:
    """The scores, and the total of each term."""
    by_series: Any = 0
    by_step: Any = 0
    by_period = []
    for sums in periods:
        series, steps = (np.sum(each, 0) for each in zip(*sums, strict=True))
        by_series, by_step = by_series + series, by_step + steps
        by_period.append(_ratio(steps[_SQUARED].sum(), steps[_COUNT].sum()))
    totals = by_step.sum(1)

    def summary(sums: Any, scale: float, relative: int) -> dict[str, Any]:
        mse, mae = _ratio(sums[_SQUARED], sums[_COUNT]), _ratio(sums[_ABSOLUTE], sums[_COUNT])
        return {
            "mse": mse and mse * scale * scale,
            "mae": mae and mae * scale,
            "rmse": mse and mse**0.5 * scale,
            "mape": _ratio(sums[relative], sums[relative + 1]),
            "windows": count,
        }

    listed = windows.setup.is_target(windows.panel)
    if len(listed) > _MOST_UNSCORED_LISTED:
        listed &= by_series[_COUNT] > 0
    columns = {
        windows.panel.names[c]: summary(sums, windows.scaler.scale[c], _IN_UNITS)
        | {"standardised_mse": _ratio(sums[_SQUARED], sums[_COUNT])}
        for c, sums in zip(np.flatnonzero(listed), by_series.T[listed].tolist(), strict=True)
    }
    mse_by_step = [_ratio(*pair) for pair in zip(by_step[_SQUARED], by_step[_COUNT], strict=True)]
    details = {"columns": columns, "mse_by_step": mse_by_step, "mse_by_period": by_period}
    return summary(totals, 1.0, _RELATIVE) | details, totals


def _ratio(total: Any, count: Any) -> float | None:
    return float(total / count) if count else None
