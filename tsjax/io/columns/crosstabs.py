"""Tables with the years along one side, and the months or quarters along the other."""

import itertools
import re

import numpy as np
import pyarrow as pa

from tsjax.data.text import listing, quoted
from tsjax.errors import TsjaxError
from tsjax.io import words
from tsjax.io.options import option
from tsjax.io.table import Column, Table, text_cells

_YEAR = re.compile(r"(1[789]\d\d|20\d\d)(?:\.0)?( ?[-/\u2013] ?(?:\d\d|\d{4}))?")
_SUMMARY = re.compile(r"(?i)\W*((grand )?tot|sum|ann|av|mean|year|j-d|d-n|djf|mam|jja|son|half)")


def first_month(label: str) -> int | None:
    """The month, from 1, in which a period such as `Feb` or `Q3` begins."""
    label = words.folded(label).strip(" .")
    if match := re.fullmatch(r"(?:q|qtr|quarter) ?([1-4])", label):
        return 3 * int(match[1]) - 2
    return words.MONTHS.get(label)


def unstacked(table: Table, notes: list[str]) -> Table | None:
    """The table with a row for each period, if it is a grid of years and their periods."""
    years = [column for column in table.columns if _YEAR.fullmatch(column.name)]
    periods = [column for column in table.columns if first_month(column.name)]
    across = years if len(years) > 1 else periods if len(periods) >= 4 else []
    before = table.columns[: table.columns.index(across[0])] if across else []
    others = table.without(across).columns if across else []
    read = _months_down if across is years else _years_down
    down, labels = next(((c, found) for c in others if (found := read(c))), (None, []))
    rivals = others if across is years else before  # After the months, "Year" is their total.
    if down is None or any(words.names_time(c.name) for c in rivals if c is not down):
        return None
    rows = np.flatnonzero([label is not None for label in labels])
    kept = [labels[row] for row in rows]
    if across is years:
        starts = _starts([c.name for c in across], kept, down.name)
    else:
        starts = _starts(kept, [first_month(c.name) for c in across], "the header").T
    # Text before the values tells series apart. What stands after them sums them up.
    ids = [column for column in before if column is not down]
    beside = [column.name for column in table.without([*before, *across, down]).columns]
    cells = pa.concat_arrays([c.cells.take(rows).cast(pa.large_string()) for c in across])
    order = np.argsort(starts.ravel(), kind="stable")
    stamps = pa.array((starts.ravel()[order] - 1970 * 12).astype("M8[M]").astype("M8[us]"))
    notes.append("The table is a grid of years and their periods, and is read period by period.")
    if beside or len(rows) < len(labels):
        skipped = [*beside, *(str(c) for c, k in zip(down.cells, labels, strict=True) if not k)]
        notes.append(f"Skipped {listing(skipped)}, which is no period of that grid.")
    repeated = [Column(c.name, c.cells.take(rows[order % len(rows)])) for c in ids]
    values = Column("value", text_cells(cells.take(order).fill_null("")))
    return Table([*repeated, Column("date", stamps), values], table.separator)


def _texts(column: Column) -> list[str]:
    codes, texts = column.distinct
    return [texts[code] for code in codes]


def _mostly(labels: list, texts: list[str]) -> list:
    """The labels, if the cells without one are few, or totals."""
    strays = sum(
        not label and bool(text) and not _SUMMARY.match(text)
        for label, text in zip(labels, texts, strict=True)
    )
    return labels if 4 * strays <= sum(map(bool, labels)) > 0 else []


def _months_down(column: Column) -> list:
    if column.count > 40:
        return []
    texts, length = (
        _texts(column),
        {"month": 1, "quarter": 3}.get(words.time_part(column.name) or ""),
    )
    numbered = {str(n + 1): n * length + 1 for n in range(12 // length)} if length else {}
    labels = [first_month(text) or numbered.get(text.lstrip("0")) for text in texts]
    return _mostly(labels, texts) if len(set(labels) - {None}) >= 4 else []


def _years_down(column: Column) -> list:
    if column.count > 500:
        return []
    texts = _texts(column)
    return _mostly([text if _YEAR.fullmatch(text) else None for text in texts], texts)


def _starts(years: list[str], months: list, where: str) -> np.ndarray:
    """`[years, months]`, in months since the year 0. A fiscal year begins with the first."""
    matches = [match for year in years if (match := _YEAR.fullmatch(year))]
    order = list(dict.fromkeys(months))
    turns = sum(later < earlier for earlier, later in itertools.pairwise(order))
    wraps = turns == 1 and order[-1] < order[0]
    if wraps and not all(match[2] for match in matches):
        raise TsjaxError(
            f"The periods in {quoted(where)} do not start in January, so {quoted(years[0])} could "
            "be the year in which they begin or end. Write the years like 2023/24, or take the "
            f"table as it is with {option('time')}."
        )
    within = np.array(months) - 1 + 12 * (wraps & (np.array(months) < order[0]))
    return 12 * np.array([int(match[1]) for match in matches])[:, None] + within
