"""Which columns of a long table say what series a row belongs to."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from tsjax.data.reading import words
from tsjax.data.reading.dates import Stamps
from tsjax.data.reading.numbers import is_number
from tsjax.data.reading.options import Options, option
from tsjax.data.reading.table import Column, Table
from tsjax.data.text import listing


class Ids(NamedTuple):
    codes: np.ndarray  # each row's series
    names: list[str]
    columns: list[Column]


def find_ids(table: Table, stamps: Stamps | None, options: Options, notes: list[str]) -> Ids:
    """The rows' series. A wide table is one series without a name."""
    if options.id is not None:
        return _ids(table.named(options.id), len(table))
    candidates = [
        c for c in table.columns if c.name not in (options.columns or ()) and _may_be_id(c)
    ]
    if stamps is None:
        chosen = [c for c in candidates if c.name.lower() == "unique_id"]
    else:
        moments = np.unique(stamps.instants, return_inverse=True)[1]
        chosen = _separating(candidates, moments) or _consecutive(candidates, stamps, table)
    if len(chosen) == len(table.columns):
        chosen = []
    # One series in the long convention still goes by its id.
    if not chosen and len(table.columns) == 2 and table.columns[0].name == "unique_id":
        chosen = [column for column in table.columns[:1] if len(column.distinct[1]) == 1]
    ids = _ids(chosen, len(table))
    if chosen:
        notes.append(
            f"Read as a long table of {len(ids.names):,} series, told apart by "
            f"{listing(column.name for column in chosen)}; see {option('id')}."
        )
    return ids


def _ids(columns: list[Column], rows: int) -> Ids:
    codes = _joint_codes(columns, rows)
    names: dict[str, None] = {}
    for row in np.unique(codes, return_index=True)[1]:
        name = "/".join(c.distinct[1][c.distinct[0][row]] or "(blank)" for c in columns)
        while name in names:
            name += "'"
        names[name] = None
    return Ids(codes, list(names), columns)


def _joint_codes(columns: list[Column], rows: int) -> np.ndarray:
    codes = np.zeros(rows, np.int64)
    for column in columns:
        codes = pd.factorize(codes * len(column.distinct[1]) + column.distinct[0])[0]
    return codes


def _is_label(column: Column) -> bool:
    return column.is_text and not all(
        is_number(cell) or cell.lower() in words.MISSING for cell in column.sample(20)
    )


def _may_be_id(column: Column) -> bool:
    if pa.types.is_timestamp(column.cells.type):
        return False
    if not column.is_whole() and not _is_label(column):
        return False
    if not 1 < len(column.cells.unique()) <= len(column.cells) / 2:
        return False
    return not all(cell.lower() in words.ZONE_HOURS for cell in column.sample(20))


def _clashes(columns: list[Column], moments: np.ndarray) -> int:
    """The rows that would repeat a stamp within their series."""
    keys = _joint_codes(columns, len(moments)) * (moments.max() + 1) + moments
    return len(keys) - len(pd.unique(keys))


def _fill(columns: list[Column], moments: np.ndarray) -> float:
    """The share of the file's stamps that the series have, within their spans."""
    spans = pd.Series(moments).groupby(_joint_codes(columns, len(moments))).agg(["min", "max"])
    return len(moments) / float((spans["max"] - spans["min"] + 1).sum())


def _separating(candidates: list[Column], moments: np.ndarray) -> list[Column]:
    """The fewest columns that explain why stamps repeat."""
    clashes = remaining = _clashes([], moments)
    if clashes < min(5, 0.2 * len(moments)):
        return []
    chosen: list[Column] = []
    # Any measurement tells rows apart too, so a number must be named as an id or fill the grid.
    named = [c for c in candidates if words.names_group(c.name)]
    labels = [c for c in candidates if c not in named and _is_label(c)]
    for pool in (named, named + labels, candidates[:20]):
        while remaining > 0.02 * clashes:
            left = {c: _clashes([*chosen, c], moments) for c in pool if c not in chosen}
            useful = [
                column
                for column in left
                if left[column] < 0.9 * remaining
                and _fill([*chosen, column], moments)
                >= _least_fill(column, named, clashes / len(moments))
            ]
            if not useful:
                break
            chosen.append(
                min(useful, key=lambda c: (left[c], not _is_label(c), len(c.distinct[1])))
            )
            remaining = left[chosen[-1]]
    for column in list(chosen):
        if _clashes([other for other in chosen if other is not column], moments) <= remaining:
            chosen.remove(column)
    return [c for c in candidates if c in chosen] if remaining <= 0.2 * clashes else []


def _least_fill(column: Column, named: list[Column], repeated_share: float) -> float:
    if column in named:
        return 0.0
    if words.time_part(column.name):
        return np.inf
    return 0.3 if _is_label(column) and repeated_share > 0.3 else 0.8


def _consecutive(candidates: list[Column], stamps: Stamps, table: Table) -> list[Column]:
    """An id whose series never share a stamp: they lie apart in time, or its name says so."""
    order = np.argsort(stamps.instants, kind="stable")
    gaps = np.diff(stamps.instants[order]).astype(float)
    for column in candidates:
        changes = np.diff(column.distinct[0][order]) != 0
        if column.name.lower() in (
            "unique_id",
            "series_id",
            "item_id",
            "series",
            "ticker",
            "symbol",
        ):
            return [column]
        in_blocks = changes.sum() == len(column.distinct[1]) - 1
        plausible = words.names_group(column.name) or (
            len(table.columns) == 2 and _is_label(column)
        )
        if in_blocks and plausible and np.all(gaps[changes] > 5 * np.median(gaps)):
            return [column]
    return []
