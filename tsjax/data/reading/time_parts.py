"""Stamps spread over columns of numbers: year, month, day, hour and so on."""

import re

import numpy as np

from tsjax.data.reading import dates, words
from tsjax.data.reading.dates import Stamps
from tsjax.data.reading.table import Column
from tsjax.data.text import quoted


def _part_columns(columns: list[Column]) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for column in columns:
        part = words.time_part(re.sub(r" \(\d+\)$", "", column.name))
        if part == "month" and "month" in parts and "hour" in parts:
            part = "minute"  # YY MM DD hh mm
        if part is not None:
            parts.setdefault(part, column)
    return parts


def _part(column: Column | None, low: int, high: int) -> np.ndarray | None:
    """A column's whole numbers, if nearly all its cells are such and within bounds."""
    if column is None or len(column.cells.unique()) > 3000:
        return None
    codes, texts = column.distinct
    names = words.MONTHS if high == 12 else {}
    numbers = np.full(len(texts), np.nan)
    for code, text in enumerate(texts):
        match = re.fullmatch(r"(?:[QqMmWwHh]|HE ?)?([0-9]{1,4})(?:[.,]0+)?", text)
        numbers[code] = (
            int(match[1]) if match else names.get(words.folded(text).rstrip("."), np.nan)
        )
    numbers = np.where((numbers >= low) & (numbers <= high), numbers, np.nan)[codes]
    filled = np.array([bool(text) for text in texts])[codes].sum()
    valid = np.isfinite(numbers).sum()
    return numbers if valid and filled - valid <= max(0.02 * filled, min(2, filled // 6)) else None


def _unnamed_parts(columns: list[Column]) -> dict[str, Column]:
    """Year, month and day at the start of rows without a header, as far as stamps repeat."""
    if [column.name for column in columns[:2]] != ["column 1", "column 2"]:
        return {}
    parts, keys = {}, np.zeros(len(columns[0].cells))
    bounds = {"year": (1700, 2100), "month": (1, 12), "day": (1, 31)}
    for (part, (low, high)), column in zip(bounds.items(), columns[:-1], strict=False):
        if (numbers := _part(column, low, high)) is None:
            break
        parts[part], keys = column, 100 * keys + numbers
        if len(np.unique(keys)) == len(keys):
            return parts
    return {}


def date_from_parts(columns: list[Column]) -> tuple[Stamps, list[Column]] | None:
    parts = _part_columns(columns) or _unnamed_parts(columns)
    if (year := _part(parts.get("year"), 0, 2500)) is None:
        return None
    year, notes = dates.with_century(year)
    if np.nanmin(year) < 1000:
        return None
    ones = np.ones(len(year))
    month = _part(parts.get("month"), 1, 12)
    day = _part(parts.get("day"), 1, 31)
    day_of_year = "dayofyear" if "dayofyear" in parts or month is not None else "day"
    if month is not None and day is not None:
        wall, used = dates.from_parts(year, month, day), ["month", "day"]
    elif (days := _part(parts.get(day_of_year), 1, 366)) is not None:
        wall = dates.from_parts(year, ones, ones) + dates.from_seconds((days - 1) * 86400)
        used = [day_of_year]
    elif (week := _part(parts.get("week"), 1, 53)) is not None and np.nanmax(week) > 5:
        fourth = dates.from_parts(year, ones, 4 * ones)  # always in the first ISO week
        weekday = (fourth.astype("datetime64[D]").astype(np.int64) + 3) % 7
        wall, used = fourth + dates.from_seconds((7 * (week - 1) - weekday) * 86400), ["week"]
        notes += ("Weeks are taken as ISO weeks, and stamped with their Monday.",)
    elif month is not None:
        wall, used = dates.from_parts(year, month, ones), ["month"]
    elif (quarter := _part(parts.get("quarter"), 1, 4)) is not None:
        wall, used = dates.from_parts(year, 3 * quarter - 2, ones), ["quarter"]
    else:
        return None
    return Stamps(wall, notes=notes), [parts[part] for part in ["year", *used]]


def time_from_parts(
    columns: list[Column], given: bool
) -> tuple[np.ndarray, list[Column], tuple[str, ...]] | None:
    """Seconds since midnight from hour and minute columns, from 1330, or from half-hour 1 to 48."""
    parts = _part_columns(columns)
    if "minute" not in parts and "month" in parts and parts["month"].name.lower().startswith("mm"):
        parts["minute"] = parts["month"]
    unnamed = (
        c for c in columns if given or (words.names_step(c.name) and not words.time_part(c.name))
    )
    column = parts.get("hour") or parts.get("period") or next(unnamed, None)
    if column is None or (hour := _part(column, 0, 2400)) is None:
        return None
    name, top = quoted(column.name), np.nanmax(hour)
    if top >= 100 and np.nanmax(hour % 100) < 60:
        return hour // 100 * 3600 + hour % 100 * 60, [column], ()
    if top > 25:
        if top not in (48, 50, 96, 100, 288) or np.nanmin(hour) != 1:
            return None
        length = 86400 // {50: 48, 100: 96}.get(int(top), int(top))
        note = f"{name} counts periods of {length // 60} minutes, each stamped with its start."
        return (hour - 1) * length, [column], (note,)
    seconds, used = hour * 3600, [column]
    for part, length in (("minute", 60), ("second", 1)):
        if (numbers := _part(parts.get(part), 0, 59)) is not None:
            seconds, used = seconds + numbers * length, [*used, parts[part]]
    notes = (f"{name} runs to 24, which is read as midnight at the end of the day.",)
    return seconds, used, notes if top >= 24 else ()
