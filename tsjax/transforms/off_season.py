"""Steps on which a series that is out of season, or dying, will stay far below its usual level."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tsjax.data.calendar import calendar_lengths
from tsjax.data.panel import Panel
from tsjax.probabilistic.forecast import Forecast
from tsjax.probabilistic.levels import normal_quantiles
from tsjax.transforms.base import about
from tsjax.transforms.bounds import is_whole

_LOW = 0.15  # Of the mean.
_MOST_CELLS = 2**21
_RECENT = 8  # Steps.
_ROOM_TO_GROW = 1.5
_NOTE = "{is|are} out of season or dying on some steps, where the forecast is kept as low as usual."


def off_season(forecast: Forecast, panel: Panel, season: int) -> Forecast:
    """Keep a forecast and its bands in proportion to a level that is far below the usual."""
    if panel.inputs is not None or panel.holidays:  # One of them may end a quiet time.
        return forecast
    series = forecast.origins.series
    blocks = [_of_block(block, season, forecast.horizon) for block in panel.blocks()]
    most = _ROOM_TO_GROW * np.concatenate(blocks)[series]
    if np.isinf(most).all():
        return forecast
    # A count of none so far does not rule out one.
    factors = np.exp(0.5 * normal_quantiles(forecast.levels))
    ceilings = (most + is_whole(panel)[series, None])[..., None] * factors
    clipped = series[(forecast.quantiles > 2 * ceilings).any((1, 2))]
    mean, quantiles = np.minimum(forecast.mean, most), np.minimum(forecast.quantiles, ceilings)
    return forecast.replace(mean=mean, quantiles=quantiles).noted(*about(panel, clipped, _NOTE))


def _of_block(panel: Panel, season: int, horizon: int) -> np.ndarray:
    """`[series, horizon]`: the most that was seen at such times, or infinity at all others."""
    ceilings = np.full((len(panel), horizon), np.inf)
    count = np.maximum(panel.total(np.isfinite(panel.values)), 1)
    low = _LOW * panel.total(np.nan_to_num(panel.values, posinf=0)) / count
    some = (panel.total(panel.values < low[panel.owners]) >= 4) & ~panel.signed()
    if not len(chosen := np.flatnonzero(some)):
        return ceilings
    cycles = {season, calendar_lengths(panel).get("year", 1)}
    stop, low = panel.history[chosen], low[chosen, None]
    y = panel.cut(stop - min(stop.max(), _MOST_CELLS // len(chosen)), stop, chosen).dense()
    most = _dying(y, low, max(_RECENT, min(season, 53)))[:, None]
    for cycle in cycles:
        if 1 < cycle <= y.shape[1] // 2:
            most = np.minimum(most, _out_of_season(y, low, cycle, horizon))
    ceilings[chosen] = np.where(most < low, most, np.inf)
    return ceilings


def _dying(y: np.ndarray, low: np.ndarray, recent: int) -> np.ndarray:
    """The greatest recent value of each series that had never been so low once it got going."""
    high = y > 3 * low
    since, until = np.cumsum(high, 1) > 0, np.cumsum(high[:, ::-1], 1)[:, ::-1] > 0
    steady = ((y < low) & since & until).sum(1) <= 0.02 * high.sum(1)
    newest = np.fmax.reduce(y[:, -recent:], 1)
    return np.where(steady & (high.sum(1) >= _RECENT) & np.isfinite(newest), newest, np.inf)


def _out_of_season(y: np.ndarray, low: np.ndarray, cycle: int, horizon: int) -> np.ndarray:
    """The greatest value at each step's time of the cycle, if the quiet times keep to it."""
    quiet, busy = y < low, y > 3 * low
    strays = (quiet[:, :-cycle] & busy[:, cycle:]) | (busy[:, :-cycle] & quiet[:, cycle:])
    regular = strays.sum(1) <= 0.05 * np.minimum(quiet.sum(1), busy.sum(1))
    regular &= np.minimum(quiet.sum(1), busy.sum(1)) >= 6
    cycles = np.pad(y, [(0, 0), (-y.shape[1] % cycle, 0)], constant_values=np.nan)
    cycles = cycles.reshape(len(y), -1, cycle)
    most = np.where(np.isfinite(cycles).sum(1) >= 2, np.fmax.reduce(cycles, 1), np.inf)
    reach = cycle // 25  # A season may come early, and it may have begun to.
    wrapped = np.pad(most, [(0, 0), (reach, reach)], "wrap")
    most = sliding_window_view(wrapped, 2 * reach + 1, 1).max(2)
    earlier = np.fmax.reduce(cycles[:, :-1, -1], 1)
    regular &= ~(y[:, -1] > 2 * earlier + 0.2 * low[:, 0])
    return np.where(regular[:, None], most[:, np.arange(horizon) % cycle], np.inf)
