"""The tables that come beside the data, such as each id's attributes and the inputs' future."""

import contextlib
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tsjax.data.new_ids import ids_of
from tsjax.data.panel import Panel
from tsjax.data.schema import Attributes
from tsjax.data.series import Series, reading_of
from tsjax.data.text import listing, plain_spelling, quoted
from tsjax.errors import TsjaxError
from tsjax.io import words
from tsjax.io.columns.numbers import is_number, read_numbers
from tsjax.io.formats import load_table
from tsjax.io.options import Options
from tsjax.io.read import read_like
from tsjax.io.rows import without_empty_rows, without_footer
from tsjax.io.table import Column, Table
from tsjax.io.time import dates
from tsjax.io.time.numeric import from_numbers


def read_table(
    source: Any,
    title: str,
    *,
    text: Collection[str] = (),
    dated: Collection[str] = (),
    numbers: Collection[str] = (),
) -> pd.DataFrame:
    """Any source that `read` takes, as a table with a type for each column, and every row kept.

    A column is float64 if each cell is blank or a number without a unit, and otherwise text.
    Blank cells are null. A named column is found in any case, and with spaces for `_`, or is
    passed over if the table lacks it.

    Args:
        source: A path, an open file or a table in memory.
        title: What to call it in a message, such as "the static table".
        text: Columns that stay text, as ids must.
        dated: Columns that must hold dates. They keep their time zone; offsets become UTC.
        numbers: Columns that the caller looks for, and checks to be numbers.
    """
    with _naming(title):
        table = _cells(source)
        header = {column.name for column in table.columns}
        names = {_key(name): name for name in (*text, *dated, *numbers) if name not in header}
        for column in table.columns:
            column.name = names.pop(_key(column.name), column.name)
        numeric = [c for c in table.columns if c.name not in (*text, *dated) and _is_numeric(c)]
        typed = read_numbers(Table(numeric, table.separator), Options(), [])
        return _frame(table, typed | {c.name: _stamps(c) for c in table.columns if c.name in dated})


def _cells(source: Any) -> Table:
    """Without empty rows, a total at the end, and columns that have neither a name nor cells."""
    table = without_empty_rows(without_footer(load_table(source, Options(side_table=True), []), []))
    unnamed = [column for column in table.columns if column.name.startswith("unnamed")]
    return table.without([column for column in unnamed if not column.sample(1)])


def _key(name: str) -> str:
    return name.lower().replace(" ", "_")


def _frame(table: Table, typed: dict[str, Any]) -> pd.DataFrame:
    """The other columns are text, with None for a blank."""
    return pd.DataFrame(
        {c.name: typed[c.name] if c.name in typed else _texts(c) for c in table.columns}
    )


def _texts(column: Column) -> np.ndarray:
    codes, labels = column.labels
    return np.array([label or None for label in labels], object)[codes]


@contextlib.contextmanager
def _naming(title: str) -> Iterator[None]:
    try:
        yield
    except TsjaxError as error:
        raise TsjaxError(f"In {title}: {error}") from error


def _is_numeric(column: Column) -> bool:
    if not column.is_text or column.plain_numbers() is not None:
        return not pa.types.is_timestamp(column.cells.type)
    cells = [cell for cell in column.distinct[1] if cell.lower() not in words.MISSING]
    return bool(cells) and all(is_number(c) and not re.search(r"[%a-zA-Z]$", c) for c in cells)


def _stamps(column: Column) -> pd.DatetimeIndex:
    if pa.types.is_timestamp(column.cells.type):
        return pd.DatetimeIndex(column.cells.to_pandas())
    stamps = from_numbers(column, True, Options()) or dates.from_cells(column, Options())
    if (unread := np.isnat(stamps.wall) & (column.texts() != "")).any():
        raise TsjaxError(
            f"{quoted(column.cells[unread.argmax()])} in the column {quoted(column.name)} is not "
            "a date like the others. Write them all like 2024-01-31."
        )
    return pd.DatetimeIndex(stamps.instants, tz=None if stamps.offsets is None else "UTC")


def read_attributes(source: Any, panel: Panel) -> Attributes:
    table = static_table(source, panel)
    return {str(name): column.dropna().to_dict() for name, column in table.items()}


def static_table(source: Any, panel: Panel) -> pd.DataFrame:
    """A table with a row for each id, indexed by the column that matches the data's ids."""
    ids = pd.unique(ids_of(panel))
    id_of = {plain_spelling(name): name for name in ids}
    with _naming("the static table"):
        cells = _cells(source)
    matches = {c: sum(plain_spelling(t) in id_of for t in c.labels[1]) for c in cells.columns}
    key = max(matches, key=matches.__getitem__)
    if not matches[key] or len(cells.columns) < 2:
        raise TsjaxError(
            f"The static table needs a column of the data's ids, such as {listing(ids, 3)}, and "
            f"columns of attributes. Its columns are {listing(c.name for c in cells.columns)}."
        )
    # Attributes are read as the data's inputs are, but words such as "true" stay categories.
    numeric = [c for c in cells.without([key]).columns if re.search(r"\d", "".join(c.sample()))]
    with _naming("the static table"):
        options = Options(inputs=tuple(column.name for column in numeric))
        numbers = read_numbers(Table(numeric, cells.separator), options, [])
    table = _frame(cells, numbers).replace([np.inf, -np.inf], np.nan).dropna(subset=key.name)
    table.index = pd.Index([id_of.get(plain_spelling(name), name) for name in table.pop(key.name)])
    if table.index.has_duplicates:
        twice = table.index[table.index.duplicated()][0]
        raise TsjaxError(f"The static table lists {quoted(twice)} twice. Give one row for each id.")
    return table.rename_axis(key.name)


def read_future(source: Any, series: Series, known: Sequence[str]) -> Series:
    """A table of future inputs, which is taken to be written as `series` was, and on its step."""
    if isinstance(source, Series):
        return source
    earlier = reading_of(series)
    alike = {name: earlier.get(name) for name in ("dayfirst", "decimal", "time", "id")}
    with _naming("the future table"):
        return read_like(source, alike, step=series.step, inputs=known or None)
