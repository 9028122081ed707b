"""One pass over a table, to find the few series that every block must be read with.

Some facts belong to the whole table: its first and last dates, each column's extremes, and an
input's categories. For each, the survey names a series that shows it. A block that holds these
witnesses finds the same facts as the whole table would.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from tsjax.data.peers import id_hashes
from tsjax.io.formats.memory import from_memory
from tsjax.io.options import Options
from tsjax.io.table import id_parts
from tsjax.io.time.find import find_time

# How many values from each end get a witness. The number beside an extreme tells whether that is
# a marker, such as -9999.
_NUMBERS, _CATEGORIES = 2, 100
_Fact = tuple[str, int]  # Its name, and one of those two.


def survey(
    frame: dd.DataFrame, reading: Mapping[str, Any], most: int
) -> tuple[int, np.ndarray, np.ndarray]:
    """The number of rows, the `most` smallest hashes of ids, and the hashes of the witnesses.

    The smallest hashes are a random sample of the series. `reading` names the time and the ids.
    """
    parts = [dask.delayed(_of_partition)(rows, reading, most) for rows in frame.to_delayed()]
    sizes, smallest, facts = zip(*dask.compute(*parts), strict=True)
    witnesses: list[int] = []
    for fact in set().union(*facts):
        witnesses += _ends(pd.concat([own[fact] for own in facts if fact in own]), fact).tolist()
    return sum(sizes), np.unique(np.concatenate(smallest))[:most], np.array(witnesses, np.uint64)


def row_hashes(rows: pd.DataFrame, ids: Sequence[str]) -> np.ndarray:
    """The hash of the id that `read` would give each row."""
    if rows.empty:
        return np.zeros(0, np.uint64)
    columns = from_memory(rows[list(ids)].reset_index(drop=True), []).columns
    codes, _, parts = id_parts(columns, len(rows))
    return id_hashes(list(map("/".join, zip(*parts, strict=True))))[codes]


def _of_partition(
    rows: pd.DataFrame, reading: Mapping[str, Any], most: int
) -> tuple[int, np.ndarray, dict[_Fact, pd.Series]]:
    hashes = row_hashes(rows, reading["id"])
    facts = {
        fact: _ends(pd.Series(hashes, values)[counts], fact)
        for fact, values, counts in _facts(rows, Options.checked(**reading))
        if counts.any()
    }
    return len(rows), np.unique(hashes)[:most], facts


def _ends(hashes: pd.Series, fact: _Fact) -> pd.Series:
    """Of hashes that are indexed by a fact's values, the least for each value near an end."""
    least, count = hashes.groupby(level=0).min(), fact[1]
    return pd.concat([least.iloc[:count], least.iloc[count:].iloc[-count:]])


def _facts(rows: pd.DataFrame, options: Options) -> Iterator[tuple[_Fact, np.ndarray, np.ndarray]]:
    """Each fact, its value in each row, and which rows count."""
    table, inputs = from_memory(rows.reset_index(drop=True), []), options.inputs or ()
    others = table.without(table.named([*(options.id or ()), *(options.time or ())])).columns
    filled = {column.name: np.asarray(column.with_nulls().is_valid()) for column in others}
    targets = [cells for name, cells in filled.items() if name not in inputs]
    history = np.any([np.zeros(len(rows), bool), *targets], axis=0)
    if options.time and len(table) and (time := find_time(table, options)):
        ticks, dated = time[0].ticks, ~np.isnan(time[0].wall)
        yield ("time", _NUMBERS), ticks, dated
        for name, cells in filled.items():
            yield (f"time with {name}", _NUMBERS), ticks, dated & cells
    for column in others:
        if (numbers := column.plain_numbers()) is not None:
            yield (f"value of {column.name}", _NUMBERS), numbers, history
        if column.is_text and column.name in inputs:
            yield (column.name, _CATEGORIES), column.texts(), history
