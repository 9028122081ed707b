"""The step that stamps follow, and the times of the week at which they pause."""

import numpy as np
import pandas as pd

from tsjax.data.steps import PARTS_OF_MONTH, part_of_month, part_start, time_in_week
from tsjax.data.text import listing
from tsjax.errors import TsjaxError
from tsjax.io.options import option
from tsjax.io.time.regularity import commonest, distinct, gaps_within, middle, regularity, spans
from tsjax.io.time.stamps import Stamps

SECOND = 1_000_000
DAY = 86_400 * SECOND
_UNITS = {"D": DAY, "h": 3600 * SECOND, "min": 60 * SECOND, "s": SECOND, "ms": 1000, "us": 1}
_ROUND_STEPS = np.array(
    [count * unit for unit in (1000, SECOND, 60 * SECOND) for count in (1, 2, 5, 10, 15, 20, 30)]
    + [count * 1000 for count in (50, 100, 200, 250, 500)]
    + [count * 3600 * SECOND for count in (1, 2, 3, 4, 6, 8, 12, 24, 168)]
)
_MERGE_ADVICE = (
    "The rows within each step are then averaged; for sales or events, add them up with sum or "
    f"count for {option('duplicates')}."
)
MONTH_NAMES = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]


def infer_step(stamps: Stamps, series: np.ndarray, names: list[str], sparse: bool) -> str:
    """The step of all the series. If `sparse`, most steps may have no row."""
    gaps = gaps_within(stamps.ticks, series)
    if not len(gaps) and len(series) > 2 * (series.max() + 1):
        raise TsjaxError(
            f"The rows of a series all have one stamp, such as {pd.Timestamp(stamps.wall[0])}. "
            f"Name the columns of the time with {option('time')}, or take the rows as they come "
            "with --undated (time=False in Python)."
        )
    if not len(gaps):
        raise TsjaxError(
            f"One stamp is too few to show the step. Give it with {option('step')}, such as h or D."
        )
    if series.any():
        if gaps.max() > 1.5 * gaps.min():
            _check_one_step(stamps, series, names)
        # Series with few rows each show their step only together.
        pooled = gaps_within(stamps.ticks)
        if regularity(gaps) < 0.5 <= regularity(pooled) and np.gcd.reduce(gaps) <= middle(pooled):
            return _step_of(distinct(stamps.wall), np.zeros(len(pooled) + 1, int), pooled, sparse)
    return _step_of(stamps.wall, series, gaps, sparse)


def _check_one_step(stamps: Stamps, series: np.ndarray, names: list[str]) -> None:
    """The rows are sorted by series and time."""
    gaps = np.diff(stamps.ticks)
    inner = (np.diff(series) == 0) & (gaps > 0)
    gaps, owners = gaps[inner], series[1:][inner]
    low, high = spans(gaps, owners)
    steady = np.flatnonzero((np.bincount(owners) >= 8) & (high <= 1.2 * low))
    if len(steady) > 1 and low[steady].max() > 1.5 * low[steady].min():
        fine, coarse = steady[low[steady].argmin()], steady[low[steady].argmax()]
        own = series == coarse
        step = _step_of(stamps.wall[own], series[own], gaps[owners == coarse], False)
        raise TsjaxError(
            f"The series {listing([names[fine], names[coarse]])} have different steps. Put them in "
            f"separate files, or bring all to the longer one, {step}, with {option('step')}. "
            f"{_MERGE_ADVICE}"
        )


def _step_of(stamps: np.ndarray, series: np.ndarray, gaps: np.ndarray, sparse: bool) -> str:
    wall = stamps.view(np.int64)
    times = pd.DatetimeIndex(distinct(stamps))
    usual = middle(gaps)
    length: int | None
    steady = np.mean(gaps == usual) > 0.9 and usual % DAY  # such as every 36 hours
    if sparse and times.day.nunique() > 7 and not np.any(gaps % DAY) and regularity(gaps) < 0.5:
        length = int(np.gcd.reduce(gaps))  # Sales on scattered days are daily, however far apart.
    elif step := _part_of_month_step(times, gaps) or _calendar_step(stamps, series, times, gaps):
        return step
    elif usual >= 0.8 * DAY and not steady:
        # Whatever the hour of the reading, and whatever the clocks did, these count days.
        days = np.round(gaps / DAY).astype(np.int64)
        days = gaps_within(wall // DAY, series) if np.any(days == 0) else days
        length = _common_length(days * DAY, wall // DAY * DAY) if len(days) else None
    else:
        length = _common_length(gaps, wall)
    if length is None:
        raise TsjaxError(
            f"The stamps follow no regular step: they lie from {shown_length(gaps.min())} to "
            f"{shown_length(gaps.max())} apart, typically {shown_length(usual)}. Choose one with "
            f"{option('step')}, such as {_filled_step(times)}. {_MERGE_ADVICE}"
        )
    if length % (7 * DAY) == 0:
        weekday = WEEKDAYS[commonest(times.day_of_week.to_numpy())]
        return _times(length // (7 * DAY), f"W-{weekday[:3].upper()}")
    unit = next(unit for unit, size in _UNITS.items() if length % size == 0)
    return _times(length // _UNITS[unit], unit)


def _filled_step(times: pd.DatetimeIndex) -> str:
    """The shortest everyday step at which most periods would have a stamp."""
    for step, unit in {"s": "s", "min": "m", "h": "h", "D": "D", "W": "W", "MS": "M"}.items():
        periods = distinct(times.to_numpy().astype(f"datetime64[{unit}]").astype(np.int64))
        if len(periods) > 0.65 * (np.ptp(periods) + 1):
            return step
    return "YS"


def _part_of_month_step(times: pd.DatetimeIndex, gaps: np.ndarray) -> str | None:
    """Periods such as days 1-10, 11-20 and the rest, if the stamps keep their place in them."""
    for step, days in PARTS_OF_MONTH.items():
        if len(times) > 3 and days * DAY <= middle(gaps) <= (days + 1) * DAY:
            wall = times.to_numpy()
            number = part_of_month(wall, step)
            since, until = wall - part_start(number, step), part_start(number + 1, step) - wall
            at_edge = not since.any() or np.all(until <= np.timedelta64(1, "D"))
            if at_edge or (np.all(since == since[0]) and np.any(gaps % (days * DAY))):
                return step
    return None


def _times(count: int, unit: str) -> str:
    return unit if count == 1 else f"{count}{unit}"


def shown_length(ticks: float) -> str:
    unit = next((unit for unit, size in _UNITS.items() if ticks >= size), "us")
    return f"{ticks / _UNITS[unit]:.3g} {'days' if unit == 'D' else unit}"


def _common_length(gaps: np.ndarray, ticks: np.ndarray) -> int | None:
    mode, usual = commonest(gaps), middle(gaps)
    if np.mean(gaps % mode == 0) >= 0.9 and usual <= 10 * mode:
        return mode
    # A logger that wakes a little early or late.
    nearest = int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / usual)).argmin()])
    for length in (nearest, mode):
        steps = gaps / length
        close = (np.abs(steps - np.round(steps)) <= 0.2) & (steps > 0.5)
        if close.mean() >= 0.8 and np.mean(close & (steps < 1.5)) >= 0.5:
            return length
    # Regular reports with extra ones between them.
    seen = distinct(ticks)
    regular = np.sum(seen % mode == commonest(seen % mode))
    if regular >= max(10, 0.6 * len(seen), 0.8 * np.ptp(seen) / mode):
        return mode
    divisor = int(np.gcd.reduce(gaps))
    return divisor if usual <= (10 if divisor >= DAY else 4) * divisor else None


def _calendar_step(
    wall: np.ndarray, series: np.ndarray, times: pd.DatetimeIndex, gaps: np.ndarray
) -> str | None:
    """Half months, months, quarters or years, with the anchor that the stamps have."""
    if middle(gaps) < 13 * DAY:
        return None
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
