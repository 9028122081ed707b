"""From a column of written or numeric dates to stamps."""

import collections
import contextlib

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsjax.data.steps import months_in
from tsjax.data.text import quoted
from tsjax.errors import TsjaxError
from tsjax.io import words
from tsjax.io.options import Options, option
from tsjax.io.table import Column
from tsjax.io.time import periods
from tsjax.io.time.regularity import distinct, gaps_within, middle, regularity
from tsjax.io.time.stamps import NO_TIME, Stamps, from_parts, from_seconds, with_century
from tsjax.io.time.text import Day, Written, parse_stamp

_NO_DAY = Day(-1, -1, -1, span="")
_SPAN_MONTHS = {"month": 1, "quarter": 3, "half year": 6, "year": 12}
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_UNIX_UNITS = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}


def from_timestamps(column: Column) -> Stamps:
    index = pd.DatetimeIndex(column.cells.to_pandas()).as_unit("us")
    wall = index.tz_localize(None).to_numpy()
    if index.tz is None:
        return Stamps(wall)
    return Stamps(wall, wall - index.tz_convert(None).to_numpy(), index.tz)


def from_text(column: Column, options: Options, intraday: bool = False) -> Stamps:
    """`intraday` says that another column divides these days, which so should follow daily."""
    if column.is_text:
        cells = column.with_nulls()
        with contextlib.suppress(pa.ArrowInvalid):  # not plain ISO 8601 throughout
            cells[:20].cast(pa.timestamp("us"))  # a long column fails slowly
            return Stamps(cells.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False))
    codes, texts = column.distinct
    written = [parse_stamp(text) or Written(None) for text in texts]
    days = [stamp.day or _NO_DAY for stamp in written]
    seconds = from_seconds(np.array([stamp.seconds for stamp in written]))
    if _lacks_years(days):
        return Stamps(np.full(len(codes), NO_TIME))
    skipped, notes = _other_periods(days, options.step)
    days = [_NO_DAY if skip else day for day, skip in zip(days, skipped, strict=True)]
    midnights, order_notes = _settle_order(column, days, seconds, options, intraday)
    offsets, clock_notes = read_offsets(written, ~np.isnat(midnights))
    notes += order_notes + clock_notes
    return Stamps(midnights + seconds, offsets, None, notes, skipped).take(codes)


def _other_periods(days: list[Day], step: str | None) -> tuple[np.ndarray, tuple[str, ...]]:
    """Where years, quarters and months are stacked, all but the commonest or the step's own."""
    spans = [day.span for day in days]
    if "month" in spans and all(1 in day[:3] for day in days if day.span == "day"):
        spans = ["month" if span == "day" else span for span in spans]  # two ways to write a month
    counts = collections.Counter(filter(None, spans))
    if len(counts) < 2:
        return np.zeros(len(days), bool), ()
    asked = [span for span in counts if step and _SPAN_MONTHS.get(span) == months_in(step)]
    kept = asked[0] if asked else counts.most_common(1)[0][0]
    others = " and ".join(f"{span}s" for span in counts if span != kept)
    note = (
        f"The {kept}s are read, and the rows for {others} are skipped; {option('step')} chooses "
        "among them."
    )
    return ~np.isin(spans, [kept, ""]), (note,)


def read_offsets(
    written: list[Written], valid: np.ndarray
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """The stamps' offsets from UTC, if each has one."""
    seen = {stamp.offset for stamp, kept in zip(written, valid, strict=True) if kept}
    # "13:00-14:00" parses as an offset, but one that follows the time of day.
    trailing = [(-s.offset - s.seconds) % 86400 for s in written if s.offset is not None]
    joined = len(seen) > 2 and len(trailing) > 2 and np.ptp(trailing) <= 60
    ranged = joined or any(stamp.is_range for stamp in written)
    notes = ("Each range of time is stamped with its start.",) if ranged else ()
    if joined or not seen or seen == {None}:
        return None, notes
    if None in seen:
        return None, (*notes, "Only some stamps have an offset from UTC, so it is ignored.")
    names = ", ".join(_zone_name(offset or 0) for offset in sorted(seen, key=lambda o: o or 0))
    offsets = from_seconds(np.array([stamp.offset or 0 for stamp in written]))
    return offsets, (*notes, f"Stamps stay in the file's own time ({names}).")


def _zone_name(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // 60, 60)
    return f"UTC{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def _lacks_years(days: list[Day]) -> bool:
    """Whether "Jan 20", "Jan 21" count days, where "Jan 20", "Feb 20" count months."""
    months = np.array([day.second for day in days if day.order == "my"])
    return len(months) > 2 and bool(np.mean(np.diff(months) == 0) > 0.5)


def _settle_order(
    column: Column, days: list[Day], seconds: np.ndarray, options: Options, intraday: bool
) -> tuple[np.ndarray, tuple[str, ...]]:
    numbers = np.array([day[:3] for day in days]).reshape(-1, 3)
    orders = np.array([day.order for day in days])
    is_open = np.isin(orders, ["??y", "???"])

    def reading(name: str) -> tuple[np.ndarray, tuple[str, ...]]:
        year, month, day = np.where(is_open[:, None], numbers[:, _ORDERS[name]], numbers).T
        year, notes = with_century(year)
        return from_parts(year, month, day), notes

    if not is_open.any():
        midnights, notes = reading("year first")
        numbered = np.isin(orders, ["yn", "y0n", "yw"])
        year, number = numbers[numbered, :2].T
        if "yw" in orders:
            midnights[numbered], _, note = periods.weeks(year, number, column.name)
        elif numbered.any() and np.isnat(midnights[~numbered]).all():
            padded = not np.any(orders == "yn")
            midnights[numbered], _, note = periods.year_and_number(
                year, number, column.name, options.step, padded
            )
        else:
            note = periods.FISCAL_NOTE if "yy" in orders else ""
        return midnights, (*notes, note) if note else notes
    dayfirst = options.dayfirst
    readings = {name: reading(name) for name in list(_ORDERS)[: 3 if "???" in orders else 2]}
    valid = {name: ~np.isnat(midnights) for name, (midnights, _) in readings.items()}
    texts = column.distinct[1]
    if dayfirst is not None:
        name, other = list(_ORDERS)[:2][:: 1 if dayfirst else -1]
        if (wrong := valid[other] & ~valid[name]).any():
            raise TsjaxError(
                f"{quoted(texts[wrong.argmax()])} in the column {quoted(column.name)} is not a "
                f"date with the {name}. Change or leave out {option('dayfirst')}."
            )
        return readings[name]

    most = max(mask.sum() for mask in valid.values())
    names = [name for name in readings if valid[name].sum() == most]
    only_day = valid["day first"] & ~valid["month first"]
    only_month = valid["month first"] & ~valid["day first"]
    if "year first" not in names and only_day.any() and only_month.any():
        raise TsjaxError(
            f"The column {quoted(column.name)} has the day first in "
            f"{quoted(texts[only_day.argmax()])} and the month first in "
            f"{quoted(texts[only_month.argmax()])}. Write all its dates one way."
        )
    reason = "the only order in which all are dates"
    if len(names) > 1 and "year first" in names:
        gaps = {name: _gaps_in_days(readings[name][0] + seconds) for name in names}
        # It is the rarest order. Uneven dates that it would spread over more years are not in it.
        shortest = min(each.sum() for each in gaps.values())
        if regularity(gaps["year first"]) < 0.75 and gaps["year first"].sum() > shortest:
            names.remove("year first")
            reason = "the order in which they lie closest together"
    if len(names) > 1:
        fills = {name: _fill(readings[name][0] + seconds, intraday) for name in names}
        names = [name for name in names if fills[name] >= max(fills.values()) / 1.5]
        names = [name for name in names if name != "year first"] or names
        reason = "the order in which they follow on from each other"
    example = texts[is_open.argmax()]
    midnights, notes = readings[names[0]]
    if not np.array_equal(midnights, readings[names[-1]][0], equal_nan=True):
        if not (example.count(".") > 1 and "/" not in example):
            raise TsjaxError(
                f"Dates such as {quoted(example)} in the column {quoted(column.name)} could have "
                "the day or the month first. Say which with --dayfirst or --monthfirst "
                "(dayfirst=True or False in Python)."
            )
        reason = "as is the custom with points"
    return midnights, (f"Dates are read {names[0]}, {reason}.", *notes)


def _gaps_in_days(stamps: np.ndarray) -> np.ndarray:
    return gaps_within(stamps[~np.isnat(stamps)]) / np.timedelta64(1, "D")


def _fill(stamps: np.ndarray, intraday: bool) -> float:
    """The share of a grid at the usual step that these stamps would fill."""
    gaps = _gaps_in_days(stamps)
    if not len(gaps):
        return 1.0
    usual = middle(gaps)
    return float((min(usual, 1) if intraday else usual) / gaps.mean())


def from_numbers(column: Column, trusted: bool, options: Options) -> Stamps | None:
    """Years, digits such as 20240131, Unix times or spreadsheet days, if the numbers are such.

    Any measurement can fall in these ranges, so unless the column is `trusted` to be the time,
    its numbers must also step evenly.
    """
    numbers = column.plain_numbers()
    if numbers is None:
        return _among_text(column, trusted, options)
    seen = distinct(numbers[np.isfinite(numbers)])
    if not len(seen):
        return None
    stamps = _numeric_stamps(column, numbers, seen, trusted, options)
    if stamps is None or trusted:
        return stamps
    gaps = gaps_within(stamps.wall[~np.isnat(stamps.wall)]) / np.timedelta64(1, "s")
    if len(gaps) < 5:
        return None
    usual = np.median(gaps)
    even = np.mean(np.abs(gaps - usual) <= (0.11 * usual if usual > 27 * 86400 else 0)) >= 0.75
    # A count that passes 1e9 one by one is not the seconds of September 2001.
    return stamps if even and (usual % 60 == 0 or seen[0] > 1.2e9) else None


def _among_text(column: Column, trusted: bool, options: Options) -> Stamps | None:
    """The same, for numbers with a few words among them, such as a footer."""
    if not column.is_text or not any(cell[0].isdigit() for cell in column.sample()):
        return None
    numeric = pc.match_substring_regex(column.cells, r"^[0-9]+(\.[0-9]+)?$")
    if numeric.true_count < 0.7 * len(numeric):
        return None
    cleared = pc.if_else(numeric, column.cells, pa.scalar("", column.cells.type))
    return from_numbers(Column(column.name, cleared), trusted, options)


def _numeric_stamps(
    column: Column, numbers: np.ndarray, seen: np.ndarray, trusted: bool, options: Options
) -> Stamps | None:
    low, high, whole = seen[0], seen[-1], bool(np.all(seen % 1 == 0))
    numbers = np.where(np.isfinite(numbers), numbers, np.nan)
    name, ones = quoted(column.name), np.ones(len(numbers))
    is_year = words.time_part(column.name) == "year"
    if low >= (1000 if is_year else 1700) and high <= (2500 if is_year else 2100):
        months = np.floor(numbers * 12 + 0.25)
        if whole:
            return Stamps(from_parts(numbers, ones, ones), notes=(f"{name} is read as years.",))
        if len(np.unique(months[~np.isnan(months)])) == len(seen) and trusted:
            if np.isin(np.round(seen % 1 * 100, 6), np.arange(1, 13)).all():
                months = np.floor(numbers) * 12 + np.round(numbers % 1 * 100) - 1  # 2024.01
            note = f"{name} is read as years and months."
            return Stamps(from_parts(months // 12, months % 12 + 1, ones), notes=(note,))
        return None
    finest = seen[(seen < 1800) | (seen > 2200)].min(initial=high)
    in_year = seen % 1000
    if trusted and whole and low > 1.8e6 and high < 2.2e6 and np.all((in_year - 1) % 1000 < 366):
        wall = from_parts(numbers // 1000, ones, ones) + from_seconds((numbers % 1000 - 1) * 86400)
        return Stamps(wall, notes=(f"{name} is read as years and days of the year.",))
    # 20214 is a quarter only among others of its kind: alone, it is a day in 1955.
    quarters = trusted and len(seen) > 4 and np.all((seen % 10 >= 1) & (seen % 10 <= 4))
    for digits in (*[5] * bool(quarters), 6, 8, 10, 12, 14):
        least = finest if digits == 6 else low  # years may be stacked on their months
        if whole and least >= 1800 * 10 ** (digits - 4) and high < 2200 * 10 ** (digits - 4):
            cells = pa.array(numbers, from_pandas=True).cast(pa.int64(), safe=False)
            try:
                stamps = from_text(Column(column.name, cells), options)
            except TsjaxError:
                if trusted or words.names_time(column.name):
                    raise
                return None
            if stamps.unread.sum() <= np.isnan(numbers).sum() + 0.01 * len(numbers):
                return stamps
    if unit := _unix_unit(seen, trusted):
        wall = np.datetime64(0, "us") + np.round(numbers / _UNIX_UNITS[unit] * 1e6).astype("m8[us]")
        return Stamps(wall, notes=(f"{name} is read as Unix time in {unit}, in UTC.",))
    if trusted and low >= 10_000 and high < 80_000 and (words.names_date(column.name) or low > 3e4):
        wall = np.datetime64("1899-12-30", "us") + from_seconds(np.round(numbers * 86400))
        return Stamps(wall, notes=(f"{name} is read as a spreadsheet's day numbers.",))
    return None


def _unix_unit(seen: np.ndarray, trusted: bool) -> str | None:
    """Size gives the unit away. Around 1970 and before it, only stamps on whole hours do."""
    units = {u: n for u, n in _UNIX_UNITS.items() if seen[0] / n > -6e10 and seen[-1] / n < 2e11}
    whole = [u for u, n in units.items() if not np.any(seen % (3600 * n))]
    # What starts at 0 is the time that has passed, and small numbers may be anything.
    if whole and len(seen) > 2 and (seen[0] < 0 and trusted if whole == ["seconds"] else seen[0]):
        return whole[-1]
    return next((u for u, n in units.items() if 1e8 <= middle(seen) / n < 4.2e9), None)
