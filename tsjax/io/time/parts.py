"""Stamps spread over columns of numbers: year, month, day, hour and so on."""

import re

import numpy as np
import pandas as pd

from tsjax.data.text import quoted
from tsjax.io import words
from tsjax.io.options import Options
from tsjax.io.table import Column, text_cells
from tsjax.io.time import dates, periods
from tsjax.io.time.regularity import gaps_within, regularity
from tsjax.io.time.stamps import Stamps, from_parts, from_seconds, with_century
from tsjax.io.time.text import parse_stamp

_NUMBER = re.compile(r"(?:[QqMmWwHh]|HE ?)?([0-9]{1,4}(?:\.[0-9]+)?)")
_IN_ORDER = {"year": (1700, 2100), "month": (1, 12), "day": (1, 31), "hour": (0, 24)}


def _part_columns(columns: list[Column]) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for column in columns:
        part = column.hints.part
        if part == "month" and "month" in parts and "hour" in parts:
            part = "minute"  # YY MM DD hh mm
        if part is not None:
            parts.setdefault(part, column)
    return parts


def _part(column: Column | None, low: int, high: int, whole: bool = True) -> np.ndarray | None:
    """A column's numbers, if nearly all its cells are such and within bounds."""
    if column is None or column.count > (3000 if whole else 100_000):
        return None
    codes, texts = column.distinct
    names = words.MONTHS if high == 12 else {}
    matches = ((text, _NUMBER.fullmatch(text.replace(",", "."))) for text in texts)
    numbers = np.array(
        [float(m[1]) if m else names.get(words.folded(t).rstrip("."), np.nan) for t, m in matches]
    )
    fits = (numbers >= low) & (numbers < high + 1) & ((numbers % 1 == 0) | (not whole))
    numbers = np.where(fits, numbers, np.nan)[codes]
    valid, written = np.isfinite(numbers).sum(), np.array([bool(text) for text in texts])[codes]
    footer = len(numbers) - np.isfinite(numbers)[::-1].argmax()
    filled = written.sum() if written[footer:].sum() > valid / 2 else written[:footer].sum()
    return numbers if valid and filled - valid <= max(0.02 * filled, min(2, filled // 6)) else None


def _parts_by_place(columns: list[Column], given: bool) -> dict[str, Column]:
    """Year, month, day and hour as the first columns, whatever they are called.

    Any small numbers could be these, so unless the columns were given or have no names, they
    must make a regular grid of some length.
    """
    parts, keys = {}, np.zeros(len(columns[0].cells))
    for (part, (low, high)), column in zip(_IN_ORDER.items(), columns, strict=False):
        numbers = _part(column, low, high)
        if numbers is None or (not given and (column.hints.group or column is columns[-1])):
            break
        parts[part], keys = column, 100 * keys + numbers
        if not given and pd.Index(keys).dropna().is_unique:
            many = len(keys) > 12 and "year" not in _part_columns(columns)
            return parts if many or columns[0].name == "column 1" else {}
    return parts if given else {}


def date_from_parts(columns: list[Column], options: Options) -> tuple[Stamps, list[Column]] | None:
    if len(columns) < 2:
        return None
    if dated := _from_named(_part_columns(columns), options):
        return dated
    given = options.time is not None
    parts = _parts_by_place(columns, given)
    if (dated := _from_named(parts, options)) is None:
        return None
    stamps, used = dated
    if "hour" in parts and (hour := _part(parts["hour"], 0, 24)) is not None:
        stamps, used = Stamps(stamps.wall + from_seconds(3600 * hour)), [*used, parts["hour"]]
    regular = regularity(gaps_within(stamps.ticks[~np.isnat(stamps.wall)])) >= 0.5
    return (stamps, used) if given or regular or columns[0].name == "column 1" else None


def _from_named(parts: dict[str, Column], options: Options) -> tuple[Stamps, list[Column]] | None:
    if len(parts) < 2 or "year" not in parts:
        return None
    notes: list[str] = []
    if (year := _part(parts["year"], 0, 2500)) is not None:
        year = with_century(year, notes)
    elif (year := _calendar_years(parts, options)) is not None:
        notes = ["Each fiscal year is taken to begin in the first of the years that it names."]
    else:
        return None
    if np.nanmin(year) < 1000:
        return None
    month = _part(parts.get("month"), 1, 12)
    day = _part(parts.get("day"), 1, 31)
    dekad = _part(parts.get("dekad"), 1, 36)
    day_of_year = "dayofyear" if "dayofyear" in parts or month is not None else "day"
    if month is not None and day is not None:
        wall, used = from_parts(year, month, day), ["month", "day"]
    elif (days := _part(parts.get(day_of_year), 1, 366, whole=False)) is not None:
        days = np.floor(days) if "hour" in parts else days
        wall = from_parts(year) + from_seconds(_seconds(days - 1, 86400))
        used = [day_of_year]
    elif dekad is not None:
        months = (dekad + 2) // 3 if month is None else month
        wall = from_parts(year, months, (dekad - 1) % 3 * 10 + 1)
        used = ["dekad"] if month is None else ["month", "dekad"]
    elif (week := _part(parts.get("week"), 0, 54)) is not None and np.nanmax(week) > 5:
        known = np.isfinite(year + week)
        codes, pairs = pd.factorize(np.where(known, 100 * year + week, 0).astype(int))
        reading = periods.weeks(pairs // 100, pairs % 100, parts["week"].name)
        wall, used, notes = reading.starts[codes], ["week"], [*notes, reading.note]
    elif month is not None:
        wall, used = from_parts(year, month), ["month"]
    elif (quarter := _part(parts.get("quarter"), 1, 4)) is not None:
        wall, used = from_parts(year, 3 * quarter - 2), ["quarter"]
    else:
        return _from_labels(year, parts, options)
    return Stamps(wall, notes=tuple(notes)), [parts[part] for part in ["year", *used]]


def _calendar_years(parts: dict[str, Column], options: Options) -> np.ndarray | None:
    """Each row's own year, from a fiscal one such as 2023/24 and its month, week or quarter."""
    column = parts["year"]
    inner = (_part(parts.get(p), 1, n) for p, n in (("month", 12), ("week", 53), ("quarter", 4)))
    number = next((numbers for numbers in inner if numbers is not None), None)
    stamps = map(parse_stamp, column.sample(5))
    if number is None or not all(s and s.day and s.day.span in ("year", "month") for s in stamps):
        return None
    wall = dates.from_cells(column, options).wall
    if np.any(np.isnat(wall) | (wall != wall.astype("datetime64[Y]"))):
        return None
    year = wall.astype("datetime64[Y]").astype(float) + 1970
    # The order of the rows shows where a fiscal year begins.
    moves = np.diff(year)
    firsts = np.r_[number[1:][moves == 1], number[:-1][moves == -1]]
    if not len(firsts) or np.mean(firsts == np.median(firsts)) < 0.6:
        return None
    return year + (number < np.median(firsts))


def _from_labels(
    year: np.ndarray, parts: dict[str, Column], options: Options
) -> tuple[Stamps, list[Column]] | None:
    """A year beside periods of any kind, such as M01 to M12 and Annual, read as one label."""
    column = parts.get("month") or parts.get("quarter") or parts.get("period")
    if column is None or not 1 < column.count <= 100:
        return None
    codes, texts = column.distinct
    codes, pairs = pd.factorize(np.nan_to_num(year).astype(int) * 100 + codes)
    labels = text_cells([f"{pair // 100} {texts[pair % 100]}" for pair in pairs])
    stamps = dates.from_cells(Column(column.name, labels), options).take(codes)
    return (stamps, [parts["year"], column]) if stamps.unread.mean() < 0.1 else None


def _seconds(numbers: np.ndarray, length: int) -> np.ndarray:
    """Fractions of hours or days, freed of their rounding: 0.17 hours is ten minutes."""
    minutes = numbers * length / 60
    slack = 0.31 if length == 3600 else 0.75
    on_minutes = not np.any(np.abs(minutes - np.round(minutes)) > slack)
    return 60 * np.round(minutes) if on_minutes else np.round(60 * minutes)


def time_from_parts(
    columns: list[Column], given: bool, notes: list[str]
) -> tuple[np.ndarray, list[Column]] | None:
    """Seconds since midnight from hour and minute columns, 13.5, 1330, or half-hour 1 to 48."""
    parts = _part_columns(columns)
    if "minute" not in parts and "month" in parts and parts["month"].name.lower().startswith("mm"):
        parts["minute"] = parts["month"]
    unnamed = (c for c in columns if given or (c.hints.step and not c.hints.part))
    column = parts.get("hour") or parts.get("period") or next(unnamed, None)
    if column is None or (hour := _part(column, 0, 2400, whole=False)) is None:
        return None
    name, top = quoted(column.name), np.nanmax(hour)
    if np.any(hour % 1 > 0):
        # 13.30 is 13:18 or 13:30, whichever steps more evenly. A duration does neither.
        readings = {"decimal hours": _seconds(hour, 3600)}
        if np.nanmax(hour % 1) < 0.595:
            readings["hours and minutes"] = hour // 1 * 3600 + np.round(hour % 1 * 100) * 60
        scores = {way: regularity(gaps_within(s[~np.isnan(s)])) for way, s in readings.items()}
        best = max(scores, key=scores.__getitem__)
        notes.append(f"{name} is read as {best}.")
        return (readings[best], [column]) if top <= 24 and (given or scores[best] >= 0.5) else None
    if top >= 100 and np.nanmax(hour % 100) < 60:
        return hour // 100 * 3600 + hour % 100 * 60, [column]
    if top > 25:
        if top not in (48, 50, 96, 100, 288) or np.nanmin(hour) != 1:
            return None
        length = 86400 // {50: 48, 100: 96}.get(int(top), int(top))
        notes.append(
            f"{name} counts periods of {length // 60} minutes, each stamped with its start."
        )
        return (hour - 1) * length, [column]
    seconds, used = hour * 3600, [column]
    for part, length in (("minute", 60), ("second", 1)):
        if (numbers := _part(parts.get(part), 0, 59)) is not None:
            seconds, used = seconds + numbers * length, [*used, parts[part]]
    if top >= 24:
        notes.append(f"{name} runs to 24, which is read as midnight at the end of the day.")
    return seconds, used
