"""The step that stamps follow, and the times of the week at which they pause."""

import numpy as np
import pandas as pd

from tsjax.data.reading.dates import Stamps
from tsjax.data.reading.options import option
from tsjax.data.steps import time_in_week
from tsjax.errors import TsjaxError

SECOND = 1_000_000
DAY = 86_400 * SECOND
_UNITS = {"D": DAY, "h": 3600 * SECOND, "min": 60 * SECOND, "s": SECOND, "ms": 1000, "us": 1}
_ROUND_STEPS = np.array(
    [count * unit for unit in (1000, SECOND, 60 * SECOND) for count in (1, 2, 5, 10, 15, 20, 30)]
    + [count * 1000 for count in (50, 100, 200, 250, 500)]
    + [count * 3600 * SECOND for count in (1, 2, 3, 4, 6, 8, 12, 24, 168)]
)
MONTH_NAMES = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]


def commonest(values: np.ndarray) -> int:
    """The smallest of the most frequent values."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def gaps_within(ticks: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The distances between neighbouring distinct ticks of the same series."""
    order = np.lexsort((ticks, series))
    gaps = np.diff(ticks[order])
    return gaps[(np.diff(series[order]) == 0) & (gaps > 0)]


def infer_step(stamps: Stamps, series: np.ndarray) -> str:
    wall = stamps.wall.astype(np.int64)
    gaps = gaps_within(wall, series)
    if not len(gaps):
        raise TsjaxError(
            f"One stamp is too few to show the step. Give it with {option('step')}, such as h or D."
        )
    times = pd.DatetimeIndex(np.unique(stamps.wall))
    usual = np.quantile(gaps, 0.5, method="lower")
    if usual >= 13 * DAY and (step := _calendar_step(stamps.wall, series, times, gaps)):
        return step
    steady = np.mean(gaps == usual) > 0.9 and usual % DAY  # such as every 36 hours
    if usual >= 0.8 * DAY and not steady:
        # Whatever the hour of the reading, and whatever the clocks did, these count days.
        days = np.round(gaps / DAY).astype(np.int64)
        days = gaps_within(wall // DAY, series) if np.any(days == 0) else days
        length = _common_length(days * DAY, wall // DAY * DAY) if len(days) else None
    else:
        length = _common_length(gaps, wall)
    if length is None:
        raise TsjaxError(
            f"The stamps follow no regular step: they lie from {_shown(gaps.min())} to "
            f"{_shown(gaps.max())} apart, typically {_shown(usual)}. Choose one with "
            f"{option('step')}; the rows within each step are then averaged."
        )
    if length % (7 * DAY) == 0:
        weekday = WEEKDAYS[commonest(times.day_of_week.to_numpy())]
        return _times(length // (7 * DAY), f"W-{weekday[:3].upper()}")
    unit = next(unit for unit, size in _UNITS.items() if length % size == 0)
    return _times(length // _UNITS[unit], unit)


def _times(count: int, unit: str) -> str:
    return unit if count == 1 else f"{count}{unit}"


def _shown(ticks: float) -> str:
    unit = next((unit for unit, size in _UNITS.items() if ticks >= size), "us")
    return f"{ticks / _UNITS[unit]:.3g} {'days' if unit == 'D' else unit}"


def _common_length(gaps: np.ndarray, ticks: np.ndarray) -> int | None:
    mode, middle = commonest(gaps), float(np.quantile(gaps, 0.5, method="lower"))
    if np.mean(gaps % mode == 0) >= 0.9 and middle <= 10 * mode:
        return mode
    # A logger that wakes a little early or late.
    nearest = int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / middle)).argmin()])
    for length in (nearest, mode):
        steps = gaps / length
        close = (np.abs(steps - np.round(steps)) <= 0.2) & (steps > 0.5)
        if close.mean() >= 0.8 and np.mean(close & (steps < 1.5)) >= 0.5:
            return length
    # Regular reports with extra ones between them.
    distinct = np.unique(ticks)
    regular = np.sum(distinct % mode == commonest(distinct % mode))
    if regular >= max(10, 0.6 * len(distinct), 0.8 * np.ptp(distinct) / mode):
        return mode
    divisor = int(np.gcd.reduce(gaps))
    return divisor if middle <= (10 if divisor >= DAY else 4) * divisor else None


def _calendar_step(
    wall: np.ndarray, series: np.ndarray, times: pd.DatetimeIndex, gaps: np.ndarray
) -> str | None:
    """Half months, months, quarters or years, with the anchor that the stamps have."""
    days = set(times.day)
    inner = set(times.day[~times.is_month_end])
    if np.median(gaps) < 20 * DAY and len(times) > 3:
        if days in ({1, 15}, {1, 16}):
            return f"SMS-{max(days)}"
        return "SME-15" if inner == {15} else None
    whole_days = np.round(gaps / DAY)
    mode = commonest(whole_days)
    fixed = np.mean(whole_days % mode == 0) > 0.9 and (len(gaps) > 3 or mode % 7 == 0)
    if fixed and len(days) > 1 and inner:
        return None  # such as every 28 or 30 days
    months = gaps_within(wall.astype("datetime64[M]").astype(np.int64), series)
    if len(months) < 0.95 * len(gaps):
        return None
    count = commonest(months)
    count = count if np.mean(months % count == 0) >= 0.9 else int(np.gcd.reduce(months))
    return month_step(count, times)


def month_step(count: int, times: pd.DatetimeIndex) -> str:
    """The frequency for `count` months, anchored as `times` are."""
    midnights = times.normalize()
    prefix, side = "", "E" if times.is_month_end.mean() > 0.9 else "S"
    if side == "S" and len(set(times.day)) > 1 and times.day_of_week.max() < 5:
        if np.mean(midnights + pd.offsets.BMonthEnd(0) == midnights) >= 0.6:
            prefix, side = "B", "E"
        elif np.mean(midnights + pd.offsets.BMonthBegin(0) == midnights) >= 0.6:
            prefix = "B"
    month = commonest(times.month.to_numpy()) - 1
    if count % 12 == 0:
        return _times(count // 12, f"{prefix}Y{side}-{MONTH_NAMES[month]}")
    if count % 3 == 0:
        anchor = MONTH_NAMES[month % 3 + (9 if side == "E" else 0)]
        return _times(count // 3, f"{prefix}Q{side}-{anchor}")
    return _times(count, f"{prefix}M{side}")


def find_schedule(grid: pd.DatetimeIndex, present: np.ndarray, length: int) -> np.ndarray | None:
    """The open times of the week, in seconds, if rows keep being absent at the same times."""
    if present.all() or DAY % length or length % SECOND:
        return None
    seconds = time_in_week(grid)
    size = length // SECOND
    per_day = 86_400 // size
    slots = seconds // size
    due = np.bincount(slots, minlength=7 * per_day).reshape(7, per_day)
    seen = np.bincount(slots[present], minlength=7 * per_day).reshape(7, per_day)

    days = _closed(seen.sum(axis=1), due.sum(axis=1), 3 * per_day)
    if due[5:].all() and not seen[5:].any() and np.array_equal(seen[:5].any(1), due[:5].any(1)):
        days[5:] = True  # one whole weekend is evidence enough
    times = _closed(seen[~days].sum(axis=0), due[~days].sum(axis=0), 2)
    others = _closed(seen, due, 4)
    is_open = ~(days[:, None] | times | others)
    if not due[is_open].any():
        return None
    # Scattered gaps leave some times empty by chance, the more so the fewer weeks there are.
    absent = 1 - seen[is_open].sum() / due[is_open].sum()
    closed = np.zeros(due.shape, bool)
    if absent ** (due[days].sum() / per_day) < 0.01:
        closed |= days[:, None]
    if absent ** due[~days].sum(axis=0).min() * per_day < 0.01 or times.mean() >= 0.25:
        closed |= times
    if absent ** due.max() * due.size < 0.01:
        closed |= others
    return np.flatnonzero(~closed) * size + seconds[0] % size if closed.any() else None


def _closed(seen: np.ndarray, due: np.ndarray, least: int) -> np.ndarray:
    rates = seen / np.maximum(due, 1)
    return (due >= least) & (rates <= 0.05 * rates.max())
