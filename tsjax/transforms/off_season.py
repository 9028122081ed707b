"""Steps on which a series that is out of season, or dying, will stay far below its usual level."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tsjax.data.calendar import calendar_lengths
from tsjax.data.panel import Panel

_LOW = 0.15  # Of the mean.
_MOST_CELLS = 2**21
_RECENT = 8  # Steps.


def lull_levels(panel: Panel, season: int, horizon: int) -> np.ndarray:
    """`[series, horizon]`: the most that was seen at such times, or infinity outside a lull."""
    return np.concatenate([_of_block(block, season, horizon) for block in panel.blocks()])


def _of_block(panel: Panel, season: int, horizon: int) -> np.ndarray:
    found = np.full((len(panel), horizon), np.inf)
    count = np.maximum(panel.total(np.isfinite(panel.values)), 1)
    low = _LOW * panel.total(np.nan_to_num(panel.values, posinf=0)) / count
    some = (panel.total(panel.values < low[panel.owners]) >= 4) & ~panel.signed()
    if not len(chosen := np.flatnonzero(some)):
        return found
    cycles = {season, calendar_lengths(panel).get("year", 1)}
    rows = min(int(panel.history[chosen].max()), _MOST_CELLS // len(chosen))
    y, low = (
        panel.cut(panel.history[chosen] - rows, panel.history[chosen], chosen).dense(),
        low[chosen, None],
    )
    most = np.broadcast_to(_dying(y, low, max(_RECENT, min(season, 53))), (len(y), horizon))
    for cycle in cycles:
        if 1 < cycle <= y.shape[1] // 2:
            most = np.minimum(most, _out_of_season(y, low, cycle, horizon))
    found[chosen] = np.where(most < low, most, np.inf)
    return found


def _dying(y: np.ndarray, low: np.ndarray, recent: int) -> np.ndarray:
    """The greatest recent value of each series that had never been so low once it got going."""
    high = y > 3 * low
    since, until = np.cumsum(high, 1) > 0, np.cumsum(high[:, ::-1], 1)[:, ::-1] > 0
    steady = ((y < low) & since & until).sum(1) <= 0.02 * high.sum(1)
    newest = np.fmax.reduce(y[:, -recent:], 1)
    return np.where(steady & (high.sum(1) >= _RECENT) & np.isfinite(newest), newest, np.inf)[
        :, None
    ]


def _out_of_season(y: np.ndarray, low: np.ndarray, cycle: int, horizon: int) -> np.ndarray:
    """The greatest value at each step's time of the cycle, for series whose lulls keep to it."""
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
