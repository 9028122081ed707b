"""From any source to a `Table` of cells. A file's content decides its format, never its name."""

import os
from typing import Any

import pyarrow as pa

from tsjax.data.text import printable
from tsjax.errors import TsjaxError
from tsjax.io.formats import delimited, json, npy, parquet, workbook
from tsjax.io.formats.files import open_file
from tsjax.io.formats.folders import common_schema, is_many, list_parts
from tsjax.io.formats.memory import from_memory
from tsjax.io.options import Options, check_size
from tsjax.io.table import Table

# Each has `sniff(file)`, which says whether a file is in its format, and `load(file)`. The first
# that fits is taken. Those that read `File.data` stand before those that read its text.
FORMATS: tuple[Any, ...] = (workbook, parquet, npy, json, delimited)


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or callable(getattr(type(source), "read", None))


def load_table(source: Any, options: Options, notes: list[str]) -> Table:
    """The cells of a file, a folder, a pattern, or a table or array in memory."""
    if is_many(source):
        source = _load_many(source, options, notes)
    elif is_file(source):
        source = _load_file(source, options, notes)
    table = source if isinstance(source, Table) else from_memory(source, notes)
    if not len(table):
        raise TsjaxError("The table is empty. Give one with at least one row and one column.")
    return table


def _load_file(source: Any, options: Options, notes: list[str]) -> Any:
    file = open_file(source, options, notes)
    for kind in FORMATS:
        if kind.sniff(file):
            return kind.load(file)
    raise TsjaxError("The file holds HTML or XML, not a table. Save the table as CSV.")


def _load_many(source: Any, options: Options, notes: list[str]) -> Table:
    parts, tables, rows, separator = list_parts(source, notes), [], 0, None
    for part in parts:
        try:
            loaded = _load_file(part.path, options, notes)
            if not isinstance(loaded, pa.Table):
                cells = load_table(loaded, options, notes)
                loaded = pa.table({column.name: column.cells for column in cells.columns})
                separator = cells.separator
        except TsjaxError as error:
            raise TsjaxError(f"In {printable(str(part.path))}: {error}") from error
        tables.append(part.completed(loaded))
        check_size(rows := rows + len(loaded), loaded.num_columns)
    schema = common_schema(parts, [table.schema for table in tables])
    whole = pa.concat_tables(table.select(schema.names).cast(schema, False) for table in tables)
    del tables
    return Table(from_memory(whole, notes, parts[0].keys).columns, separator)
