"""The stages of reading, in order."""

import dataclasses
import datetime
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsjax.data.panel import Panel
from tsjax.data.series import Series, as_series
from tsjax.data.text import counted, listing, quoted
from tsjax.errors import TsjaxError
from tsjax.io.columns.channels import find_channels
from tsjax.io.columns.crosstabs import transposed, unstacked
from tsjax.io.columns.ids import Rows, find_ids
from tsjax.io.columns.year_totals import without_year_totals
from tsjax.io.formats import is_file, load_table
from tsjax.io.grid.assembly import assemble
from tsjax.io.grid.undated import settle_undated
from tsjax.io.options import COUNT_ADVICE, Options, option
from tsjax.io.table import Column, Table
from tsjax.io.time.find import find_time
from tsjax.io.time.stamps import Stamps


def read(
    source: Any,
    *,
    time: str | Sequence[str] | Literal[False] | None = None,
    id: str | Sequence[str] | Literal[False] | None = None,
    columns: str | Sequence[str] | None = None,
    step: str | None = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    duplicates: Literal["mean", "sum", "first", "last", "count"] | None = None,
    separator: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    absent: Literal["missing", "zero"] | None = None,
    start: str | datetime.date | None = None,
    inputs: str | Sequence[str] | None = None,
) -> Series:
    """Read a table, wide or long, onto a regular grid of time.

    Whatever is not given is inferred. Each repair is listed in the result's `notes`, and what is
    truly ambiguous raises a `TsjaxError` that names the option to set.

    Args:
        source: A path or an open file (CSV, TSV or JSON, also compressed; Parquet; Excel; `.npy`),
            a table of pandas, Polars or Arrow, or an array of `[rows]` or `[rows, channels]`.
        time: The column, or columns, that hold the time. False: take the rows as they come.
        id: The column, or columns, that tell a long table's series apart. False: it is wide.
        columns: The columns of values to keep.
        step: A pandas frequency. Finer rows are merged, and no closures are inferred.
        dayfirst: Whether 01/02/2024 is the first of February.
        decimal: The decimal mark.
        missing: The numbers or words that mean "missing". No number is then guessed to be one.
        duplicates: How to merge rows that fall on one step. By default a few are averaged.
            "count" gives their number, for a log of events.
        separator: The character between the cells of a text file.
        header: The row with the column names, counted from 1; 0 when there is none.
        encoding: The encoding of a text file.
        sheet: A workbook's sheet, by name or counted from 1.
        absent: What a step without a row means. By default it is missing, or 0 if rows are summed
            or counted. With "zero", every series runs to the table's last date.
        start: The first stamp of undated rows. It needs `step`.
        inputs: Columns that are kept, whatever they hold, to help forecast the others. Flags
            become 0 and 1, and text becomes codes in the order of its sorted labels.

    >>> import io
    >>> series = read(io.StringIO("Tag;Last\\n30.01.2024;1,5\\n31.01.2024;2\\n02.02.2024;2,5"))
    >>> series.step, series.values[:, 0].tolist()
    ('D', [1.5, 2.0, nan, 2.5])
    """
    options = Options.checked(**{key: value for key, value in locals().items() if key != "source"})
    notes: list[str] = []
    is_path = isinstance(source, str | os.PathLike)
    if isinstance(source, Series):
        source = source.to_frame()
    panel = _interpret(source, options, notes)
    name = Path(source).name if is_path else "series"
    name = re.sub(r"(?<=.)\.\w{1,7}(\.(gz|bz2|xz|zst|zip))?$", "", name)
    return as_series(panel, name=name, notes=tuple(dict.fromkeys(notes)))


def _interpret(source: Any, options: Options, notes: list[str]) -> Panel:
    table = load_table(source, options, notes)
    for names in (options.time, options.id, options.columns, options.inputs):
        table.named(names or ())
    if options.time is None and not options.columns and not options.inputs:
        table = unstacked(table, notes) or table
    if options.time != ():
        table = without_year_totals(table, notes)
    found = find_time(table, options)
    if found is None and options.time is None and (turned := transposed(table, notes)):
        table, options = turned, dataclasses.replace(options, id=())
        found = find_time(Table(table.columns[:2]), options)
    stamps, leading, time_name, rows = None, [], "", len(table)
    if found is not None:
        time_name = found[1][0].name
        leading = [c.name for c in table.columns[: table.columns.index(found[1][0])]]
        table, stamps = _stamped_rows(table, *found, notes)
        rows = len(stamps.wall)
    elif is_file(source):
        table = _without_footer(table, notes)
        rows = len(table)
    del found  # the text of the time columns is large
    if not table.columns and options.duplicates != "count":
        raise TsjaxError(
            f"The table has a time column and nothing else. Add a column of values. {COUNT_ADVICE}"
        )

    known = Rows(rows, stamps, leading, options, notes)
    ids = find_ids(table, known)
    channels = find_channels(table.without(table.named(ids.columns)), known)
    del table, known
    pa.default_memory_pool().release_unused()  # NumPy cannot reuse what Arrow keeps
    if stamps is None or not stamps.dated:
        stamps = settle_undated(stamps, time_name, ids.codes, options, notes)
    elif options.start is not None:
        raise TsjaxError(
            f"The rows have dates in {quoted(time_name)}. Leave out {option('start')}, or ignore "
            "the dates with --undated (time=False in Python)."
        )
    return assemble(channels, stamps, ids, options, notes)


def without_empty_rows(table: Table) -> Table:
    return table.where(~_empty_rows(table))


def _empty_rows(table: Table) -> np.ndarray:
    empty = np.ones(len(table), bool)
    for column in table.columns:
        cells = column.cells
        # Stray separators are all that some "empty" rows hold.
        blank = pc.equal(pc.utf8_trim(cells, ",;"), "") if column.is_text else cells.is_null()
        empty &= blank.to_numpy(zero_copy_only=False)
        if not empty.any():
            break
    return empty


def _stamped_rows(
    table: Table, stamps: Stamps, used: list[Column], notes: list[str]
) -> tuple[Table, Stamps]:
    """The rows that have a stamp, without the columns that it came from."""
    notes += stamps.notes
    stamped = ~np.isnan(stamps.wall)
    empty = _empty_rows(table)
    if empty.any():
        notes.append(f"Skipped {counted(int(empty.sum()), 'empty row')}.")
    if (unread := stamps.unread & ~empty).any():
        texts = [
            " ".join(str(column.cells[row].as_py() or "") for column in used).strip()
            for row in np.flatnonzero(unread)[:50]
        ]
        examples = listing(dict.fromkeys(text or "(empty)" for text in texts), 3)
        # Totals and footnotes below the table are no fault in its dates.
        inside = unread[: len(stamped) - stamped[::-1].argmax()].sum()
        if inside > max(2, 0.1 * stamped.sum()) or not stamped.any():
            raise TsjaxError(
                f"{unread.sum():,} of {(~empty).sum():,} rows have no readable time in "
                f"{listing(column.name for column in used)}, such as {examples}. Mend them, or "
                f"name other columns with {option('time')}."
            )
        count = counted(int(unread.sum()), "row")
        notes.append(f"Skipped {count} without a readable time, such as {examples}.")
    return table.without(used).where(stamped), stamps if stamped.all() else stamps.take(stamped)


def _without_footer(table: Table, notes: list[str]) -> Table:
    """Undated rows, less the empty ones and the total at the end."""
    filled = np.flatnonzero(~_empty_rows(table))
    end = int(filled[-1]) + 1 if len(filled) else len(table)
    first = str(table.columns[0].cells[end - 1].as_py())
    if end > 1 and re.fullmatch(r"(grand )?totals?:?|sum(me)?:?", first, re.IGNORECASE):
        end -= 1
    if end < len(table):
        notes.append(f"Skipped {counted(len(table) - end, 'row')} of totals or nothing at the end.")
    return table.where(np.arange(len(table)) < end)
