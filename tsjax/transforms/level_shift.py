"""A series that stepped once to a new level, which smoothing would mistake for a trend."""

import numpy as np

from tsjax.data.outliers import lagged
from tsjax.data.panel import Panel
from tsjax.transforms.base import Undo, about, noting

_LEAST_WINDOW = 6
_CLEAR = 5.0  # Times any other move of the series' level.
_NEARLY_ALL = 0.85


def level_shift(panel: Panel, season: int) -> tuple[Panel, Undo]:
    """Move the values before such a step to the new level."""
    if panel.inputs is not None or panel.holidays:  # One of them may explain the step.
        return panel, noting()
    values = np.concatenate([_levelled(block, season) for block in panel.blocks()])
    moved = panel.total(np.abs(values - panel.values) > 0) > 0
    notes = about(panel, moved, "stepped to a new level, which is taken to last.")
    return panel.replace(values=values) if notes else panel, noting(*notes)


def _levelled(panel: Panel, season: int) -> np.ndarray:
    y = np.where(np.isinf(panel.values), np.nan, panel.values)
    owners, width = panel.owners, -(-_LEAST_WINDOW // season) * season
    changes = y - lagged(panel, y, width)
    sizes = np.fmax.reduceat(np.abs(changes), panel.offsets[:-1])[owners] + 1e-300
    # The mean of the window that begins at each cell, less that of the window before it.
    known = np.isfinite(changes)
    running = np.cumsum(
        np.pad([np.where(known, changes / sizes, 0), known], [(0, 0), (1, width)]), 1
    )
    sums, counts = (running[:, width:] - running[:, :-width])[:, : len(y)]
    whole = (counts == width) & (panel.ages + width <= panel.lengths[owners])
    moves = np.where(whole, np.abs(sums), 0)
    peaks = np.flatnonzero(moves == np.maximum.reduceat(moves, panel.offsets[:-1])[owners])
    peaks = peaks[np.diff(owners[peaks], prepend=-1) > 0]
    apart = np.abs(np.arange(len(y)) - peaks[owners]) >= width
    others = np.maximum.reduceat(moves * apart, panel.offsets[:-1])
    clear = (moves[peaks] > _CLEAR * others) & (panel.total(whole) >= 4 * width)
    for cell in peaks[clear]:
        before, after = y[cell - width : cell], y[cell : cell + width]
        step, past = np.mean(after - before), y[panel.offsets[owners[cell]] : cell]
        if changes[cell] / step < 0.5 or changes[cell - 1] / step > 0.3:
            continue  # A ramp.
        # Up to a third of the steps may be shut, as weekends are.
        in_use = np.max([np.sum((before != 0) | (after != 0)), 2 / 3 * width, _LEAST_WINDOW - 1])
        if np.sum((after - before) * step > 0) < _NEARLY_ALL * in_use:
            continue  # A few rare sales.
        ratio = after.sum() / before.sum() if before.min() > 0 and after.min() > 0 else np.nan
        by_a_factor = np.std(after - ratio * before) < np.std(after - before)
        past[:] = past * ratio if by_a_factor or np.nanmin(past) + step < 0 < ratio else past + step
    return y
