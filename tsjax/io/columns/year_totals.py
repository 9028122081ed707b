"""Rows for a whole year that are numbered like its periods: month 13 or 0, or quarter 5 or 0."""

import re

import numpy as np
import pandas as pd

from tsjax.data.text import counted, quoted
from tsjax.io.table import Column, Table

_YEAR_AND_NUMBER = re.compile(r"(1[89]\d\d|20\d\d)[-/ ]?(\d\d)")


def without_year_totals(table: Table, notes: list[str]) -> Table:
    """Some businesses do have 13 periods, so the column's name or the sums must agree."""
    year = next((c for c in table.columns if c.hints.part == "year"), None)
    for column in table.columns[:8]:
        if (labels := _years_and_numbers(column, year)) is None:
            continue
        years, numbers = labels
        seen = set(numbers[np.isfinite(numbers)])
        for count, period in ((12, "month"), (4, "quarter")):
            periods = set(range(1, count + 1))
            if not periods < seen or seen - periods not in ({0}, {count + 1}):
                continue
            totals = (numbers == 0) | (numbers == count + 1)
            named = period in column.hints.parts and 0 not in seen
            values = (c.plain_numbers() for c in table.columns if c not in (column, year))
            if named or any(_sums_up(cells, years, totals, count) for cells in values):
                notes.append(
                    f"Skipped {counted(int(totals.sum()), 'row')} for whole years, which "
                    f"{quoted(column.name)} numbers as {period} {min(seen - periods):.0f}."
                )
                return table.where(~totals)
    return table


def _years_and_numbers(column: Column, year: Column | None) -> tuple[np.ndarray, np.ndarray] | None:
    if year is not None and column.hints.part in ("month", "quarter", "period"):
        years, numbers = year.plain_numbers(), column.plain_numbers()
        return None if years is None or numbers is None else (years, numbers)
    if not len(column.cells) or not _YEAR_AND_NUMBER.fullmatch(str(column.cells[0].as_py())):
        return None
    codes, texts = column.distinct
    matches = map(_YEAR_AND_NUMBER.fullmatch, texts)
    pairs = np.array([match.groups() if match else ("nan", "nan") for match in matches], float)
    return pairs[codes, 0], pairs[codes, 1]


def _sums_up(values: np.ndarray | None, years: np.ndarray, totals: np.ndarray, count: int) -> bool:
    """Whether in most years those rows hold the sum of the others, or their mean."""
    if values is None or not np.nanmax(values, initial=-np.inf) > np.nanmin(values, initial=np.inf):
        return False
    whole, parts = (pd.Series(values[r]).groupby(years[r]).sum() for r in (totals, ~totals))
    ratios = (whole / parts).dropna()
    return max(np.mean(abs(ratios - 1) < 0.02), np.mean(abs(count * ratios - 1) < 0.002)) > 0.7
