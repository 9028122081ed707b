"""A series that has not yet lived through a season borrows that of the panel's older ones."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.data.cycles import calendar_lengths, find_cycles
from tsjax.data.hierarchy import is_total
from tsjax.data.panel import Panel
from tsjax.data.text import listing
from tsjax.forecasters.setup import Setup
from tsjax.probabilistic.forecast import Forecast
from tsjax.probabilistic.levels import normal_quantiles

_LEAST_DONORS, _MOST_DONORS = 3, 500
_CYCLES_BORROWED = 3
_MOST_ZEROS = 0.25
# The deviation of the logarithm of a new item's level, before it has any values.
_LEVEL_DEVIATION = 0.5


class Borrowed(NamedTuple):
    """A panel whose `young` series begin with the older ones' mean shape, at their own level.

    Attributes:
        spread: `[young, horizon, levels]`, as factors: how far older series strayed from that mean.
    """

    panel: Panel
    young: np.ndarray
    spread: np.ndarray

    def widened(self, found: Forecast) -> Forecast:
        names = listing(np.array(self.panel.names, object)[self.young], 3)
        note = (
            f"{names} began less than a season ago, so the season is borrowed from the older "
            "series and the bands are wide. --like NEW=OLD names a better one to borrow from."
        )
        return with_spread(found, self.young, self.spread).replace(notes=(*found.notes, note))


def borrowed(panel: Panel, setup: Setup, levels: np.ndarray) -> Borrowed | None:
    """For a panel that `Panel.until` has cut. None if no series needs a season or none has one."""
    # Only `auto` borrows: a model that is asked for by name gets the history as it is.
    if setup.name != "auto" or not (setup.ragged and setup.repairs) or panel.ids is None:
        return None
    (first, stop), season = panel.observed_span(), setup.season
    ages, values = stop - first, panel.total(np.isfinite(panel.values))
    steady = (panel.total(panel.values == 0) <= _MOST_ZEROS * values) & ~panel.signed()
    steady &= ~is_total(panel)
    year = calendar_lengths(panel).get("year", 0)
    if not steady.any() or ages[steady].min() >= max(year, season):
        return None
    yearly = ages.max() >= 2 * year > 0 and any(c.name == "year" for c in find_cycles(panel))
    cycle, short = (year // season * season, season) if yearly and season < year else (season, 1)
    young = np.flatnonzero(steady & (ages < cycle) & (values > 0))
    older = steady & (ages >= cycle)
    if not len(young) or older.sum() < _LEAST_DONORS:
        return None

    timeline = ticks_of(panel.timeline())
    places = np.searchsorted(timeline, ticks_of(panel.stamps))[panel.first_places]
    before, spreads, histories = np.zeros(len(panel), int), {}, {}
    for column, members in pd.Series(young).groupby(panel.columns[young]):
        shapes = _shapes(panel, np.flatnonzero(older & (panel.columns == column)), places, timeline)
        mean, known = np.asarray(pd.DataFrame(shapes).mean()), {}
        for each in members:
            span = (places[each] + first[each], places[each] + panel.history[each])
            if span not in known:
                known[span] = _spread(shapes, *span, cycle, setup.horizon, levels)
            own = panel.values[panel.offsets[each] :][first[each] : panel.history[each]]
            earliest = max(span[1] - _CYCLES_BORROWED * cycle, 0)
            if known[span] is None or not np.nansum(mean[slice(*span)] * own) > 0:
                continue
            histories[each], noise = _scaled(own, mean[earliest : span[1]], short)
            before[each] = len(histories[each]) - first[each]
            least = level_spread(values[[each]], levels, noise)
            spreads[each] = np.where(
                levels > 0.5, np.fmax(known[span], least), np.fmin(known[span], least)
            )
    if not histories:
        return None
    longer = panel.cut(-before, panel.lengths).replace(ahead=panel.ahead)
    for each, history in histories.items():
        longer.values[longer.offsets[each] :][: len(history)] = history
    return Borrowed(longer, np.array(list(spreads)), np.array(list(spreads.values())))


def level_spread(counts: np.ndarray, levels: np.ndarray, noise: float = 0.0) -> np.ndarray:
    """`[series, levels]`: quantiles of the factor by which a level from so few values is off."""
    deviation = np.hypot(_LEVEL_DEVIATION / np.sqrt(1 + counts), noise)
    return np.exp(deviation[:, None] * normal_quantiles(levels))


def with_spread(found: Forecast, series: np.ndarray, factors: np.ndarray) -> Forecast:
    """These series' bands, with the independent error of a factor with these quantiles added."""
    mean, quantiles = found.mean[series, :, None], found.quantiles.copy()
    own, more = quantiles[series] - mean, np.abs(mean) * (factors - 1)
    squares = own * np.abs(own) + more * np.abs(more)
    wider = np.sort(mean + np.sign(squares) * np.sqrt(np.abs(squares)))
    quantiles[series] = np.maximum(wider, np.minimum(quantiles[series], 0))
    return found.replace(quantiles=quantiles)


def _shapes(
    panel: Panel, older: np.ndarray, places: np.ndarray, timeline: np.ndarray
) -> np.ndarray:
    """`[series, steps]`: some of these series on one timeline, each divided by its mean."""
    older = older[:: len(older) // _MOST_DONORS + 1]
    values = panel.cut(-places[older], len(timeline) - places[older], older).values
    table = pd.DataFrame(values.reshape(len(older), len(timeline)))
    return table.div(table.mean(axis=1), axis=0).to_numpy()


def _spread(
    shapes: np.ndarray, start: int, stop: int, cycle: int, horizon: int, levels: np.ndarray
) -> np.ndarray | None:
    """`[horizon, levels]`, from forecasting each older series a cycle ago from as few rows."""
    if stop <= cycle:
        return None
    level = pd.DataFrame(shapes[:, max(start - cycle, 0) : stop - cycle]).mean(axis=1)
    steps = (stop - cycle + np.arange(horizon) % cycle).clip(max=shapes.shape[1] - 1)
    ratios = pd.DataFrame(shapes[:, steps]).div(level, axis=0)[level > 0]
    if len(ratios) < _LEAST_DONORS:
        return None
    return (ratios / ratios.mean()).quantile(levels).to_numpy().T


def _scaled(own: np.ndarray, shape: np.ndarray, short: int) -> tuple[np.ndarray, float]:
    """The part of `shape` before a series' own values, at their level, and their relative noise.

    Once it has shown a weekly or daily pattern of its own, it keeps that.
    """
    short = short if np.isfinite(own).sum() >= 3 * short else 1
    phases, before = np.arange(len(shape)) % short, len(shape) - len(own)
    shared = np.flatnonzero(np.isfinite(own + shape[before:]))
    sums, shapes = (
        np.bincount(phases[before + shared], each[shared], short) for each in (own, shape[before:])
    )
    overall = np.full(short, sums.sum() / shapes.sum())
    fitted = shape * np.divide(sums, shapes, out=overall, where=shapes > 0)[phases]
    noise = np.std(own[shared] - fitted[before + shared]) / own[shared].mean()
    return fitted[:before], min(float(noise), 1.0)
