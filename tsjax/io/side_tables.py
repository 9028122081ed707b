"""The tables that come beside the data, such as each id's attributes and the inputs' future."""

import contextlib
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tsjax.data.clocks import ticks_of
from tsjax.data.names import among
from tsjax.data.panel import Panel
from tsjax.data.schema import Attributes, Schema
from tsjax.data.series import Series, reading_of
from tsjax.data.text import listing, plain_spelling, quoted
from tsjax.errors import TsjaxError
from tsjax.io import words
from tsjax.io.columns.numbers import is_number, read_numbers
from tsjax.io.formats import load_table
from tsjax.io.options import Options
from tsjax.io.read import read_like
from tsjax.io.rows import without_empty_rows
from tsjax.io.table import Column, Table
from tsjax.io.time import dates
from tsjax.io.time.numeric import from_numbers


def read_table(
    source: Any,
    title: str,
    *,
    text: Collection[str] = (),
    dated: Collection[str] = (),
    **options: Any,
) -> pd.DataFrame:
    """Any source that `read` takes, as a table with a type for each column, and every row kept.

    A column is float64 if each cell is blank or a number without a unit, and otherwise text.
    Blank cells are null. Names in `text` and `dated` that the table lacks are passed over.

    Args:
        source: A path, an open file or a table in memory.
        title: What to call it in a message, such as "the static table".
        text: Columns that stay text, as ids must.
        dated: Columns that must hold dates. They keep their time zone; offsets become UTC.
        options: Those of `read` that say how cells are written, such as `dayfirst`.
    """
    with _naming(title):
        checked = Options.checked(**options, side_table=True)
        table = without_empty_rows(load_table(source, checked, []))
        numeric = [c for c in table.columns if c.name not in (*text, *dated) and _is_numeric(c)]
        numbers = read_numbers(Table(numeric, table.separator), checked, [])
        stamps = {c.name: _stamps(c, checked) for c in table.columns if c.name in dated}
        typed = numbers | stamps
        return pd.DataFrame(
            {c.name: typed[c.name] if c.name in typed else _texts(c) for c in table.columns}
        )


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


def _texts(column: Column) -> np.ndarray:
    codes, labels = column.labels
    return np.array([label or None for label in labels], object)[codes]


def _stamps(column: Column, options: Options) -> pd.DatetimeIndex:
    if pa.types.is_timestamp(column.cells.type):
        return pd.DatetimeIndex(column.cells.to_pandas())
    stamps = from_numbers(column, True, options) or dates.from_text(column, options)
    if (unread := np.isnat(stamps.wall) & pd.notna(_texts(column))).any():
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
    ids = pd.unique(np.asarray(panel.names if panel.ids is None else panel.ids, object))
    id_of = {plain_spelling(name): name for name in ids}
    with _naming("the static table"):
        cells = without_empty_rows(load_table(source, Options(side_table=True), []))
    matches = {c: sum(plain_spelling(t) in id_of for t in c.labels[1]) for c in cells.columns}
    key = max(matches, key=matches.__getitem__)
    if not matches[key] or len(cells.columns) < 2:
        raise TsjaxError(
            f"The static table needs a column of the data's ids, such as {listing(ids, 3)}, and "
            f"columns of attributes. Its columns are {listing(c.name for c in cells.columns)}."
        )
    table = read_table(cells, "the static table", text=[key.name]).dropna(subset=key.name)
    table.index = pd.Index([id_of.get(plain_spelling(name), name) for name in table.pop(key.name)])
    if table.index.has_duplicates:
        twice = table.index[table.index.duplicated()][0]
        raise TsjaxError(f"The static table lists {quoted(twice)} twice. Give one row for each id.")
    return table.rename_axis(key.name)


def read_future(source: Any, series: Series, known: Sequence[str]) -> Series:
    """A table of future inputs, which is taken to be written as `series` was, and on its step."""
    if isinstance(source, Series):
        return source
    alike = {
        k: v for k, v in reading_of(series).items() if k in ("dayfirst", "decimal", "time", "id")
    }
    with _naming("the future table"):
        return read_like(source, alike, step=series.step, inputs=known or None)


def with_future(panel: Panel, schema: Schema, future: Panel) -> Panel:
    """Put a future table's values into the known inputs, on the steps after each last value."""
    if not schema.known or panel.inputs is None:
        raise TsjaxError("A future table needs known inputs. Name its columns with --known.")
    if absent := [name for name in schema.known if name not in future.columns]:
        raise TsjaxError(
            f"The future table has no values for the known column {listing(absent)}. Add them, or "
            "name the column with --past if its future is not known."
        )
    sources, categories = _matched(panel, future), dict(panel.categories)
    for place, column in enumerate(schema.known):
        holders = np.flatnonzero(future.columns == column)
        found = pd.Index(_ids(future)[holders]).get_indexer(sources)
        served = np.flatnonzero(found >= 0)
        served, given = _still_ahead(panel, served, future.take(holders[found[served]]))
        if not len(served):
            continue
        panel, cells = _cells_for(panel, served, given)
        assert panel.inputs is not None
        panel.inputs[place, cells] = _recoded(given.values, column, future, categories)
    return panel.replace(categories=categories)


def _still_ahead(panel: Panel, served: np.ndarray, given: Panel) -> tuple[np.ndarray, Panel]:
    """Without the rows that the data has reached since the table was written."""
    if not len(served):
        return served, given
    stamps = ticks_of(_naive(given.stamps, panel.stamps))
    if panel.step is None and not stamps[given.first_places].any():  # Nothing numbers its rows.
        return served, given
    own = panel.observed_span()[1][served]
    edge = panel.cut(own - 1, own + 1, served)
    last, following = ticks_of(_naive(edge.stamps))[edge.places].reshape(-1, 2).T
    newest = ticks_of(_naive(pd.Index([panel.newest()])))
    reached = np.where(stamps[given.first_places] <= following, last, newest)
    past = given.total(stamps[given.places] <= reached[given.owners]).astype(int)
    left = np.flatnonzero(past < given.lengths)
    return served[left], given.cut(past[left], given.lengths[left], left)


def _cells_for(panel: Panel, served: np.ndarray, given: Panel) -> tuple[Panel, np.ndarray]:
    """A copy of the panel that is long enough, and its cell for each of the future table's.

    A series' future starts after its own last value or, if that is missing, after the newest.
    """
    own = panel.observed_span()[1][served]
    stamps = ticks_of(_naive(given.stamps, panel.stamps))
    following = ticks_of(_naive(panel.cut(own, own + 1, served).stamp(0 * own)))
    # Undated rows that nothing numbers count from 0, and just follow the data's.
    unnumbered = panel.step is None and not stamps[given.first_places].any()
    at_own_end = unnumbered | (stamps[given.first_places] == following)
    first = np.where(at_own_end, own, panel.rows_at(panel.newest())[served])
    rows = panel.lengths.copy()
    rows[served] = np.maximum(rows[served], first + given.lengths)
    panel = panel.head(rows)
    cells = (panel.offsets[served] + first)[given.owners] + given.ages
    wrong = ticks_of(_naive(panel.stamps))[panel.places[cells]] != stamps[given.places]
    if wrong.any() and not unnumbered:
        cell = wrong.argmax()
        raise TsjaxError(
            f"The future table has the stamp {given.stamps[given.places[cell]]} where the forecast "
            f"of {quoted(panel.names[served[given.owners[cell]]])} has "
            f"{panel.stamps[panel.places[cells[cell]]]}. Give a row for each step after the data's "
            "last."
        )
    return panel, cells


def _matched(panel: Panel, future: Panel) -> pd.Series:
    """The future table's id for each series, or None. A table without ids serves them all."""
    if future.ids is None or (panel.ids is None and len(set(future.ids)) == 1):
        return pd.Series(np.full(len(panel), _ids(future)[0], object))
    ids = pd.Series(panel.names if panel.ids is None else panel.ids, dtype=object)
    if len(strange := pd.Index(pd.unique(future.ids)).difference(ids)):
        raise TsjaxError(
            f"The future table has the id {listing(strange, 3)}, which the data lacks. Its ids are "
            f"{listing(ids.unique())}: spell them alike."
        )
    return ids.where(among(ids, future.ids))


def _recoded(values: np.ndarray, column: str, future: Panel, categories: dict) -> np.ndarray:
    """A text column's codes under the data's labels, which grow by any new ones."""
    labels = future.categories.get(column)
    if column not in categories:
        if labels:
            raise TsjaxError(
                f"{quoted(column)} holds numbers in the data, but text in the future table, such "
                f"as {quoted(labels[-1])}. Write its values alike in both."
            )
        return values
    codes = np.nan_to_num(values, nan=-1).astype(int)
    if labels is None:  # The few labels that the future holds all look like numbers.
        codes, numbers = pd.factorize(values)
        labels = tuple(f"{number:g}" for number in numbers)
    categories[column] = tuple(dict.fromkeys([*categories[column], *labels]))
    return np.append([categories[column].index(label) for label in labels], np.nan)[codes]


def _ids(panel: Panel) -> np.ndarray:
    return np.full(len(panel), "", object) if panel.ids is None else panel.ids


def _naive(stamps: pd.Index, like: pd.Index | None = None) -> pd.Index:
    """Stamps without a zone. Those that never had one are taken to be in that of `like`."""
    if not isinstance(stamps, pd.DatetimeIndex):
        return stamps
    zone = like.tz if isinstance(like, pd.DatetimeIndex) else stamps.tz
    if stamps.tz is None and zone is not None:
        stamps = stamps.tz_localize(zone, ambiguous=np.ones(len(stamps), bool))
    return stamps.tz_localize(None) if zone is None else stamps.tz_convert(None)
