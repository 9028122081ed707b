"""The stages of reading, in order."""

import contextlib
import dataclasses
import datetime
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from tsjax.data.names import among, places_in
from tsjax.data.panel import Panel
from tsjax.data.series import Series, as_series
from tsjax.data.text import listing, printable, quoted
from tsjax.errors import TsjaxError
from tsjax.io.columns.channels import find_channels
from tsjax.io.columns.crosstabs import transposed, unstacked
from tsjax.io.columns.ids import Rows, find_ids
from tsjax.io.columns.year_totals import without_year_totals
from tsjax.io.formats import is_file, load_table
from tsjax.io.formats.folders import is_many
from tsjax.io.grid.assembly import assemble
from tsjax.io.grid.entries import Entries
from tsjax.io.grid.undated import settle_undated
from tsjax.io.options import COUNT_ADVICE, READ_OPTIONS, Options, option
from tsjax.io.rows import stamped_rows, without_footer
from tsjax.io.table import Table
from tsjax.io.time.find import find_time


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
            a folder of Parquet files, a pattern such as `sales/*.csv`,
            a table of pandas, Polars or Arrow, or an array of `[rows]` or `[rows, channels]`.
            Of a Dask DataFrame it reads a sample of the series, but `forecast` covers them all.
        time: The column, or columns, that hold the time. False: take the rows as they come.
        id: The column, or columns, that tell a long table's series apart. False: it is wide.
        columns: The columns of values to keep, or series by the names that they get.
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
    return read_like(**locals(), earlier={})


def read_like(source: Any, earlier: Mapping[str, Any], **given: Any) -> Series:
    """`read`, with the options of an `earlier` table wherever they fit and none is `given`."""
    options = _options(earlier, given)
    notes: list[str] = []
    with _blaming(options, "separator", "header", "encoding", "sheet"):
        source = source.to_frame() if isinstance(source, Series) else source
        tables = [load_table(source, options, notes)]
    with _blaming(options, *set(READ_OPTIONS) - {"time", "inputs"}):
        panel = _read(tables.pop(), options, notes, is_file(source))  # which frees the cells early
    return as_series(panel, name=name_of(source), notes=tuple(dict.fromkeys(notes)))


@contextlib.contextmanager
def _blaming(options: Options, *names: str) -> Iterator[None]:
    """Let an error say which of these options the user did not give, but an earlier table."""
    try:
        yield
    except TsjaxError as error:
        blamed = set(names) & set(options.remembered)
        given = [
            f"{name}={value!r:.60}" for name, value in options.given().items() if name in blamed
        ]
        if not given:
            raise
        raise TsjaxError(
            f"{error} The table was read as the model's was ({printable(', '.join(given))}). "
            "A flag, or tsjax.read in Python, reads it another way."
        ) from error


def keys_of(table: Table, earlier: Mapping[str, Any], **given: Any) -> dict[str, Any]:
    """The options that `read_like` would use, with the time and ids that it would find."""
    options = _fitting(_options(earlier, given), table)
    table, rows, time = _timed(table, options, [], is_file=False)
    located = {"time": time, "id": find_ids(table, rows).columns}
    return options.given() | {role: names for role, names in located.items() if names}


def _options(earlier: Mapping[str, Any], given: Mapping[str, Any]) -> Options:
    given = {name: value for name, value in given.items() if value is not None}
    earlier = {k: value for k, value in earlier.items() if k not in given and value is not None}
    return Options.checked(**earlier, **given, remembered=tuple(earlier))


def name_of(source: Any) -> str:
    if not isinstance(source, str | os.PathLike):
        return "series"
    path = Path(os.path.abspath(source))  # noqa: PTH100
    plain = (p for p in (path, *path.parents) if not is_many(p) or p.is_dir())
    return re.sub(r"(?<=.)\.\w{1,7}(\.(gz|bz2|xz|zst|zip))?$", "", next(plain).name)


def _read(table: Table, options: Options, notes: list[str], is_file: bool) -> Panel:
    options, header = _fitting(options, table), [column.name for column in table.columns]
    reading = options.given()
    # Names that are not the file's own are of series, which are known only at the end.
    wanted = () if set(options.columns or ()) <= set(header) else options.columns
    options = dataclasses.replace(options, columns=None) if wanted else options

    table, rows, time = _timed(table, options, notes, is_file)
    stamps, options = rows.stamps, rows.options
    ids = find_ids(table, rows)
    values, categories = find_channels(table.without(table.named(ids.columns)), rows)
    del table, rows
    pa.default_memory_pool().release_unused()  # NumPy cannot reuse what Arrow keeps

    if stamps is None or not stamps.dated:
        stamps = settle_undated(stamps, "".join(time), ids.codes, options, notes)
    elif options.start is not None and "start" not in options.remembered:
        raise TsjaxError(
            f"The rows have dates in {quoted(time[0])}. Leave out {option('start')}, or ignore "
            "the dates with --undated (time=False in Python)."
        )
    elif set(time) <= set(header):
        reading["time"] = time
    reading |= {"id": ids.columns} if ids.columns else {}
    panel = assemble(Entries(stamps, ids.codes, values, categories, options, notes), ids)
    panel = panel.replace(reading=reading)
    return _selected(panel, wanted, header, options) if wanted else panel


def _fitting(options: Options, table: Table) -> Options:
    """Without the remembered names of columns that this table lacks. Given ones must be there."""
    header = {column.name for column in table.columns}
    for role in ("time", "id", "inputs"):
        names = getattr(options, role) or ()
        if role in options.remembered and not header.issuperset(names):
            kept = tuple(filter(header.__contains__, names)) if role == "inputs" else ()
            setattr(options, role, kept or None)
        table.named(getattr(options, role) or ())
    return options


def _timed(
    table: Table, options: Options, notes: list[str], is_file: bool
) -> tuple[Table, Rows, list[str]]:
    """The other columns of the rows that have a time, those rows, and the time's columns."""
    if options.time is None and not options.columns and not options.inputs:
        table = unstacked(table, notes) or table
    if options.time != ():
        table = without_year_totals(table, notes)
    located = find_time(table, options)
    if located is None and options.time is None and (turned := transposed(table, notes)):
        table, options = turned, dataclasses.replace(options, id=())
        located = find_time(Table(table.columns[:2]), options)
    if located is None:
        table = without_footer(table, notes) if is_file else table
        return table, Rows(len(table), None, [], options, notes), []
    stamps, used = located
    leading = [column.name for column in table.columns[: table.columns.index(used[0])]]
    table, stamps = stamped_rows(table, stamps, used, notes)
    if not table.columns and options.duplicates != "count":
        raise TsjaxError(
            f"The table has a time column and nothing else. Add a column of values. {COUNT_ADVICE}"
        )
    return table, Rows(len(stamps.wall), stamps, leading, options, notes), [c.name for c in used]


def _selected(panel: Panel, wanted: Sequence[str], header: list[str], options: Options) -> Panel:
    """The series with these names, ids or columns, in that order, and the inputs of their ids."""
    ids = np.full(len(panel), "") if panel.ids is None else panel.ids
    labels = [panel.names, ids, panel.columns]
    absent = [name for name in wanted if not any(name in own for own in labels)]
    if absent and "columns" not in options.remembered:
        raise TsjaxError(
            f"There is no column {listing(absent)}. The columns are {listing(header, 30)}, and "
            f"the series {listing(panel.names)}."
        )
    ranks = np.max([places_in(wanted, own) for own in labels], axis=0)
    if not len(chosen := np.flatnonzero(ranks >= 0)):
        return panel
    inputs = among(panel.columns, options.inputs or ()) & among(ids, ids[chosen]) & (ranks < 0)
    in_order = chosen[ranks[chosen].argsort(kind="stable")]
    return panel.take(np.append(in_order, np.flatnonzero(inputs)))
