"""From a forecast of each series alone to one of them all: it has paths, and its totals add up."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import has_ended, is_total, levels_of, summing
from tsjax.data.origins import Origins, values_after
from tsjax.data.panel import Panel
from tsjax.data.text import listing
from tsjax.pipeline.fitted import Fitted
from tsjax.probabilistic.forecast import Forecast, interpolated
from tsjax.probabilistic.paths import (
    MARGIN_LEVELS,
    Dependence,
    Draw,
    added,
    drawn,
    mapped,
    quantiles_of,
)
from tsjax.probabilistic.reconciliation import Reconciler

_MOST_VALUES, _ORIGINS = 2_000_000, (2, 300)
_ENOUGH_HORIZONS, _STEPS_AT_ONCE = 8, 250_000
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


def past_forecasts(fitted: Fitted, panel: Panel) -> Past:
    """The run's held-out forecasts. Where they are few, or lack a series, more are made."""
    setup, horizon, (first, stop) = fitted.setup, fitted.horizon, panel.observed_span()
    record = None if fitted.record is None else fitted.record.on(panel)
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
    farthest = oldest if setup.ragged else min(oldest, int(panel.history.min()) - setup.lookback)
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
        predictor = fitted.predictor.predictor
        mean[lacking] = np.concatenate([predictor.predict(panel, some).mean for some in pieces])
    actual[live] = values_after(panel, Origins(np.nonzero(live)[0], rows[live]), horizon)
    if not len(ages):  # Too short a history for any.
        mean, actual = np.full((2, len(panel), 1, horizon), np.nan)
    spanned = np.minimum(np.diff(ages, prepend=0), horizon).sum() / horizon
    return Past(np.nan_to_num(mean), actual, float(spanned))


def jointly(fitted: Fitted, found: Forecast, seen: Panel, together: bool) -> Forecast:
    """The forecast, able to draw paths, and reconciled if it has totals.

    Args:
        found: For each series of its panel, with quantiles far into the tails. It is used up.
        seen: The panel as the model saw it.
        together: All are forecast from one date, so one that has ended by then is zero.
    """
    panel, past = found.panel, functools.cache(lambda: past_forecasts(fitted, seen))
    leaves, ended = np.flatnonzero(~is_total(panel)), np.zeros(len(panel), bool)
    if together and (ended := has_ended(panel)).any():
        names = listing(np.array(panel.names, object)[ended], 3)
        found = found.replace(
            mean=np.where(ended[:, None], 0, found.mean),
            quantiles=np.where(ended[:, None, None], 0, found.quantiles),
            notes=(*found.notes, f"{names} ended before the rest, and is zero from then on."),
        )
    if panel.totals:
        matrix = summing(panel, fitted.setup.is_target(panel))
        hierarchy = Reconciler(matrix, is_total(panel), pd.factorize(levels_of(panel))[0])
        found, trust = _reconciled(found, hierarchy, past(), ended)

    margins = functools.cache(lambda: _margins(found.quantiles[leaves], found.levels))
    draw = drawn(functools.cache(lambda: past().dependence(leaves)), margins)
    return _with_totals(found, draw, hierarchy, trust) if panel.totals else found.replace(draw=draw)


def _margins(quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    table = interpolated(quantiles, levels, MARGIN_LEVELS)
    return table.clip(quantiles[..., :1], quantiles[..., -1:], out=table)


def _reconciled(
    found: Forecast, hierarchy: Reconciler, past: Past, ended: np.ndarray
) -> tuple[Forecast, np.ndarray]:
    """With means that add up, and how far to trust each total's own quantiles."""
    means, actual = (part.reshape(len(ended), -1) for part in (past.mean, past.actual))
    floors = np.where(np.fmin.reduce(actual, 1, keepdims=True) >= 0, 0, -np.inf)
    method, trust = hierarchy.choose(means, actual, floors)
    # No series leaves the range of its own forecast, so floors, caps and shut shops hold.
    low = np.minimum(found.quantiles[..., 0], found.mean)
    high = np.maximum(found.quantiles[..., -1], found.mean)
    mean = hierarchy.reconciled(method, found.mean, (actual - means) * ~ended[:, None], low, high)
    moved, quantiles = np.where(hierarchy.totals[:, None], 0, mean - found.mean), found.quantiles
    # The quantiles that lie on a floor stay there: the chance of no sale does not change.
    np.add(quantiles, moved[..., None], out=quantiles, where=quantiles > quantiles[..., :1])
    quantiles.clip(low[..., None], high[..., None], out=quantiles)
    note = f"The totals are made to add up by {method}, the best on held-out rows."
    return found.replace(mean=mean, notes=(*found.notes, note)), trust


def _with_totals(found: Forecast, draw: Draw, hierarchy: Reconciler, trust: np.ndarray) -> Forecast:
    """A total's quantiles are a mean of its own and of its members' paths', and paths follow suit.

    Args:
        draw: The paths of the series that are no totals.
        trust: `[series]`, the weight of each total's own quantiles.
    """
    totals, quantiles = hierarchy.totals, found.quantiles
    matrix = hierarchy.matrix[:, np.flatnonzero(~totals)]
    upper, low, high = (
        matrix[np.flatnonzero(totals)],
        quantiles[~totals, :, :1],
        quantiles[~totals, :, -1:],
    )
    summed = quantiles_of(mapped(draw, lambda paths: added(upper, paths)), found.levels)
    direct = quantiles[totals].clip(added(upper, low), added(upper, high))
    quantiles[totals] = summed + trust[totals, None, None] * (direct - summed)

    def centre_and_width(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lower, centre, higher = np.split(interpolated(table, found.levels, _BAND), 3, -1)
        return centre, higher - lower

    (was, width), (centre, wanted) = map(centre_and_width, (summed, quantiles[totals]))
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

    return found.replace(draw=mapped(draw, raked))
