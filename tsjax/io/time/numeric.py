"""Times that are written as numbers: years, 20240131, Unix times and spreadsheet days."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsjax.data.text import quoted
from tsjax.errors import TsjaxError
from tsjax.io import words
from tsjax.io.options import Options
from tsjax.io.table import Column
from tsjax.io.time.dates import from_cells
from tsjax.io.time.regularity import distinct, gaps_within, middle
from tsjax.io.time.stamps import Stamps, from_parts, from_seconds

_UNIX_UNITS = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}


def from_numbers(column: Column, trusted: bool, options: Options) -> Stamps | None:
    """The stamps, if the numbers are times.

    Any measurement can fall in their ranges, so unless the column is `trusted` to be the time,
    its numbers must also step evenly.
    """
    numbers = _numbers(column)
    if not len(seen := distinct(numbers[~np.isnan(numbers)])):
        return None
    is_year = column.hints.part == "year"
    if seen[0] >= (1000 if is_year else 1700) and seen[-1] <= (2500 if is_year else 2100):
        stamps = _years(column.name, numbers, seen, trusted)
    else:
        stamps = _digits(column.name, numbers, seen, trusted, options)
        stamps = stamps or _counts(column.name, numbers, seen, trusted)
    if stamps is None or trusted:
        return stamps
    gaps = gaps_within(stamps.wall[~np.isnat(stamps.wall)]) / np.timedelta64(1, "s")
    if len(gaps) < 5:
        return None
    usual = np.median(gaps)
    even = np.mean(np.abs(gaps - usual) <= (0.11 * usual if usual > 27 * 86400 else 0)) >= 0.75
    # A count that passes 1e9 one by one is not the seconds of September 2001.
    return stamps if even and (usual % 60 == 0 or seen[0] > 1.2e9) else None


def _numbers(column: Column) -> np.ndarray:
    """With NaN for a few words among them, such as a footer. None at all if the words are many."""
    numbers = column.plain_numbers()
    if numbers is None and column.is_text and any(cell[0].isdigit() for cell in column.sample()):
        numeric = pc.match_substring_regex(column.cells, r"^[0-9]+(\.[0-9]+)?$")
        if numeric.true_count >= 0.7 * len(numeric):
            numbers = np.array(pc.if_else(numeric, column.cells, None).cast(pa.float64()))
    return np.empty(0) if numbers is None else np.where(np.isfinite(numbers), numbers, np.nan)


def _read_as(wall: np.ndarray, name: str, what: str) -> Stamps:
    return Stamps(wall, notes=(f"{quoted(name)} is read as {what}.",))


def _years(name: str, numbers: np.ndarray, seen: np.ndarray, trusted: bool) -> Stamps | None:
    """2024, or a month as 2024.083 or 2024.02."""
    if not np.any(seen % 1):
        return _read_as(from_parts(numbers), name, "years")
    months = np.floor(numbers * 12 + 0.25)
    if not trusted or len(np.unique(months[~np.isnan(months)])) < len(seen):
        return None
    if np.isin(np.round(seen % 1 * 100, 6), np.arange(1, 13)).all():
        months = np.floor(numbers) * 12 + np.round(numbers % 1 * 100) - 1
    return _read_as(from_parts(months // 12, months % 12 + 1), name, "years and months")


def _digits(
    name: str, numbers: np.ndarray, seen: np.ndarray, trusted: bool, options: Options
) -> Stamps | None:
    """A year's digits, and then those of a quarter, a month, a week, a day or a time."""
    if np.any(seen % 1):
        return None
    length = len(f"{seen[-1]:.0f}")
    # Years may be stacked on their months.
    least = seen[(seen < 1800) | (seen > 2200)].min(initial=seen[-1]) if length == 6 else seen[0]
    year = 10 ** (length - 4)
    if length > 14 or not 1800 * year <= least <= seen[-1] < 2200 * year:
        return None
    if length == 7 and trusted and np.all((seen - 1) % 1000 < 366):
        wall = from_parts(numbers // 1000) + from_seconds((numbers % 1000 - 1) * 86400)
        return _read_as(wall, name, "years and days of the year")
    # 20214 is a quarter only among others of its kind: alone, it is a day in 1955.
    quarters = length == 5 and trusted and len(seen) > 4 and np.all((seen - 1) % 10 < 4)
    if not quarters and length not in (6, 8, 10, 12, 14):
        return None
    cells = pa.array(numbers, from_pandas=True).cast(pa.int64(), safe=False)
    try:
        stamps = from_cells(Column(name, cells), options)
    except TsjaxError:
        if trusted or words.Hints(name).time:
            raise
        return None
    return stamps if stamps.unread.sum() <= np.isnan(numbers).sum() + 0.01 * len(numbers) else None


def _counts(name: str, numbers: np.ndarray, seen: np.ndarray, trusted: bool) -> Stamps | None:
    """Time counted from the start of Unix's calendar, or of a spreadsheet's."""
    if unit := _unix_unit(seen, trusted):
        wall = np.datetime64(0, "us") + from_seconds(numbers / _UNIX_UNITS[unit])
        return _read_as(wall, name, f"Unix time in {unit}, in UTC")
    if trusted and seen[0] >= (1e4 if words.Hints(name).date else 3e4) and seen[-1] < 8e4:
        wall = np.datetime64("1899-12-30", "us") + from_seconds(np.round(numbers * 86400))
        return _read_as(wall, name, "a spreadsheet's day numbers")
    return None


def _unix_unit(seen: np.ndarray, trusted: bool) -> str | None:
    """Size gives the unit away. Around 1970 and before it, only stamps on whole hours do."""
    units = {u: n for u, n in _UNIX_UNITS.items() if seen[0] / n > -6e10 and seen[-1] / n < 2e11}
    whole = [u for u, n in units.items() if not np.any(seen % (3600 * n))]
    # What starts at 0 is the time that has passed, and small numbers may be anything.
    if whole and len(seen) > 2 and (seen[0] < 0 and trusted if whole == ["seconds"] else seen[0]):
        return whole[-1]
    return next((u for u, n in units.items() if 1e8 <= middle(seen) / n < 4.2e9), None)
