"""From any source to a `Table` of cells. A file's content decides its format, never its name."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

from tsjax.errors import TsjaxError
from tsjax.io.formats import delimited, json, npy, parquet, workbook
from tsjax.io.formats.files import File, open_file
from tsjax.io.formats.memory import from_memory
from tsjax.io.options import Options
from tsjax.io.table import Table


class Format(NamedTuple):
    """`sniff` says whether a file is in this format. `load` gives a `Table` or a data frame."""

    sniff: Callable[[File], bool]
    load: Callable[[File], Any]


# The first that fits is taken. Those that read `File.data` stand before those that read its text.
FORMATS = (
    Format(workbook.sniff, workbook.load),
    Format(parquet.sniff, parquet.load),
    Format(npy.sniff, npy.load),
    Format(json.sniff, json.load),
    Format(delimited.sniff, delimited.load),
)


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or callable(getattr(type(source), "read", None))


def load_table(source: Any, options: Options, notes: list[str]) -> Table:
    """The cells of a path, an open file, or a table or array in memory."""
    if is_file(source):
        file = open_file(source, options, notes)
        if (load := next((load for sniff, load in FORMATS if sniff(file)), None)) is None:
            raise TsjaxError("The file holds HTML or XML, not a table. Save the table as CSV.")
        source = load(file)
    table = source if isinstance(source, Table) else from_memory(source, notes)
    if not len(table):
        raise TsjaxError("The table is empty. Give one with at least one row and one column.")
    return table
