"""One pass over a table, to find the few series that every block must be read with.

Some facts belong to the whole table: its first and last dates, each column's extremes, and an
input's categories. For each, the survey names a series that shows it. A block that holds these
witnesses finds the same facts as the whole table would.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.peers import id_hashes
from tsjax.io.formats.memory import from_memory
from tsjax.io.options import Options
from tsjax.io.table import Table, joint_codes
from tsjax.io.time.find import find_time

_MOST_CATEGORIES = 200
_EXTREMES = 2  # The one beside an extreme tells whether that is a marker, such as -9999.


class Survey(NamedTuple):
    """Series are known by the hashes of their ids.

    Attributes:
        smallest: The least hashes, rising. They are a random sample of the series.
        extremes: For each `fact`, rows with its least and greatest `value`s and a `series` of each.
        categories: The same, with a row for each value of each text input.
    """

    rows: int
    smallest: np.ndarray
    extremes: pd.DataFrame
    categories: pd.DataFrame

    @property
    def witnesses(self) -> np.ndarray:
        return np.union1d(self.extremes["series"], self.categories["series"]).astype(np.uint64)


def row_hashes(rows: pd.DataFrame, ids: Sequence[str]) -> np.ndarray:
    """The hash of the id that `read` would give each row."""
    if rows.empty:
        return np.zeros(0, np.uint64)
    columns = from_memory(rows[list(ids)].reset_index(drop=True), []).columns
    codes = joint_codes(columns, len(rows))
    example = np.empty(codes.max() + 1, np.int64)
    example[codes] = np.arange(len(codes))
    parts = [column.id_labels()[column.labels[0][example]] for column in columns]
    return id_hashes(list(map("/".join, zip(*parts, strict=True))))[codes]


def surveyed(rows: pd.DataFrame, reading: Mapping[str, Any], most: int) -> Survey:
    """Of one partition. `reading` names the time and the ids, and `most` is the sample's size."""
    series = row_hashes(rows, reading["id"])
    table = from_memory(rows.reset_index(drop=True), [])
    options = Options.checked(**reading)
    others = table.without(table.named([*reading["id"], *(options.time or ())]))
    filled = {c.name: np.asarray(c.with_nulls().is_valid()) for c in others.columns}
    targets = [cells for name, cells in filled.items() if name not in (options.inputs or ())]
    history = np.any([np.zeros(len(rows), bool), *targets], axis=0)

    extremes, categories = [], []
    for fact, values in _measures(table, others, options, filled, history):
        distinct = np.sort(pd.unique(values[~np.isnan(values)]))
        ends = np.isin(values, [*distinct[:_EXTREMES], *distinct[-_EXTREMES:]])
        extremes.append(_facts(fact, values[ends], series[ends]))
    for column in others.named([name for name in options.inputs or () if name in filled]):
        if column.is_text:
            codes, labels = column.labels
            seen = _facts(column.name, codes[history], series[history])
            categories.append(seen.assign(value=np.array(labels, object)[seen["value"]]))
    return Survey(len(rows), np.unique(series)[:most], _joined(extremes), _joined(categories))


def combined(surveys: Sequence[Survey], most: int) -> Survey:
    """The survey of several partitions together, whatever their order."""
    extremes = _joined([survey.extremes for survey in surveys]).groupby("fact")
    categories = _joined([survey.categories for survey in surveys]).groupby("fact")
    return Survey(
        sum(survey.rows for survey in surveys),
        np.unique(np.concatenate([survey.smallest for survey in surveys]))[:most],
        _joined([extremes.head(_EXTREMES), extremes.tail(_EXTREMES)]),
        categories.head(_MOST_CATEGORIES),
    )


def _measures(
    table: Table, others: Table, options: Options, filled: dict, history: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """The numbers whose extremes matter, with NaN in the rows that do not count."""
    if options.time and len(table) and (found := find_time(table, options)):
        ticks = np.where(np.isnan(found[0].wall), np.nan, found[0].ticks)
        yield "time", ticks
        for name, cells in filled.items():
            yield f"time with {name}", np.where(cells, ticks, np.nan)
    for column in others.columns:
        if (numbers := column.plain_numbers()) is not None:
            yield f"value of {column.name}", np.where(history, numbers, np.nan)


def _facts(fact: str, values: np.ndarray, series: np.ndarray) -> pd.DataFrame:
    least = pd.Series(series).groupby(values).min()
    return pd.DataFrame({"fact": fact, "value": least.index, "series": least.to_numpy()})


def _joined(facts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Each value of each fact once, in order, with the least series that shows it."""
    some = [frame for frame in facts if len(frame)]
    if not some:
        return _facts("", np.zeros(0), np.zeros(0, np.uint64))
    ordered = pd.concat(some, ignore_index=True).sort_values(["fact", "value", "series"])
    return ordered.drop_duplicates(["fact", "value"])
