"""Which columns of a long table say what series a row belongs to."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from tsjax.data.keys import id_names
from tsjax.data.text import listing, quoted
from tsjax.io import words
from tsjax.io.columns.numbers import is_number
from tsjax.io.options import Options, option
from tsjax.io.table import Column, Table
from tsjax.io.time.regularity import fill, gaps_within, is_complete, regularity, repeats
from tsjax.io.time.stamps import Stamps
from tsjax.io.time.text import is_stamp


class Ids(NamedTuple):
    codes: np.ndarray  # each row's series
    names: list[str]
    columns: list[str]
    keys: pd.DataFrame | None = None
    labels: pd.DataFrame | None = None


def find_ids(
    table: Table, stamps: Stamps | None, leading: list[str], options: Options, notes: list[str]
) -> Ids:
    """The rows' series. A wide table is one series without a name.

    `leading` names the columns that stand before the time.
    """
    if options.id is not None:
        return _ids(table.named(options.id), len(table), notes)
    taken = {*(options.columns or ()), *(options.inputs or ())}
    free = [column for column in table.columns if column.name not in taken]
    ticks = np.zeros(len(table)) if stamps is None else stamps.instants
    moments = pd.factorize(ticks, sort=True)[0]
    chosen = _of_inputs_alone(free, moments, stamps is not None, leading, options)
    if chosen is None:
        chosen = _inferred(free, stamps, moments, leading, options, notes)
        if len(chosen) == len(table.columns) and options.duplicates != "count":
            chosen = []
        # One series in the long convention still goes by its id.
        rest = [c for c in table.columns if c.name not in (options.inputs or ())]
        if not chosen and rest[1:] and (options.inputs or len(rest) == 2):
            named = rest if options.inputs else rest[:1]
            chosen = [c for c in named if c in free and c.name == "unique_id" and c.count == 1]
    ids = _ids(chosen, len(table), notes)
    if chosen:
        notes.append(
            f"Read as a long table of {len(ids.names):,} series, told apart by "
            f"{listing(column.name for column in chosen)}; see {option('id')}, or --wide for none."
        )
    return ids


def no_ids(rows: int) -> Ids:
    return _ids([], rows, [])


def _ids(columns: list[Column], rows: int, notes: list[str]) -> Ids:
    codes = _joint_codes(columns, rows)
    example = np.empty(codes.max() + 1, np.int64)
    example[codes] = np.arange(rows)
    parts = []
    for column in columns:
        labels = np.array(column.labels[1], object)
        parts.append(np.where(labels == "", "(blank)", labels)[column.labels[0][example]])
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
    if not texts[filled].str.fullmatch("0|-?[1-9][0-9]{0,18}").all():
        return texts.where(filled)
    try:
        numbers = [int(text) if text else None for text in texts]
        return pd.Series(numbers, dtype="int64" if filled.all() else "Int64")
    except (OverflowError, TypeError):
        return texts.where(filled)


def _joint_codes(columns: list[Column], rows: int) -> np.ndarray:
    codes = columns[0].labels[0] if columns else np.zeros(rows, np.int32)
    for column in columns[1:]:
        codes = pd.factorize(codes.astype(np.int64) * column.count + column.labels[0])[0]
    return codes


def _is_label(column: Column) -> bool:
    return column.is_text and not all(
        is_number(cell) or cell.lower() in words.MISSING for cell in column.sample(20)
    )


def _of_inputs_alone(
    free: list[Column], moments: np.ndarray, dated: bool, leading: list[str], options: Options
) -> list[Column] | None:
    """The ids of a table that has nothing to forecast, where a series may be a single row."""
    if not options.inputs or options.columns or options.duplicates == "count":
        return None
    free = [column for column in free if column.sample(1)]
    named = [column for column in free if words.names_group(column.name)]
    if dated and len(moments) > 1 and not moments.any() and len(free) == 1:
        return free if free[0].count > 1 else named
    if not all(column in named or _is_label(column) for column in free):
        return None
    named = named or [c for c in free if c.name in leading and not _is_calendar(c)]
    if not repeats(moments, _joint_codes(named, len(moments))):
        return named
    return free if not repeats(moments, _joint_codes(free, len(moments))) else named


def _inferred(
    free: list[Column],
    stamps: Stamps | None,
    moments: np.ndarray,
    leading: list[str],
    options: Options,
    notes: list[str],
) -> list[Column]:
    if stamps is None:
        named = [c for c in free if c.name.lower() == "unique_id" and _may_be_id(c)]
        return named or [c for c in free if _names_each_row(c, options)][:1]
    candidates = [
        column
        for column in free
        if (_may_be_id(column) and not _is_passing(column, stamps, moments, options))
        or (not moments.any() and _names_each_row(column, options))
    ]
    chosen = _separating(candidates, moments)
    if not chosen and candidates:
        chosen = _apart(candidates, stamps, moments, leading, len(free), notes)
    merging = options.duplicates or options.step
    if (
        not merging
        or not candidates
        or is_complete(stamps.ticks, _joint_codes(chosen, len(moments)))
    ):
        return chosen
    # In a log, stamps repeat or scatter whatever the id, so only its name can tell.
    named = [c for c in candidates if c in chosen or _names_lasting_group(c)]
    if len(named) == len(free) and options.duplicates != "count":
        named = [c for c in named if c in chosen or _is_label(c)]
    for column in named[::-1]:
        rest = [other for other in named if other is not column]
        if _joint_codes(rest, len(moments)).max() == _joint_codes(named, len(moments)).max():
            named = rest
    if pooled := [c.name for c in candidates if not named and _is_label(c)]:
        notes.append(
            f"The rows are merged whatever their {listing(pooled)}. For a series of each, name "
            f"the column with {option('id')}."
        )
    return named


def _may_be_id(column: Column) -> bool:
    if pa.types.is_timestamp(column.cells.type):
        return False
    if not (
        _is_label(column)
        or column.is_whole()
        or (column.is_text and words.names_group(column.name))
    ):
        return False
    most = len(column.cells) - 1 if column.name == "unique_id" else len(column.cells) / 2
    if not 1 < column.count <= most:
        return False
    return not all(cell.lower() in words.ZONE_HOURS for cell in column.sample(20))


def _names_lasting_group(column: Column) -> bool:
    name = column.name
    return words.names_group(name) and not (words.names_deal(name) or words.names_person(name))


def _names_each_row(column: Column, options: Options) -> bool:
    """Whether this is the id of a table of inputs that has one row for each series."""
    named = _names_lasting_group(column) and not words.names_counter(column.name)
    return bool(options.inputs) and named and column.count == len(column.cells)


def _is_passing(column: Column, stamps: Stamps, moments: np.ndarray, options: Options) -> bool:
    """Whether a column of orders or people tells rows apart, but has no steady series for each."""
    person = words.names_person(column.name) and options.absent != "zero"
    if not (person or words.names_deal(column.name)):
        return False
    codes = column.labels[0]
    gaps = gaps_within(stamps.ticks, codes)
    return len(gaps) < column.count or max(fill(moments, codes), regularity(gaps)) < 0.5


def _separating(candidates: list[Column], moments: np.ndarray) -> list[Column]:
    """The fewest columns that explain why stamps repeat."""

    def codes(*columns: Column) -> np.ndarray:
        return _joint_codes(list(columns), len(moments))

    clashes = remaining = len(moments) - int(moments.max()) - 1
    if clashes < min(5, 0.2 * len(moments)):
        return []
    chosen: list[Column] = []
    # Any measurement tells rows apart too, so a number must be named as an id or fill the grid.
    named = [c for c in candidates if words.names_group(c.name)]
    labels = [c for c in candidates if c not in named and _is_label(c)]
    for pool in (named, named + labels, candidates[:20]):
        while remaining > 0.02 * clashes:
            left = {c: repeats(moments, codes(*chosen, c)) for c in pool if c not in chosen}
            useful = [
                column
                for column in left
                if left[column] < 0.9 * remaining
                and (
                    column in named
                    or _makes_series(column, codes(*chosen, column), left[column], moments)
                )
            ]
            if not useful:
                break
            chosen.append(min(useful, key=lambda c: (left[c], not _is_label(c), c.count)))
            remaining = left[chosen[-1]]
    for column in chosen[:-1]:
        if repeats(moments, codes(*(c for c in chosen if c is not column))) <= remaining:
            chosen.remove(column)
    return [c for c in candidates if c in chosen] if remaining <= 0.2 * clashes else []


def _makes_series(column: Column, codes: np.ndarray, repeated: int, moments: np.ndarray) -> bool:
    """Whether the series that an unnamed column would give are long and full enough to believe."""
    cells, label = len(codes) - repeated, _is_label(column)
    if words.time_part(column.name) or cells < (2 if label else 3) * (codes.max() + 1):
        return False
    mostly_shared = moments.max() + 1 < 0.7 * len(moments)
    return fill(moments, codes) * cells / len(codes) >= (0.3 if label and mostly_shared else 0.8)


def _apart(
    candidates: list[Column],
    stamps: Stamps,
    moments: np.ndarray,
    leading: list[str],
    width: int,
    notes: list[str],
) -> list[Column]:
    """An id whose series seldom share a stamp: they take turns, or follow one another.

    Each series must be regular. If the rows are no less so without the id, it takes a sign as
    well: the column's name, its place before the time, or long pauses between the series.
    """
    if certain := [c for c in candidates if c.name.lower() in words.SERIES_COLUMNS]:
        return certain[:1]
    ticks = stamps.ticks
    gaps = gaps_within(ticks)
    together, doubtful = regularity(gaps), []
    for column in candidates:
        named = words.names_group(column.name) and not words.names_deal(column.name)
        if (
            not (named or _is_label(column))
            or _is_calendar(column)
            or len(ticks) < 4 * column.count
        ):
            continue
        codes = column.labels[0]
        if repeats(moments, codes) > 0.2 * len(ticks):
            continue
        named = named and not words.names_state(column.name)
        signed = named or column.name in leading
        if fill(moments, codes) < 0.9:  # they take turns
            if regularity(gaps_within(ticks, codes)) >= 0.6 and (signed or together < 0.55):
                return [column]
            continue
        changes = np.diff(codes[np.unique(moments, return_index=True)[1]]) != 0
        paused = len(gaps) == len(changes) and np.all(gaps[changes] > 5 * np.median(gaps))
        if signed or (paused and (width == 2 or words.names_group(column.name))):
            return [column]
        doubtful.append(column.name)
    if doubtful:
        notes.append(
            f"The rows are read as one series. If {quoted(doubtful[0])} names several that follow "
            f"one another, give it with {option('id')}."
        )
    return []


def _is_calendar(column: Column) -> bool:
    """Whether a label only says when a row is, as a weekday or a season does."""
    if words.names_group(column.name):
        return False
    cells = [words.folded(cell).rstrip(".") for cell in column.sample(20)]
    return (
        words.names_time(column.name)
        or words.names_season(column.name)
        or all(c in words.MONTHS or c in words.DATE_FILLERS or is_stamp(c) for c in cells)
    )
