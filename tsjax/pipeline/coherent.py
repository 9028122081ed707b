"""From a forecast of each series alone to one of them all: it has paths, and its totals add up."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import is_total, levels_of, rows_together, summing
from tsjax.data.origins import Origins, values_after
from tsjax.data.panel import Panel
from tsjax.forecasters.calibrated import Calibrated
from tsjax.forecasters.setup import Setup
from tsjax.probabilistic.forecast import Forecast, interpolated
from tsjax.probabilistic.paths import (
    MARGIN_LEVELS,
    Dependence,
    Draw,
    added,
    drawn,
    mapped,
    quantiles_of,
    summed,
)
from tsjax.probabilistic.reconciliation import Reconciler
from tsjax.transforms.doubt import in_doubt

_MOST_VALUES, _ORIGINS = 2_000_000, (2, 300)
_ENOUGH_HORIZONS, _STEPS_AT_ONCE = 8, 250_000
_FAR_BEYOND = 1000
_MATERIAL = 0.02  # A share of a total.
_BAND = np.array([0.1, 0.5, 0.9])


class Past(NamedTuple):
    """Forecasts `[series, origins, horizon]` from origins that all series share, newest first.

    Attributes:
        mean: Zero where a series had no history.
        actual: NaN there, and where it has no value.
        independent: How many horizons the origins span.
    """

    mean: np.ndarray
    actual: np.ndarray
    independent: float


def past_forecasts(calibrated: Calibrated, panel: Panel) -> Past:
    """The run's held-out forecasts. Where they are few, or lack a series, more are made."""
    setup, horizon = calibrated.setup, calibrated.setup.horizon
    first, stop = panel.observed_span()
    record = None if calibrated.record is None else calibrated.record.on(panel)
    targets = setup.is_target(panel)
    oldest = max(int(np.median((stop - first)[targets])) // 2, 1)
    youngest, ages, spent = min(horizon, oldest), np.zeros(0, int), _ORIGINS[1] // 10
    if record is not None:
        back = record.ages + (panel.history - stop)[record.series]
        ages, counts = np.unique(back[back >= youngest], return_counts=True)
        ages, spent = ages[2 * counts >= targets.sum()], len(record) // targets.sum()
    most = int(np.clip(_MOST_VALUES // (targets.sum() * horizon), *_ORIGINS))
    ages = ages[:: max(-(-len(ages) // most), 1)]
    # No more than the fit spent, as a forecaster may be costly.
    room, last = max(min(spent, most - len(ages)), _ORIGINS[0] - len(ages)), ages.max(initial=0)
    farthest = min(oldest, int(panel.history.min()) - setup.lookback) if setup.by_row else oldest
    stride = max(-(-(min(farthest, _ENOUGH_HORIZONS * horizon) - last) // max(room, 1)), 1)
    earlier = np.arange(max(last + stride, youngest), farthest + 1, min(stride, horizon))[:room]
    ages = np.append(ages, earlier if last < _ENOUGH_HORIZONS * horizon else earlier[:0])

    rows = panel.history[:, None] - ages
    live = (rows > first[:, None]) & (rows < stop[:, None]) & targets[:, None]
    mean, actual = np.full((2, *rows.shape, horizon), np.nan)
    if record is not None:
        turns = pd.Index(ages).get_indexer(back)
        mean[record.series[turns >= 0], turns[turns >= 0]] = record.mean[turns >= 0]
    if (lacking := live & np.isnan(mean[..., 0])).any():
        origins = Origins(np.nonzero(lacking)[0], rows[lacking])
        size = max(_STEPS_AT_ONCE // horizon, 1)  # An ensemble holds all its members' quantiles.
        pieces = (origins[start : start + size] for start in range(0, len(origins), size))
        predictor = calibrated.predictor
        mean[lacking] = np.concatenate([predictor.predict(panel, some).mean for some in pieces])
    actual[live] = values_after(panel, Origins(np.nonzero(live)[0], rows[live]), horizon)
    # A model that ran away in the past must not overflow the sums of its errors.
    reach = _FAR_BEYOND * np.nan_to_num(panel.extremes(np.abs(panel.values))[1])[:, None, None] + 1
    mean = mean.clip(-reach, reach)
    if not len(ages):  # Too short a history for any.
        mean, actual = np.full((2, len(panel), 1, horizon), np.nan)
    spanned = np.minimum(np.diff(ages, prepend=0), horizon).sum() / horizon
    return Past(np.nan_to_num(mean), actual, float(spanned))


def jointly(forecast: Forecast, calibrated: Calibrated, seen: Panel) -> Forecast:
    """The forecast, able to draw paths, and reconciled if it has totals.

    Args:
        forecast: From the end of each series, with quantiles far into the tails. It is used up.
        seen: Its panel as the model learns from it.
    """
    panel, past = forecast.panel, functools.cache(lambda: past_forecasts(calibrated, seen))
    leaves = np.flatnonzero(~is_total(panel))
    if panel.totals:
        hierarchy = _reconciler(panel, calibrated.setup, past(), ~forecast.quantiles.any((1, 2)))
        forecast, hierarchy = _reconciled(forecast, hierarchy)

    @functools.cache
    def margins() -> np.ndarray:
        quantiles = forecast.quantiles[leaves]
        table = interpolated(quantiles, forecast.levels, MARGIN_LEVELS)
        return table.clip(quantiles[..., :1], quantiles[..., -1:], out=table)

    @functools.cache
    def dependence() -> Dependence:
        return Dependence.of((past().actual - past().mean)[leaves], past().independent)

    draw = drawn(dependence, margins, rigid=in_doubt(forecast)[leaves])
    return _with_totals(forecast, draw, hierarchy) if panel.totals else forecast.replace(draw=draw)


def at_many_dates(
    predict: Callable[[Panel, Origins], Forecast],
    panel: Panel,
    origins: Origins,
    calibrated: Calibrated,
    seen: Callable[[Panel], Panel],
    limits: np.ndarray,
) -> Forecast:
    """Forecasts from any origins that add up on each date. The rows before the first say how.

    Args:
        predict: Forecasts each series alone, with quantiles far into the tails.
        seen: Gives a panel as the model learns from it.
        limits: `[2, series]`, the user's floor and cap, within which the members are added up.
    """
    newest, (first, stop) = rows_together(panel), panel.observed_span()
    ahead, dates = np.unique(origins.rows - newest[origins.series], return_inverse=True)
    rows = newest[:, None] + ahead
    begun = (rows > first[:, None]) & (stop > 0)[:, None]
    history = panel.head(rows[:, 0].clip(1))
    history.values[~begun[history.owners, 0]] = np.nan
    begun[origins.series, dates] = True
    forecast = predict(panel, Origins(np.nonzero(begun)[0], rows[begun]))

    grids = np.zeros((3, *rows.shape, forecast.horizon))
    grids[:, begun] = forecast.mean, *_ranges(forecast)
    past = past_forecasts(calibrated, seen(history))
    hierarchy = _reconciler(panel, calibrated.setup, past, np.abs(grids[:, :, 0]).sum((0, 2)) == 0)
    mean = hierarchy.reconciled(*grids.reshape(3, len(panel), -1))
    mean[hierarchy.totals] = (hierarchy.matrix @ mean.clip(*limits[..., None]))[hierarchy.totals]
    forecast = _moved_to(forecast, mean.reshape(grids[0].shape)[begun])
    return forecast[begun.cumsum().reshape(rows.shape)[origins.series, dates] - 1]


def limited(forecast: Forecast, limits: np.ndarray, setup: Setup) -> Forecast:
    """Within a user's limits `[2, series]`. They come last, so that they move no other series."""
    if np.isinf(limits).all():
        return forecast
    panel, (low, high) = forecast.panel, limits[:, forecast.origins.series, None]
    clipped = forecast.clip(low, high)
    if forecast.draw is None:
        return clipped
    draw = mapped(forecast.draw, lambda paths: paths.clip(low[..., None], high[..., None]))
    if not panel.totals:
        return clipped.replace(draw=draw)
    matrix, quantiles = summing(panel, setup.is_target(panel)), clipped.quantiles
    moved = (quantiles != forecast.quantiles).any((1, 2))
    if len(above := np.flatnonzero(is_total(panel) & (matrix @ moved > 0))):
        quantiles[above] = quantiles_of(summed(draw, matrix[above]), forecast.levels)
    return clipped.replace(mean=matrix @ clipped.mean, draw=summed(draw, matrix))


def _reconciler(panel: Panel, setup: Setup, past: Past, ended: np.ndarray) -> Reconciler:
    matrix, levels = summing(panel, setup.is_target(panel)), pd.factorize(levels_of(panel))[0]
    means, actual = (part.reshape(len(panel), -1) for part in (past.mean, past.actual))
    return Reconciler(matrix, is_total(panel), levels).fit(means, actual, ended)


def _ranges(forecast: Forecast) -> tuple[np.ndarray, np.ndarray]:
    """No series leaves the range of its own forecast, so floors and shut shops hold."""
    mean, quantiles = forecast.mean, forecast.quantiles
    return np.minimum(quantiles[..., 0], mean), np.maximum(quantiles[..., -1], mean)


def _moved_to(forecast: Forecast, mean: np.ndarray, moves: Any = True) -> Forecast:
    """With another mean. The quantiles follow it, in place, wherever `moves` is true."""
    (low, high), quantiles = _ranges(forecast), forecast.quantiles
    # The quantiles that lie on a floor stay there: the chance of no sale does not change.
    shift = ((mean - forecast.mean) * moves)[..., None]
    np.add(quantiles, shift, out=quantiles, where=quantiles > quantiles[..., :1])
    quantiles.clip(low[..., None], high[..., None], out=quantiles)
    return forecast.replace(mean=mean)


def _reconciled(forecast: Forecast, hierarchy: Reconciler) -> tuple[Forecast, Reconciler]:
    """With means that add up, and the hierarchy without its trust in totals that are in doubt."""
    # A total's history shows only one story of a member in doubt, so its members speak for it.
    matrix, sizes = hierarchy.matrix, np.abs(forecast.mean).sum(1)
    unsure = matrix @ (sizes * in_doubt(forecast)) > _MATERIAL * (matrix @ sizes)
    forecast = forecast.replace(
        mean=np.where(unsure[:, None], matrix @ forecast.mean, forecast.mean)
    )
    mean = hierarchy.reconciled(forecast.mean, *_ranges(forecast))
    note = f"The totals are made to add up by {hierarchy.method}, the best on held-out rows."
    moved = _moved_to(forecast, mean, ~hierarchy.totals[:, None]).noted(note)
    return moved, hierarchy._replace(trust=hierarchy.trust * ~unsure)


def _with_totals(forecast: Forecast, draw: Draw, hierarchy: Reconciler) -> Forecast:
    """A total's quantiles are a mean of its own and of its members' paths', and paths follow suit.

    Args:
        draw: The paths of the series that are no totals.
    """
    totals, quantiles = hierarchy.totals, forecast.quantiles
    matrix = hierarchy.matrix[:, np.flatnonzero(~totals)]
    upper, trust = matrix[np.flatnonzero(totals)], hierarchy.trust[totals, None, None]
    low, high = quantiles[~totals, :, :1], quantiles[~totals, :, -1:]
    bottom_up = quantiles_of(summed(draw, upper), forecast.levels)
    direct = quantiles[totals].clip(added(upper, low), added(upper, high))
    quantiles[totals] = bottom_up + trust * (direct - bottom_up)

    def centre_and_width(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lower, centre, higher = np.split(interpolated(table, forecast.levels, _BAND), 3, -1)
        return centre, higher - lower

    (was, width), (centre, wanted) = map(centre_and_width, (bottom_up, quantiles[totals]))
    stretch = np.divide(wanted, width, out=np.ones_like(width), where=width > 0).clip(0, 4)
    levels = hierarchy.levels[totals]
    finest_first = pd.Series(levels).value_counts().index

    def raked(paths: np.ndarray) -> np.ndarray:
        """Level by level, each total's gap to its target is shared out among its members."""
        targets = centre + stretch * (added(upper, paths) - was)
        room = np.minimum(paths - low, high - paths)
        for level in finest_first:
            members = upper[np.flatnonzero(levels == level)]
            gaps, rooms = targets[levels == level] - added(members, paths), added(members, room)
            shares = np.divide(gaps, rooms, out=np.zeros_like(gaps), where=rooms > 0)
            paths += room * added(members.T, shares)
        return added(matrix, paths.clip(low, high))

    return forecast.replace(draw=mapped(draw, raked))
