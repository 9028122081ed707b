"""Arithmetic on steps, which are pandas frequency strings or a key of `PARTS_OF_MONTH`."""

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

DAY = pd.Timedelta(days=1)
WEEK = pd.Timedelta(days=7)
YEAR = pd.Timedelta(days=365.2425)
_A_MONDAY = pd.Timestamp("1970-01-05")
_MONTHS = {"MS": 1, "ME": 1, "QS": 3, "QE": 3, "YS": 12, "YE": 12}
# Periods that start anew each month, and their days; a month's last takes what is left.
PARTS_OF_MONTH = {"dekad": 10, "pentad": 5}


def months_in(step: str) -> int:
    """The whole months in a step; 0 when it is not made of months."""
    if step in PARTS_OF_MONTH:
        return 0
    offset = to_offset(step)
    return offset.n * _MONTHS.get(offset.rule_code.split("-")[0].removeprefix("B"), 0)


def fixed_length(step: str) -> pd.Timedelta | None:
    """The length of a step on the wall clock; None when it varies."""
    if step in PARTS_OF_MONTH:
        return None
    offset = to_offset(step)
    if isinstance(offset, offsets.Week):
        return offset.n * WEEK
    if isinstance(offset, offsets.Day):
        return offset.n * DAY
    return pd.Timedelta(offset) if isinstance(offset, offsets.Tick) else None


def mean_length(step: str) -> pd.Timedelta:
    """The average time from one row to the next."""
    if length := fixed_length(step):
        return length
    if months := months_in(step):
        return YEAR / 12 * months
    if step in PARTS_OF_MONTH:
        return YEAR / 360 * PARTS_OF_MONTH[step]
    offset = to_offset(step)
    return (_A_MONDAY + 121 * offset - (_A_MONDAY + offset)) / 120


def same_step(a: str | None, b: str | None) -> bool:
    """Whether two steps space rows alike, however they are spelt or anchored.

    >>> same_step("60min", "h"), same_step("MS", "ME"), same_step("B", "D")
    (True, True, False)
    """
    if a is None or b is None:
        return a is b
    return bool(mean_length(a) == mean_length(b))


def time_in_week(times: pd.DatetimeIndex) -> np.ndarray:
    """Seconds on the wall clock since the last Monday midnight."""
    seconds = times.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64)
    return (seconds - int(_A_MONDAY.timestamp())) % int(WEEK.total_seconds())


def days_covered(stamps: pd.DatetimeIndex, step: str) -> tuple[np.ndarray, np.ndarray]:
    """Each step's first day, and the day after its last. A stamp at a month's end ends its step."""
    days = stamps.tz_localize(None).to_numpy().astype("datetime64[D]")
    if step in PARTS_OF_MONTH:
        numbers = part_of_month(days, step)
        first, stop = (part_start(numbers + n, step).astype(days.dtype) for n in (0, 1))
        return first, stop
    if months := months_in(step):
        ends = to_offset(step).rule_code.split("-")[0].endswith("E")
        return month_start(days, (1 - months) * ends), month_start(days, 1 if ends else months)
    length = 1 if step == "B" else max(round(mean_length(step) / DAY), 1)
    return days, days + np.timedelta64(length, "D")


def month_start(days: np.ndarray, later: int = 0) -> np.ndarray:
    """The first day of each day's month, or of the month so many `later`."""
    return (days.astype("datetime64[M]") + np.timedelta64(later, "M")).astype("datetime64[D]")


def stamps_from(
    origin: pd.Timestamp, moves: np.ndarray, step: str, schedule: tuple[int, ...] | None = None
) -> pd.DatetimeIndex:
    """The stamps that lie `moves` rows after `origin` (before it, where negative)."""
    origin, length = origin.as_unit("us"), fixed_length(step)
    if length is not None and length < DAY and schedule is None:
        return pd.DatetimeIndex(origin + pd.to_timedelta(moves * length.as_unit("us").asm8))
    wall = origin.tz_localize(None)
    if schedule is not None:
        now = time_in_week(pd.DatetimeIndex([wall]))[0]
        weeks, slots = np.divmod(np.searchsorted(schedule, now, "right") - 1 + moves, len(schedule))
        seconds = weeks * int(WEEK.total_seconds()) + np.asarray(schedule)[slots] - now
        stamps = wall + pd.to_timedelta(seconds.astype("timedelta64[s]"))
    elif length is not None:
        stamps = wall + pd.to_timedelta(moves * length.as_unit("us").asm8)
    elif step in PARTS_OF_MONTH:
        stamps = _moves_in_months(wall.to_datetime64(), moves, step)
    else:
        # Through NumPy, since pandas 2 would make nanoseconds, which end in 2262.
        stamps = np.array([s.to_datetime64() for s in _calendar_moves(wall, moves, step)], "M8[us]")
    return in_zone(pd.DatetimeIndex(stamps), origin.tz)


def part_of_month(wall: np.ndarray, step: str) -> np.ndarray:
    """The number of each stamp's dekad or pentad, counted from the start of 1970."""
    days, months = PARTS_OF_MONTH[step], wall.astype("datetime64[M]")
    part = (wall - months) // np.timedelta64(days, "D")
    return months.astype(np.int64) * (30 // days) + np.minimum(part, 30 // days - 1)


def part_start(numbers: np.ndarray, step: str) -> np.ndarray:
    """The midnights at which the periods that `part_of_month` numbers begin."""
    months, part = np.divmod(numbers, 30 // PARTS_OF_MONTH[step])
    days = (part * PARTS_OF_MONTH[step]).astype("timedelta64[D]")
    return months.astype("datetime64[M]").astype("datetime64[us]") + days


def _moves_in_months(origin: np.datetime64, moves: np.ndarray, step: str) -> np.ndarray:
    """Stamps at `origin`'s place in their periods: on the last day, if it is."""
    number = part_of_month(np.array([origin]), step)
    number += part_start(number + 1, step) - origin <= np.timedelta64(1, "D")
    return part_start(number + moves, step) + (origin - part_start(number, step))


def in_zone(wall: pd.DatetimeIndex, zone: object) -> pd.DatetimeIndex:
    """Wall-clock stamps in `zone` (or in none), whatever its clock changes."""
    summer = np.ones(len(wall), bool)
    return wall.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")


def _calendar_moves(origin: pd.Timestamp, moves: np.ndarray, step: str) -> list[pd.Timestamp]:
    offset, months = to_offset(step), months_in(step)
    if months and not offset.is_on_offset(origin):
        if not offset.rule_code.startswith("B"):
            # pandas has no frequency for "the 15th of each month".
            return [origin + pd.DateOffset(months=months * int(move)) for move in moves]
        # A holiday moved this stamp off the first or last business day of its month.
        origin = offset.rollforward(origin) if origin.day > 15 else offset.rollback(origin)
    return [origin + int(move) * offset for move in moves]


def steps_to_be_sure(step: str | None) -> int:
    """The steps in four weeks. A series that is silent for less may be only sold out, or late."""
    return 0 if step is None else round(28 * (DAY / mean_length(step)))
