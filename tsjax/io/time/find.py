"""Which columns hold the time, alone or together."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from tsjax.data.text import listing, quoted
from tsjax.errors import TsjaxError
from tsjax.io import words
from tsjax.io.columns.numbers import is_number
from tsjax.io.options import Options, option
from tsjax.io.table import Column, Table
from tsjax.io.time import dates
from tsjax.io.time.numeric import from_numbers
from tsjax.io.time.parts import date_from_parts, time_from_parts
from tsjax.io.time.regularity import distinct
from tsjax.io.time.stamps import Stamps, from_seconds
from tsjax.io.time.text import NUMERIC_DATE, Written, parse_clock, parse_stamp

TimeColumns = tuple[Stamps, list[Column]]
_DOTTED_CLOCK = re.compile(r"([01]?\d|2[0-4])\.[0-5]\d\.[0-5]\d")


def find_time(table: Table, options: Options) -> TimeColumns | None:
    """The rows' stamps and the columns they came from; None for data in plain row order."""
    if options.time == ():
        return None
    given = options.time is not None
    skipped = (*(options.id or ()), *(options.columns or ()), *(options.inputs or ()))
    columns = table.named(options.time or ()) or [
        c for c in table.columns if c.name not in skipped and c.name.lower() != "unique_id"
    ]
    time = _written_dates(columns, options) or date_from_parts(columns, options)
    if time is None and len(table.columns) > 1:
        time = _numeric_dates(columns, options)
    if time is not None:
        return _joined(*_with_time_of_day(*time, columns, given), columns, given)
    if len(table.columns) > 1 and (time := _step_numbers(columns, options)):
        return time
    _check_undated(columns, given)
    return None


def _joined(stamps: Stamps, used: list[Column], columns: list[Column], given: bool) -> TimeColumns:
    if given and (unused := [column.name for column in columns if column not in used]):
        raise TsjaxError(
            f"{listing(unused)} cannot be joined to the dates in {quoted(used[0].name)}. Leave "
            f"it out of {option('time')}, or name it hour, minute or the like."
        )
    if len(used) > 1 and not given:
        stamps = stamps.noting(f"The time is joined from {listing(c.name for c in used)}.")
    return stamps, used


def _check_undated(columns: list[Column], given: bool) -> None:
    """Refuse to take the rows as they come if a column was meant to date them."""
    for column in columns:
        sample = column.sample()
        unread = column.is_text and any(re.search(r"\d", c) and not is_number(c) for c in sample)
        if given or (unread and column.hints.date):
            raise TsjaxError(
                f"Cannot read {listing(sample[:2]) or 'the empty cells'} in the column "
                f"{quoted(column.name)} as dates. Write them like 2024-01-31 13:00, name the time "
                f"columns with {option('time')}, or use --undated (time=False in Python)."
            )


def _share(column: Column, with_date: bool) -> float:
    """The share of a text column's cells that are dates, or else times of day alone."""
    sample = column.sample() if column.is_text else []
    sample = [cell for cell in sample if cell.lower() not in words.MISSING]
    if all(_DOTTED_CLOCK.fullmatch(cell) and cell.endswith(".00") for cell in sample):
        return float(bool(sample) and not with_date)
    monthly = column.hints.time and all(re.fullmatch(r"\d\d\.\d{4}", c) for c in sample)
    parse = parse_stamp if with_date else _clock
    stamps = [parse(cell) for cell in sample if monthly or not is_number(cell)]
    count = sum(s is not None and (s.day is not None) == with_date for s in stamps)
    if with_date and count >= 0.1 * len(sample):  # beside other periods, 2024 is one too
        count += sum(bool(NUMERIC_DATE.fullmatch(cell)) for cell in sample)
    return count / len(sample)


def _clock(text: str) -> Written | None:
    if _DOTTED_CLOCK.fullmatch(text) and (clock := parse_clock(text)):
        return Written(None, clock[0])
    stamp = parse_stamp(text)
    # Spreadsheets give a time of day the date on which their calendar starts.
    if stamp and stamp.day and stamp.day[:3] in ((1899, 12, 30), (1899, 12, 31), (1900, 1, 1)):
        return stamp._replace(day=None)
    return stamp


def _written_dates(columns: list[Column], options: Options) -> TimeColumns | None:
    """Of the columns of dates, the first that tells nearly as many rows apart as any."""
    dated = [c for c in columns if pa.types.is_timestamp(c.cells.type) or _share(c, True) >= 0.5]
    # Beside a date, "10.05.20" is a time of day, and not a second date.
    dated[1:] = [
        c
        for c in dated[1:]
        if _share(c, False) < 0.5
        and (c.hints.date or not all(map(_DOTTED_CLOCK.fullmatch, c.sample())))
    ]
    named = [column for column in dated if column.hints.time]
    dated = [c for c in dated if c in named or not any(_crosses(c, other) for other in named)]
    for column in dated:
        count = column.count
        if count < 0.9 * max(other.count for other in dated):
            continue
        parts = date_from_parts(columns, options) if count < len(column.cells) else None
        if parts and len(distinct(parts[0].ticks)) >= 2 * count:
            return None  # a season, or the day of an export, beside a year and a month
        intraday = column.is_text and count < len(column.cells) and any(map(_divides_days, columns))
        stamps = dates.from_cells(column, options, intraday)
        if np.isnat(stamps.wall).all():
            continue
        if len(dated) > 1:
            note = f"Of several columns of dates, {quoted(column.name)} is taken as the time."
            stamps = stamps.noting(note)
        return stamps, [column]
    return None


def _crosses(column: Column, time: Column) -> bool:
    """Whether a cell goes with many times, as does an id that only looks like a date."""
    pairs = column.distinct[0].astype(np.int64) * time.count + time.distinct[0]
    return len(pd.unique(pairs)) >= 2 * column.count


def _divides_days(column: Column) -> bool:
    is_clock = column.hints.part == "hour" or _share(column, False) >= 0.5
    return is_clock and column.count > 1


def _numeric_dates(columns: list[Column], options: Options) -> TimeColumns | None:
    given = options.time is not None
    named = [column for column in columns if column.hints.time]
    for column in dict.fromkeys(named + columns[:3]):
        trusted = given or column.hints.date
        trusted |= column.hints.part == "year" or _counts_up(column)
        if column is columns[0] and len(columns) > 1 and _share(columns[1], False) >= 0.5:
            trusted = True  # what stands before a time of day is its date
        stamps = from_numbers(column, trusted, options)
        # Years are small numbers, which any count may pass through.
        if stamps and (column in named or column is columns[0] or len(column.sample(1)[0]) > 4):
            return stamps, [column]
    return None


def _counts_up(column: Column) -> bool:
    """Whether a column named like a time only ever rises, or only falls."""
    if not (column.hints.time and column.hints.step):
        return False
    numbers = column.plain_numbers()
    gaps = np.diff(numbers[~np.isnan(numbers)]) if numbers is not None else np.zeros(1)
    # Past 1e8, the name alone is enough: no duration or day number is so large.
    return bool(np.all(gaps > 0) or np.all(gaps < 0) or np.any(np.asarray(numbers, float) > 1e8))


def _with_time_of_day(
    stamps: Stamps, used: list[Column], columns: list[Column], given: bool
) -> TimeColumns:
    timed = ~np.isnat(stamps.wall)
    valid = distinct(stamps.wall[timed])
    others = [column for column in columns if column not in used]
    if np.any(valid != valid.astype("datetime64[D]")):
        return stamps, used
    repeats = given or len(used) > 2 or len(valid) < timed.sum()
    notes, offsets = list(stamps.notes), None
    # Beside dates that differ already, a time such as sunrise is not part of the stamp.
    possible = [c for c in others if repeats or (c.hints.step and c.count <= 2)]
    possible.sort(key=lambda column: not column.hints.time)
    if column := next((c for c in possible if _share(c, False) >= 0.5), None):
        codes, texts = column.distinct
        clocks = [_clock(text) or Written(None, np.nan) for text in texts]
        seconds = np.array([clock.seconds for clock in clocks])
        offsets = dates.read_offsets(clocks, ~np.isnan(seconds), notes)
        seconds, offsets, extra = (
            seconds[codes],
            None if offsets is None else offsets[codes],
            [column],
        )
    elif repeats and (clock := time_from_parts(others, given, notes)):
        seconds, extra = clock
    else:
        return stamps, used
    wall = stamps.wall + from_seconds(seconds)
    return Stamps(wall, offsets, None, tuple(notes), stamps.skipped), used + extra


def _step_numbers(columns: list[Column], options: Options) -> TimeColumns | None:
    """A column such as `t` that numbers the steps of undated data."""
    for column in columns[:3]:
        # A table of inputs may have too few rows to show that they step evenly.
        given = options.time is not None or bool(options.inputs and column.name == "ds")
        numbers = column.plain_numbers() if given or column.hints.step else None
        if numbers is None or not np.isfinite(numbers).any():
            continue
        if given or _steps_evenly(numbers, may_repeat=column.hints.part is None):
            return Stamps(np.where(np.isfinite(numbers), numbers, np.nan)), [column]
    return None


def _steps_evenly(numbers: np.ndarray, may_repeat: bool) -> bool:
    """An hour or a month comes round again; a step number repeats only across series."""
    numbers = numbers[np.isfinite(numbers)]
    gaps = np.diff(distinct(numbers))
    if len(gaps) < 2 or np.mean(np.isclose(gaps, np.median(gaps), rtol=1e-3)) <= 0.9:
        return False
    moves = np.abs(np.diff(numbers))
    in_order = np.mean(moves < 1.5 * np.median(gaps)) > 0.8 and len(gaps) > 4
    return len(gaps) + 1 == len(numbers) or bool(may_repeat and in_order)
