"""How far each value lies from what its neighbours suggest, and how far is too far."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tsjax.data.calendar import calendar_lengths
from tsjax.data.panel import Panel

_LEAST_VALUES, _LEAST_SALES = 12, 10
_WINDOW = 7  # Its median withstands three outliers side by side.


class Departures(NamedTuple):
    """For each cell, how far it lies from what was expected, and how far would be ordinary.

    `expected` is NaN where too few cycles are there to say.
    """

    size: np.ndarray
    limit: np.ndarray
    expected: np.ndarray


def lagged(panel: Panel, values: np.ndarray, lag: int) -> np.ndarray:
    """Each cell's value `lag` rows earlier in its own series, or NaN."""
    rows = panel.ages - lag
    inside = (rows >= 0) & (rows < panel.lengths[panel.owners])
    return np.where(inside, np.roll(values, lag, -1), np.nan)


def median_at(panel: Panel, lags: list[int]) -> np.ndarray:
    """For each cell, the median of the values that are present so many rows earlier."""
    values = np.where(np.isinf(panel.values), np.nan, panel.values)
    ordered = np.sort(np.stack([lagged(panel, values, lag) for lag in lags], 1))
    count, cells = np.isfinite(ordered).sum(1), np.arange(len(ordered))
    return ordered[cells, (count - 1) // 2] / 2 + ordered[cells, count // 2] / 2


def ranked(sizes: np.ndarray, owners: np.ndarray, *ranks: np.ndarray) -> list[np.ndarray]:
    """Each series' largest size for a rank of 1, and so on. Sizes are not negative."""
    # One sort of integers is many times faster than a sort by two keys.
    logs = np.nan_to_num(np.log2(sizes, out=np.full(len(sizes), -1100.0), where=sizes > 0))
    keys = np.sort(
        owners.astype(np.int64) << 44 | ((logs.clip(max=1100) + 1100) * 2**32).astype(int)
    )
    counts = np.bincount(owners, minlength=len(ranks[0]))
    places = [np.cumsum(counts) - np.minimum(rank, counts).clip(1) for rank in ranks]
    return [np.exp2(keys[place] % 2**44 / 2**32 - 1100) * (counts > 0) for place in places]


def few(count: np.ndarray) -> np.ndarray:
    """What happens this often among so many values is part of the series, and no outlier."""
    return 4 + count.astype(int) // 200


def winsorized(values: np.ndarray, measured: Departures) -> np.ndarray:
    """Values past their limit are drawn in, the more the further out, and at twice it wholly.

    So a value's pull on a forecast is bounded, and does not jump where a threshold is crossed.
    """
    cells, values = np.flatnonzero(np.abs(measured.size) > measured.limit), values.copy()
    size, limit = measured.size[cells], measured.limit[cells]
    kept = np.sign(size) * (2 * limit - np.abs(size))
    values[cells] = np.where(
        np.abs(size) < 2 * limit, values[cells] - size + kept, measured.expected[cells]
    )
    return values


def departures(panel: Panel, season: int, eventful: np.ndarray | None = None) -> Departures:
    """Measure every cell against the steps beside it and the same step of nearby cycles.

    Args:
        eventful: The cells on which something rare happened that may explain a peak.
    """
    measured = Departures(*(np.full(len(panel.values), fill) for fill in (0.0, np.inf, np.nan)))
    present = np.isfinite(panel.values)
    count = panel.total(present).astype(int)
    cells = np.flatnonzero(present & (count >= _LEAST_VALUES)[panel.owners])
    if not len(cells):
        return measured
    y, owners = panel.values[cells], panel.owners[cells]
    first, stop = (
        np.searchsorted(owners, np.arange(len(panel)), s)[owners] for s in ("left", "right")
    )
    level = _running_median(y, first, stop)
    adjusted, expected = y, level
    if season > 1:
        usual = median_at(panel, [season * cycles for cycles in range(-3, 4)])[cells]
        adjusted = y - usual
        expected = usual + _running_median(adjusted, first, stop)
    size = y - expected
    measured.expected[cells] = np.where(
        np.abs(expected - level) < 0.3 * np.abs(size), expected, np.nan
    )
    size[np.abs(size) < 1e-12 * np.abs(y)] = 0
    bumps = np.zeros(len(panel.values))
    bumps[cells], level = y - level, np.abs(level)

    sparse = panel.total(panel.values == 0) > count / 2
    limit = _limits(size, adjusted, level, owners, count, sparse)
    # At the end, a jump may be a new level.
    limit[(stop - np.arange(len(y)) <= 2) & ~sparse[owners]] *= 1.5
    if eventful is not None:
        limit = np.where(eventful[cells], np.maximum(10 * level, 4 * limit), limit)
    measured.size[cells] = size

    # The remaining tests cost more, and only the few cells past their limit need them.
    far = np.flatnonzero(np.abs(size) > limit)
    around = np.clip(far - _WINDOW // 2, first[far], stop[far] - _WINDOW)[:, None] + np.arange(
        _WINDOW
    )
    spread = np.median(np.abs(adjusted[around] - np.median(adjusted[around], 1)[:, None]), 1)
    limit[far] = np.maximum(limit[far], 8 * spread)  # A surge is rough all over.
    # With few cycles, an outlier makes its peers in the others look like its opposite.
    stands_out = (y[far] - np.median(y[around], 1)) / size[far] > 0.4
    recurs = _recurs(panel, measured.size, cells[far], season, np.abs(size[far]) < 2 * level[far])
    if calendar_lengths(panel).get("year") == 52:  # A yearly season may hide the earlier peaks.
        recurs |= _recurs(panel, bumps + 1e-300, cells[far], 1, modest=recurs)
    limit[far[recurs | ~stands_out]] = np.inf
    measured.limit[cells] = limit
    return measured


def _running_median(values: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Within each series. It is shorter at the end, so that three values make a new level."""
    places, half = np.arange(len(values)), _WINDOW // 2
    windows = sliding_window_view(np.pad(values, half, "symmetric"), _WINDOW)
    medians = np.sort(windows)[:, half][np.clip(places, first + half, stop - 1 - half)]
    last = np.flatnonzero(stop - places <= half)
    medians[last] = np.sort(values[stop[last, None] - np.arange(1, 6)])[:, 2]
    return medians


def _limits(
    size: np.ndarray,
    adjusted: np.ndarray,
    level: np.ndarray,
    owners: np.ndarray,
    count: np.ndarray,
    sparse: np.ndarray,
) -> np.ndarray:
    """A multiple of what the series has done a few times, so that heavy tails are left alone."""
    moved = np.bincount(owners, size != 0, len(count)).astype(int)
    rank = np.where(sparse, np.minimum(few(count), moved // 2 + 1), few(count))
    usual, common, second = ranked(np.abs(size), owners, rank, count // 10 + 1, 0 * count + 2)
    changes = np.abs(np.diff(adjusted, prepend=0)) * (np.diff(owners, prepend=-1) == 0)
    usual = np.maximum(usual, 0.8 * ranked(changes, owners, 2 * few(count))[0])
    limit = (usual * (2.5 + 60 / np.maximum(count, 1)) * np.where(sparse, 3, 1))[owners]
    # Among many small sales, one that is far above even the next largest is a bulk order.
    bulk = np.where(sparse & (moved >= _LEAST_SALES), 2.5 * second, np.inf)
    limit = np.minimum(limit, bulk[owners])
    # A flat series has no departures to go by, and gross errors may be more than a few.
    limit = np.where(limit > 1e-9 * level, limit, level / 4)
    gross = np.maximum(30 * common[owners], 5 * level)
    limit = np.where(sparse[owners] | (level == 0), limit, np.minimum(limit, gross))
    return np.where(limit > 0, limit, np.inf)


def _recurs(
    panel: Panel, size: np.ndarray, cells: np.ndarray, season: int, modest: np.ndarray
) -> np.ndarray:
    """Whether the like happened a year away, in two other months, or, if modest, a cycle away."""
    owners = panel.owners[cells, None]

    def alike(lags: np.ndarray) -> np.ndarray:
        others = cells[:, None] + np.concatenate([lags, -lags])
        inside = (others >= panel.offsets[owners]) & (others < panel.offsets[owners + 1])
        ratios = size[np.where(inside, others, 0)] / size[cells, None]
        return (inside & (ratios > 1 / 3) & (ratios < 3)).sum(1)

    recurs = modest & (alike(np.array([season] * (season > 1), int)) > 0)
    lengths = calendar_lengths(panel)
    year, day = lengths.get("year", 0), lengths.get("day", 1)
    if "week" in lengths:
        days = round(year / day)
        recurs |= alike(day * (days + np.array([-1, 0, 1, lengths["week"] // day - 1]))) > 0
        months = np.round(days / 12 * np.array([[1], [2], [3]])).astype(int) + np.arange(-2, 3)
        recurs |= alike(day * months.ravel()) > 1
    elif year:
        slack = max(round(year / 26), year > 4)  # Two weeks, or a step.
        recurs |= alike(year + np.arange(-slack, slack + 1)) > 0
    return recurs
