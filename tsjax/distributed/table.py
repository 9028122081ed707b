"""A long table that Dask holds: how it is read, a sample of its series, and its blocks."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from tsjax.data import peers
from tsjax.data.series import Series, panel_of, relabelled
from tsjax.data.text import listing
from tsjax.distributed.survey import row_hashes, survey
from tsjax.errors import TsjaxError
from tsjax.io.formats.memory import from_memory
from tsjax.io.read import keys_of, read_like

SAMPLE_SERIES, SAMPLE_ROWS = 10_000, 5_000_000
CELLS_A_BLOCK = 3_000_000
_ROWS_TO_FIND_KEYS, _PARTITIONS_TO_FIND_KEYS = 500_000, 16
# Columns of our own: the hash of a row's id, its place in the table, and its block.
_SERIES, _ROW, _BLOCK = "_tsjax_series", "_tsjax_row", "_tsjax_block"


@dataclass(frozen=True, eq=False)
class Rows:
    """A Dask table whose rows know their series, and those of them that every block holds."""

    frame: dd.DataFrame
    shared: pd.DataFrame
    hashes: np.ndarray  # Of the shared series. Some may have no rows.

    @classmethod
    def of(cls, frame: dd.DataFrame, ids: Sequence[str], hashes: np.ndarray) -> "Rows":
        frame = frame.map_partitions(_marked, ids, meta=_marked(frame._meta, ids))
        return cls(
            frame, frame.map_partitions(_of_series, hashes, meta=frame._meta).compute(), hashes
        )

    def sharing(self, hashes: np.ndarray) -> "Rows":
        return Rows(self.frame, _of_series(self.shared, hashes), hashes)

    def in_order(self) -> pd.DataFrame:
        """The shared rows alone, as the user's table has them."""
        return _with_shared(self.shared[:0], self.shared)

    def blocks(self, count: int) -> list[Delayed]:
        """Whole series, with the shared ones, in the table's own order."""
        frame, shared = self.frame, constant(self.shared)
        frame = frame.assign(**{_BLOCK: (frame[_SERIES] % count).astype("int64")})
        if count > 1:
            frame = frame.set_index(_BLOCK, divisions=list(range(count + 1)))
        else:
            frame = frame.drop(columns=_BLOCK).repartition(npartitions=1)
        return [dask.delayed(_with_shared)(block, shared) for block in frame.to_delayed()]


@dataclass(frozen=True, eq=False)
class LargeTable:
    """What was settled once, for all the blocks.

    Attributes:
        rows: The shared ones are those of the peers, the witnesses and the ids that were named.
        reading: The options that read any block.
        series: How many there are. It is an estimate, good to 1%, if the sample is not all.
        steps: The mean length of a series.
        is_sampled: The sample lacks some of the series.
    """

    rows: Rows
    reading: Mapping[str, Any]
    series: int
    steps: float
    is_sampled: bool

    def block_count(self, horizon: int) -> int:
        most = max(CELLS_A_BLOCK / (self.steps + horizon), self.rows.shared[_SERIES].nunique())
        return math.ceil(self.series / most)


def sampled(
    frame: dd.DataFrame,
    earlier: Mapping[str, Any],
    given: Mapping[str, Any],
    named: Iterable[str] = (),
    fitted_on: Iterable[str] = (),
    folder_keys: Sequence[str] = (),
) -> Series:
    """A sample of the table's series, from which `whole_of` leads back to them all.

    Args:
        earlier: With `given`, the options of `read_like`.
        named: Ids that an option names, which every block must therefore hold.
        fitted_on: The series of a saved run, which the sample is to hold too.
        folder_keys: The columns that come from the folders' names.
    """
    frame = frame.reset_index() if frame.index.name is not None else frame
    frame = frame.astype(
        {n: t.categories.dtype for n, t in frame.dtypes.items() if t == "category"}
    )
    reading = _keys(frame, earlier, given, folder_keys)
    used = {
        name for role in ("time", "id", "inputs", "columns") for name in reading.get(role) or ()
    }
    frame = frame.drop(columns=[name for name in folder_keys if name not in used])

    length, smallest, witnesses = survey(frame, reading, SAMPLE_SERIES)
    series = len(smallest)
    if series == SAMPLE_SERIES:  # Hashes lie evenly, so the last one's size tells their number.
        series = max(round((series - 1) * 2.0**64 / float(smallest[-1])), series)
    size = max(SAMPLE_ROWS * series // length, peers.MOST_PEERS)
    shared = [smallest[: peers.MOST_PEERS], witnesses, peers.id_hashes(list(named))]
    # A series' name is its id, or its id and then its column.
    known = peers.id_hashes([id for name in fitted_on for id in (name, name.rpartition("/")[0])])
    rows = Rows.of(frame, reading["id"], np.concatenate([*shared, smallest[:size], known]))

    sample = read_like(rows.in_order(), {}, **reading)
    panel, inputs = panel_of(sample), reading.get("inputs") or ()
    if reading.get("duplicates") != "count":
        reading["columns"] = [name for name in pd.unique(panel.columns) if name not in inputs]
    ids = len(set(panel.ids))  # type: ignore[arg-type]
    series = ids if len(rows.shared) == length else max(int(float(f"{series:.3g}")), ids + 1)
    whole = LargeTable(
        rows.sharing(np.concatenate(shared)), reading, series, len(panel.values) / ids, series > ids
    )
    notes = sample.notes
    if whole.is_sampled:
        about = f"These notes, and any fit, are of a sample: {ids:,} of about {series:,} ids."
        notes = (about, *notes)
    return relabelled(sample, notes=notes, _whole=whole)


def resampled(sample: Series, named: Iterable[str]) -> Series:
    """A sample of the same table, which holds these ids too."""
    table = whole_of(sample)
    return sampled(table.rows.frame.drop(columns=[_SERIES, _ROW]), {}, table.reading, named)


def whole_of(sample: Series) -> LargeTable:
    return vars(sample)["_whole"]


def constant(value: Any) -> Delayed:
    """One copy in the graph for all tasks. Unlike scattered data, it outlives any worker."""
    return dask.delayed(value, pure=False, traverse=False)


def _keys(
    frame: dd.DataFrame, earlier: Mapping[str, Any], given: Mapping[str, Any], keys: Sequence[str]
) -> dict[str, Any]:
    """The options, with the time and the ids as the first rows of some partitions show them."""
    parts = frame.to_delayed()
    parts = parts[:: math.ceil(len(parts) / _PARTITIONS_TO_FIND_KEYS)]
    heads = dask.compute(*(part.head(_ROWS_TO_FIND_KEYS // len(parts)) for part in parts))
    table = from_memory(pd.concat(heads, ignore_index=True), [], keys)
    reading = keys_of(table, earlier, **given)
    if not reading.get("id"):
        raise TsjaxError(
            "Dask divides a long table by its ids, and none were found among "
            f"{listing(frame.columns)}. Name them with --id (id= in Python)."
        )
    if absent := [name for name in reading.get("columns", ()) if name not in frame.columns]:
        raise TsjaxError(
            f"There is no column {listing(absent)}. With Dask, --columns takes the table's own: "
            f"{listing(frame.columns, 30)}."
        )
    return reading


def _marked(rows: pd.DataFrame, ids: Sequence[str], partition_info: Any = None) -> pd.DataFrame:
    first = (partition_info or {}).get("number", 0) << 40
    marks = {_SERIES: row_hashes(rows, ids), _ROW: first + np.arange(len(rows))}
    return rows.reset_index(drop=True).assign(**marks)


def _of_series(rows: pd.DataFrame, hashes: np.ndarray) -> pd.DataFrame:
    return rows[rows[_SERIES].isin(hashes)]


def _with_shared(rows: pd.DataFrame, shared: pd.DataFrame) -> pd.DataFrame:
    own = rows[~rows[_SERIES].isin(shared[_SERIES].unique())]
    both = pd.concat([own, shared] if len(own) else [shared], ignore_index=True)
    return both.sort_values(_ROW, ignore_index=True).drop(columns=[_SERIES, _ROW])
