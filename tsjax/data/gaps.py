"""Filling the gaps in series."""

from typing import Literal

import numpy as np


def forward_fill(
    values: np.ndarray,
    offsets: np.ndarray | None = None,
    leading: float | Literal["first"] = np.nan,
    season: int = 1,
) -> np.ndarray:
    """A copy in which each value that is not finite is the last finite one before it.

    Args:
        values: `[..., steps]`, or the cells of series that are stored end to end.
        offsets: For such cells, where each series begins, and where the last ends.
        leading: What stands before a series' first value: a number, or "first" for that value.
        season: A gap that has lasted an eighth of so many steps repeats the season before it.

    >>> forward_fill(np.array([np.nan, 1, np.nan, np.nan, 2]), np.array([0, 3, 5]), 0).tolist()
    [0.0, 1.0, 1.0, 0.0, 2.0]
    >>> forward_fill(np.array([[np.nan, 1, np.nan, 2]]), leading="first").tolist()
    [[1.0, 1.0, 1.0, 2.0]]
    >>> forward_fill(np.array([1, 2, np.nan, np.nan, np.nan]), season=2).tolist()
    [1.0, 2.0, 1.0, 2.0, 1.0]
    """
    filled = np.array(values, order="C")
    cells = filled.reshape(-1)
    if not len(gaps := np.flatnonzero(~np.isfinite(cells))):
        return filled
    offsets = np.arange(0, len(cells) + 1, filled.shape[-1]) if offsets is None else offsets
    series = np.searchsorted(offsets, gaps, "right") - 1
    # A run of gaps lies within one series, and is filled from the cell before it, or after it.
    begins = (np.diff(gaps, prepend=-2) > 1) | (gaps == offsets[series])
    run = np.cumsum(begins) - 1
    first, stop = gaps[begins][run], gaps[np.roll(begins, -1)][run] + 1
    if leading == "first":
        start = np.where(stop < offsets[series + 1], cells[stop % len(cells)], np.nan)
    else:
        start = np.array(leading)
    alike = first - season + (gaps - first) % season
    repeats = (gaps - first >= season // 8) & (alike >= offsets[series])
    repeats &= np.isfinite(cells[alike.clip(0)])
    sources = np.where(repeats, alike, first - 1)
    cells[gaps] = np.where(first > offsets[series], cells[sources], start)
    return filled
