"""Tables with time along the header: dates, or years or months with the other down a column."""

import itertools
import re

import numpy as np
import pyarrow as pa

from tsjax.data.text import listing, quoted
from tsjax.errors import TsjaxError
from tsjax.io import words
from tsjax.io.columns.numbers import is_number
from tsjax.io.options import option
from tsjax.io.table import Column, Table, text_cells
from tsjax.io.time.text import NUMERIC_DATE, parse_stamp

_YEAR = re.compile(r"(1[789]\d\d|20\d\d)(?:\.0)?( ?[-/\u2013] ?(?:\d\d|\d{4}))?")
_SUMMARY = re.compile(r"(?i)\W*((grand )?tot|sum|ann|av|mean|year|j-d|d-n|djf|mam|jja|son|half)")


def first_month(label: str) -> int | None:
    """The month, from 1, in which a period such as `Feb` or `Q3` begins."""
    label = words.folded(label).strip(" .")
    if match := re.fullmatch(r"(?:q|qtr|quarter) ?([1-4])", label):
        return 3 * int(match[1]) - 2
    return words.MONTHS.get(label)


def transposed(table: Table, notes: list[str]) -> Table | None:
    """The table turned, if its dates run along the header and each row is a series."""
    dated = [c for c in table.columns if (stamp := parse_stamp(c.name)) and stamp.day]
    dated = [c for c in dated if not is_number(c.name) or NUMERIC_DATE.fullmatch(c.name)]
    if len(dated) < max(4, 0.6 * len(table.columns)):
        return None
    others = table.without(dated).columns
    labels = [c for c in others if c.plain_numbers() is None or c.hints.group]
    names = [str(row + 1) for row in range(len(table))]
    for count in range(len(labels), 0, -1):
        cells = zip(*(column.cells.to_pylist() for column in labels[:count]), strict=True)
        joined = ["/".join(str(cell) for cell in row if cell) for row in cells]
        names = joined if all(joined) and len(set(joined)) == len(joined) else names
    notes.append("The dates run along the header, so each row is read as a series.")
    cells = pa.concat_arrays([c.cells.cast(pa.large_string()).fill_null("") for c in dated])
    cells = cells.take(np.arange(len(cells)).reshape(len(dated), -1).T.ravel())
    columns = [
        Column(name, cells[at * len(dated) :][: len(dated)]) for at, name in enumerate(names)
    ]
    return Table([Column("date", text_cells([c.name for c in dated])), *columns], table.separator)


def unstacked(table: Table, notes: list[str]) -> Table | None:
    """The table with a row for each period, if it is a grid of years and their periods."""
    years = [column for column in table.columns if _YEAR.fullmatch(column.name)]
    periods = [column for column in table.columns if first_month(column.name)]
    if not (across := years if len(years) > 1 else periods if len(periods) >= 4 else []):
        return None
    before, others = table.columns[: table.columns.index(across[0])], table.without(across).columns
    read = _months_down if across is years else _years_down
    down, labels = next(((c, own) for c in others if (own := read(c))), (None, []))
    rivals = others if across is years else before  # After the months, "Year" is their total.
    if down is None or any(c.hints.time for c in rivals if c is not down):
        return None
    rows = np.flatnonzero(list(map(bool, labels)))
    kept, names = list(filter(None, labels)), [column.name for column in across]
    if across is years:
        starts = _starts(names, kept, down.name)
    else:
        starts = _starts(kept, list(map(first_month, names)), "the header").T
    # Text before the values tells series apart. What stands after them sums them up.
    skipped = [column.name for column in table.without([*before, *across, down]).columns]
    skipped += np.delete(down.texts(), rows).tolist()
    notes.append("The table is a grid of years and their periods, and is read period by period.")
    if skipped:
        notes.append(f"Skipped {listing(skipped)}, which is no period of that grid.")
    ids = Table(before, table.separator).without([down])
    return _by_period(ids, across, rows, starts.ravel())


def _by_period(ids: Table, across: list[Column], rows: np.ndarray, starts: np.ndarray) -> Table:
    """A row for each cell. `starts` are the cells' months since the year 0, column by column."""
    order = np.argsort(starts, kind="stable")
    cells = pa.concat_arrays([c.cells.take(rows).cast(pa.large_string()) for c in across])
    stamps = pa.array((starts[order] - 1970 * 12).astype("M8[M]").astype("M8[us]"))
    repeated = [Column(c.name, c.cells.take(rows[order % len(rows)])) for c in ids.columns]
    values = Column("value", text_cells(cells.take(order).fill_null("")))
    return Table([*repeated, Column("date", stamps), values], ids.separator)


def _mostly(labels: list, texts: np.ndarray) -> list:
    """The labels, if the cells without one are few, or totals."""
    others = texts[[not label for label in labels]]
    strays = sum(not _SUMMARY.match(text) for text in others if text)
    return labels if 4 * strays <= sum(map(bool, labels)) > 0 else []


def _months_down(column: Column) -> list:
    if column.count > 40:
        return []
    texts, part = column.texts(), column.hints.part
    length = 1 if part == "month" else 3 if part == "quarter" else 0
    numbered = {str(n + 1): n * length + 1 for n in range(12 // length)} if length else {}
    labels = [first_month(text) or numbered.get(text.lstrip("0")) for text in texts]
    return _mostly(labels, texts) if len(set(labels) - {None}) >= 4 else []


def _years_down(column: Column) -> list:
    if column.count > 500:
        return []
    texts = column.texts()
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
