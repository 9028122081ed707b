"""Which columns of a long table say what series a row belongs to."""

import contextlib
import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from tsjax.data.keys import id_names
from tsjax.data.text import listing, quoted
from tsjax.io import words
from tsjax.io.columns.numbers import is_number
from tsjax.io.options import Options, option
from tsjax.io.table import Column, Table, id_parts, joint_codes
from tsjax.io.time.regularity import fill, gaps_within, is_complete, regularity, repeats
from tsjax.io.time.stamps import Stamps
from tsjax.io.time.text import is_stamp


class Ids(NamedTuple):
    codes: np.ndarray  # each row's series
    names: list[str]
    columns: list[str]
    keys: pd.DataFrame | None = None
    labels: pd.DataFrame | None = None


@dataclasses.dataclass(frozen=True)
class Rows:
    """What is known of a table's rows once their time is found."""

    size: int
    stamps: Stamps | None
    leading: list[str]  # the columns that stand before the time
    options: Options
    notes: list[str]

    @functools.cached_property
    def moments(self) -> np.ndarray:
        """The rank of each row's stamp."""
        ticks = np.zeros(self.size) if self.stamps is None else self.stamps.instants
        return pd.factorize(ticks, sort=True)[0]

    def codes(self, columns: Sequence[Column]) -> np.ndarray:
        """Each row's series, if these columns are the ids."""
        return joint_codes(columns, self.size)

    def repeats(self, columns: Sequence[Column]) -> int:
        """How many rows would then repeat a stamp of their series."""
        return repeats(self.moments, self.codes(columns))


def find_ids(table: Table, rows: Rows) -> Ids:
    """The rows' series. A wide table is one series without a name."""
    options = rows.options
    if options.id is not None or not table.columns:
        return _ids(table.named(options.id or ()), rows)
    free = table.without(table.named([*(options.columns or ()), *(options.inputs or ())])).columns
    if (chosen := _of_inputs_alone(free, rows)) is None:
        chosen = _inferred(free, rows)
        if len(chosen) == len(table.columns) and options.duplicates != "count":
            chosen = []
        # One series in the long convention still goes by its id.
        rest = table.without(table.named(options.inputs or ())).columns
        if not chosen and rest[1:] and (options.inputs or len(rest) == 2):
            named = rest if options.inputs else rest[:1]
            chosen = [c for c in named if c in free and c.name == "unique_id" and c.count == 1]
    ids = _ids(chosen, rows)
    if chosen:
        rows.notes.append(
            f"Read as a long table of {len(ids.names):,} series, told apart by "
            f"{listing(ids.columns)}; see {option('id')}, or use --wide if each column is a series."
        )
    return ids


def _ids(columns: list[Column], rows: Rows) -> Ids:
    (codes, example, parts), notes = id_parts(columns, rows.size), rows.notes
    for column, labels in zip(columns, map(pd.unique, parts), strict=True):
        if len(labels) < len(column.distinct[1]):
            notes.append(f"Ids in {quoted(column.name)} that look the same are taken as one.")
        if alike := _alike(labels):
            notes.append(
                f"The ids {listing(alike)} in {quoted(column.name)} are kept apart. If they are "
                "one series, spell them alike."
            )
    names = id_names(parts)
    if not columns:
        return Ids(codes, names.tolist(), [])
    typed = {column.name: _as_given(column, example).array for column in columns}
    texts, index = dict(zip(typed, parts, strict=True)), pd.Index(names, dtype=object)
    keys, spelt = pd.DataFrame(typed, index), pd.DataFrame(texts, index)
    return Ids(codes, names.tolist(), list(typed), keys, spelt)


def _alike(labels: np.ndarray) -> list[str]:
    """The first labels that differ only in case, in width or by a closing full stop."""
    plain = pd.Series(labels, dtype=str).str.normalize("NFKC").str.casefold().str.rstrip(".")
    repeated = plain[plain.duplicated()]
    return list(labels[plain == repeated.iloc[0]]) if len(repeated) else []


def _as_given(column: Column, rows: np.ndarray) -> pd.Series:
    """These rows in the source's type. In text, `7` is an integer, and `007` is not."""
    if column.source is not None:
        return column.source.iloc[rows]
    texts = pd.Series(np.array(column.labels[1], object)[column.labels[0][rows]], dtype=str)
    filled = texts != ""
    if texts[filled].str.fullmatch("0|-?[1-9][0-9]{0,18}").all():
        with contextlib.suppress(OverflowError, TypeError):
            numbers = [int(text) if text else None for text in texts]
            return pd.Series(numbers, dtype="int64" if filled.all() else "Int64")
    return texts.where(filled)


def _is_label(column: Column) -> bool:
    cells = column.sample(20) if column.is_text else []
    return column.is_key or not all(is_number(c) or c.lower() in words.MISSING for c in cells)


def _of_inputs_alone(free: list[Column], rows: Rows) -> list[Column] | None:
    """The ids of a table that has nothing to forecast, where a series may be a single row."""
    if not rows.options.inputs or rows.options.columns or rows.options.duplicates == "count":
        return None
    free = [column for column in free if column.sample(1)]
    named = [column for column in free if column.hints.group]
    if rows.stamps is not None and rows.size > 1 and not rows.moments.any() and len(free) == 1:
        return free if free[0].count > 1 else named
    if not all(column in named or _is_label(column) for column in free):
        return None
    named = named or [c for c in free if c.name in rows.leading and not _is_calendar(c)]
    return free if rows.repeats(named) and not rows.repeats(free) else named


def _inferred(free: list[Column], rows: Rows) -> list[Column]:
    stamps, options = rows.stamps, rows.options
    if stamps is None:
        named = [c for c in free if c.name.lower() == "unique_id" and _may_be_id(c)]
        return named or [c for c in free if _names_each_row(c, options)][:1]
    candidates = [
        column
        for column in free
        if (_may_be_id(column) and not _is_passing(column, stamps.ticks, rows))
        or (not rows.moments.any() and _names_each_row(column, options))
    ]
    if not candidates:
        return []
    chosen = _separating(candidates, rows) or _apart(candidates, stamps.ticks, rows, len(free))
    if (options.duplicates or options.step) and not is_complete(stamps.ticks, rows.codes(chosen)):
        return _of_a_log(candidates, chosen, rows, len(free))
    return chosen


def _of_a_log(
    candidates: list[Column], chosen: list[Column], rows: Rows, width: int
) -> list[Column]:
    """In a log, stamps repeat or scatter whatever the id, so only its name can tell."""
    named = [c for c in candidates if c in chosen or c.hints.lasting]
    if len(named) == width and rows.options.duplicates != "count":
        named = [c for c in named if c in chosen or _is_label(c)]
    for column in named[::-1]:
        rest = [other for other in named if other is not column]
        named = rest if rows.codes(rest).max() == rows.codes(named).max() else named
    if pooled := [c.name for c in candidates if not named and _is_label(c)]:
        rows.notes.append(
            f"The rows are merged whatever their {listing(pooled)}. For a series of each, name "
            f"the column with {option('id')}."
        )
    return named


def _may_be_id(column: Column) -> bool:
    if pa.types.is_timestamp(column.cells.type):
        return False
    named = column.is_text and column.hints.group
    if not (named or _is_label(column) or column.is_whole()):
        return False
    most = len(column.cells) - 1 if column.name == "unique_id" else len(column.cells) / 2
    if not 1 < column.count <= most:
        return False
    return not all(cell.lower() in words.ZONE_HOURS for cell in column.sample(20))


def _names_each_row(column: Column, options: Options) -> bool:
    """Whether this is the id of a table of inputs that has one row for each series."""
    named = column.hints.lasting and not column.hints.counter
    return bool(options.inputs) and named and column.count == len(column.cells)


def _is_passing(column: Column, ticks: np.ndarray, rows: Rows) -> bool:
    """Whether a column of orders or people tells rows apart, but has no steady series for each."""
    person = column.hints.person and rows.options.absent != "zero"
    if not (person or column.hints.deal):
        return False
    codes = column.labels[0]
    gaps = gaps_within(ticks, codes)
    return len(gaps) < column.count or max(fill(rows.moments, codes), regularity(gaps)) < 0.5


def _separating(candidates: list[Column], rows: Rows) -> list[Column]:
    """The fewest columns that explain why stamps repeat."""
    clashes = remaining = rows.size - int(rows.moments.max()) - 1
    if clashes < min(5, 0.2 * rows.size):
        return []
    chosen: list[Column] = []
    # Any measurement tells rows apart too, so a number must be named as an id or fill the grid.
    named = [c for c in candidates if c.hints.group]
    labels = [c for c in candidates if c not in named and _is_label(c)]
    for pool in (named, named + labels, candidates[:20]):
        while remaining > 0.02 * clashes:
            left = {c: rows.repeats([*chosen, c]) for c in pool if c not in chosen}
            useful = [c for c in left if left[c] < 0.9 * remaining]
            useful = [c for c in useful if c in named or _makes_series([*chosen, c], left[c], rows)]
            if not useful:
                break
            chosen.append(min(useful, key=lambda c: (left[c], not _is_label(c), c.count)))
            remaining = left[chosen[-1]]
    for column in chosen[:-1]:
        if rows.repeats([c for c in chosen if c is not column]) <= remaining:
            chosen.remove(column)
    return [c for c in candidates if c in chosen] if remaining <= 0.2 * clashes else []


def _makes_series(columns: list[Column], repeated: int, rows: Rows) -> bool:
    """Whether the series that an unnamed last column gives are long and full enough to believe."""
    column, codes, moments = columns[-1], rows.codes(columns), rows.moments
    cells, label = len(codes) - repeated, _is_label(column)
    if column.hints.part or cells < (2 if label else 3) * (codes.max() + 1):
        return False
    mostly_shared = moments.max() + 1 < 0.7 * len(moments)
    return fill(moments, codes) * cells / len(codes) >= (0.3 if label and mostly_shared else 0.8)


def _apart(candidates: list[Column], ticks: np.ndarray, rows: Rows, width: int) -> list[Column]:
    """An id whose series seldom share a stamp: they take turns, or follow one another.

    Each series must be regular. If the rows are no less so without the id, it takes a sign as
    well: the column's name, its place before the time, or long pauses between the series.
    """
    if certain := [c for c in candidates if c.name.lower() in words.SERIES_COLUMNS]:
        return certain[:1]
    gaps, moments = gaps_within(ticks), rows.moments
    together, doubtful = regularity(gaps), []
    for column in candidates:
        named = column.hints.group and not column.hints.deal
        if not (named or _is_label(column)) or _is_calendar(column):
            continue
        codes = column.labels[0]
        if rows.size < 4 * column.count or rows.repeats([column]) > 0.2 * rows.size:
            continue
        named = named and not column.hints.state
        signed = named or column.name in rows.leading
        if fill(moments, codes) < 0.9:  # they take turns
            if regularity(gaps_within(ticks, codes)) >= 0.6 and (signed or together < 0.55):
                return [column]
            continue
        changes = np.diff(codes[np.unique(moments, return_index=True)[1]]) != 0
        paused = len(gaps) == len(changes) and np.all(gaps[changes] > 5 * np.median(gaps))
        if signed or (paused and (width == 2 or column.hints.group)):
            return [column]
        doubtful.append(column.name)
    if doubtful:
        rows.notes.append(
            f"The rows are read as one series. If {quoted(doubtful[0])} names several that follow "
            f"one another, give it with {option('id')}."
        )
    return []


def _is_calendar(column: Column) -> bool:
    """Whether a label only says when a row is, as a weekday or a season does."""
    if column.hints.group:
        return False
    cells = [words.folded(cell).rstrip(".") for cell in column.sample(20)]
    dates = all(c in words.MONTHS or c in words.DATE_FILLERS or is_stamp(c) for c in cells)
    return dates or column.hints.time or column.hints.season
