"""From a forecast of each series alone to one of them all: it has paths, and its totals add up."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import is_total, levels_of, summing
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

    def dependence(self, series: np.ndarray) -> Dependence:
        return Dependence.of((self.actual - self.mean)[series], self.independent)


def past_forecasts(calibrated: Calibrated, panel: Panel) -> Past:
    """The run's held-out forecasts. Where they are few, or lack a series, more are made."""
    setup, horizon, (first, stop) = (
        calibrated.setup,
        calibrated.setup.horizon,
        panel.observed_span(),
    )
    record = None if calibrated.record is None else calibrated.record.on(panel)
    targets = setup.is_target(panel)
    oldest = max(int(np.median((stop - first)[targets])) // 2, 1)
    youngest, ages, each = min(horizon, oldest), np.zeros(0, int), _ORIGINS[1] // 10
    if record is not None:
        back = record.ages + (panel.history - stop)[record.series]
        ages, counts = np.unique(back[back >= youngest], return_counts=True)
        ages, each = ages[2 * counts >= targets.sum()], len(record) // targets.sum()
    most = int(np.clip(_MOST_VALUES // (targets.sum() * horizon), *_ORIGINS))
    ages = ages[:: max(-(-len(ages) // most), 1)]
    # No more than the fit spent, as a forecaster may be costly.
    room, last = max(min(each, most - len(ages)), _ORIGINS[0] - len(ages)), ages.max(initial=0)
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
        each = max(_STEPS_AT_ONCE // horizon, 1)  # An ensemble holds all its members' quantiles.
        pieces = (origins[start : start + each] for start in range(0, len(origins), each))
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


def jointly(forecast: Forecast, calibrated: Calibrated, seen: Callable[[Panel], Panel]) -> Forecast:
    """The forecast, able to draw paths, and reconciled if it has totals.

    Args:
        forecast: From the end of each series, with quantiles far into the tails. It is used up.
        seen: Gives a panel as the model learns from it.
    """
    panel, past = forecast.panel, functools.cache(lambda: past_forecasts(calibrated, seen(panel)))
    leaves = np.flatnonzero(~is_total(panel))
    if panel.totals:
        matrix = summing(panel, calibrated.setup.is_target(panel))
        hierarchy = Reconciler(matrix, is_total(panel), pd.factorize(levels_of(panel))[0])
        forecast, trust = _reconciled(forecast, hierarchy, past())

    margins = functools.cache(lambda: _margins(forecast.quantiles[leaves], forecast.levels))
    dependence = functools.cache(lambda: past().dependence(leaves))
    draw = drawn(dependence, margins, rigid=in_doubt(forecast)[leaves])
    return (
        _with_totals(forecast, draw, hierarchy, trust)
        if panel.totals
        else forecast.replace(draw=draw)
    )


def limited(forecast: Forecast, floor: float | None, cap: float | None, setup: Setup) -> Forecast:
    """Within a user's limits. They come after reconciliation, so that they move no other series."""
    low, high = -np.inf if floor is None else floor, np.inf if cap is None else cap
    if low == -np.inf and high == np.inf:
        return forecast
    panel, totals = forecast.panel, is_total(forecast.panel)[forecast.origins.series, None]
    clipped = forecast.clip(np.where(totals, -np.inf, low), np.where(totals, np.inf, high))
    if forecast.draw is None:
        return clipped
    draw = mapped(forecast.draw, lambda paths: paths.clip(low, high))
    if not panel.totals:
        return clipped.replace(draw=draw)
    matrix, quantiles = summing(panel, setup.is_target(panel)), clipped.quantiles
    moved = (quantiles != forecast.quantiles).any((1, 2))
    if len(above := np.flatnonzero(totals[:, 0] & (matrix @ moved > 0))):
        quantiles[above] = quantiles_of(summed(draw, matrix[above]), forecast.levels)
    return clipped.replace(mean=matrix @ clipped.mean, draw=summed(draw, matrix))


def _margins(quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    table = interpolated(quantiles, levels, MARGIN_LEVELS)
    return table.clip(quantiles[..., :1], quantiles[..., -1:], out=table)


def _reconciled(
    forecast: Forecast, hierarchy: Reconciler, past: Past
) -> tuple[Forecast, np.ndarray]:
    """With means that add up, and how far to trust each total's own quantiles."""
    ended = ~forecast.quantiles.any((1, 2))
    means, actual = (part.reshape(len(ended), -1) for part in (past.mean, past.actual))
    floors = np.where(np.fmin.reduce(actual, 1, keepdims=True) >= 0, 0, -np.inf)
    method, trust = hierarchy.choose(means, actual, floors)
    # A total's history shows only one story of a member in doubt, so its members speak for it.
    sizes = np.abs(forecast.mean).sum(1)
    unsure = hierarchy.matrix @ (sizes * in_doubt(forecast)) > _MATERIAL * (
        hierarchy.matrix @ sizes
    )
    if unsure.any():
        own = np.where(unsure[:, None], hierarchy.matrix @ forecast.mean, forecast.mean)
        forecast, trust = forecast.replace(mean=own), trust * ~unsure
    # No series leaves the range of its own forecast, so floors and shut shops hold.
    low = np.minimum(forecast.quantiles[..., 0], forecast.mean)
    high = np.maximum(forecast.quantiles[..., -1], forecast.mean)
    mean = hierarchy.reconciled(
        method, forecast.mean, (actual - means) * ~ended[:, None], low, high
    )
    moved, quantiles = (
        np.where(hierarchy.totals[:, None], 0, mean - forecast.mean),
        forecast.quantiles,
    )
    # The quantiles that lie on a floor stay there: the chance of no sale does not change.
    np.add(quantiles, moved[..., None], out=quantiles, where=quantiles > quantiles[..., :1])
    quantiles.clip(low[..., None], high[..., None], out=quantiles)
    note = f"The totals are made to add up by {method}, the best on held-out rows."
    return forecast.replace(mean=mean, notes=(*forecast.notes, note)), trust


def _with_totals(
    forecast: Forecast, draw: Draw, hierarchy: Reconciler, trust: np.ndarray
) -> Forecast:
    """A total's quantiles are a mean of its own and of its members' paths', and paths follow suit.

    Args:
        draw: The paths of the series that are no totals.
        trust: `[series]`, the weight of each total's own quantiles.
    """
    totals, quantiles = hierarchy.totals, forecast.quantiles
    matrix = hierarchy.matrix[:, np.flatnonzero(~totals)]
    upper, low, high = (
        matrix[np.flatnonzero(totals)],
        quantiles[~totals, :, :1],
        quantiles[~totals, :, -1:],
    )
    bottom_up = quantiles_of(summed(draw, upper), forecast.levels)
    direct = quantiles[totals].clip(added(upper, low), added(upper, high))
    quantiles[totals] = bottom_up + trust[totals, None, None] * (direct - bottom_up)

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
