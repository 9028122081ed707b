"""Totals of a panel's series. A total is a series whose id has `*` for each part summed over."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy  # Its parts are imported on first use.

from tsjax.data.clocks import ticks_of
from tsjax.data.keys import id_names
from tsjax.data.names import among, places_in
from tsjax.data.new_ids import ids_of
from tsjax.data.panel import Panel
from tsjax.data.schema import Schema
from tsjax.data.steps import steps_to_be_sure
from tsjax.data.text import listing, quoted
from tsjax.errors import TsjaxError

Totals: TypeAlias = bool | str | Sequence[str | Sequence[str]] | None
Matrix: TypeAlias = "scipy.sparse.csr_array"

ALL = "*"
_LATE = 3  # A series that lacks no more than its last few steps is late, and has not ended.
_MOST_FILLED, _NEARLY_ALL, _NEGLIGIBLE = 0.5, 0.8, 0.01


def checked_totals(totals: Totals, panel: Panel) -> tuple[str, ...]:
    """The levels, each as the id columns that it keeps, joined by commas. The first is ""."""
    if totals is None or totals is False or (isinstance(totals, tuple) and not totals):
        return ()
    labels = labels_of(panel)[~is_total(panel)]
    if len(starred := labels.index[(labels == ALL).any(axis=1)]):
        raise TsjaxError(
            f"{quoted(starred[0])} has the id {ALL}, which stands for a total. Rename it or, if it "
            "is a total, take its rows out."
        )
    columns = list(labels)
    asked = [totals] if isinstance(totals, str) else [] if totals is True else totals
    asked = asked or [columns[:count] for count in range(len(columns))]
    levels = dict.fromkeys(["", *(level_of(level, panel) for level in asked)])
    return tuple(level for level in levels if level != ",".join(columns))


def level_of(kept: str | Sequence[str], panel: Panel) -> str:
    """One level in its plain spelling."""
    columns = list(labels_of(panel))
    names = [name.strip() for name in kept.split(",")] if isinstance(kept, str) else list(kept)
    names = [str(kept)] if kept in columns else [name for name in names if name not in ("", ALL)]
    if absent := [str(name) for name in names if name not in columns]:
        remedy = f"The id columns are {listing(columns)}; --id names others."
        if panel.keys is None:
            remedy = "The data has no id columns, so its only total is of all: name no level."
        raise TsjaxError(f"There is no id column {listing(absent)} to total by. {remedy}")
    return ",".join(name for name in columns if name in names)


def labels_of(panel: Panel) -> pd.DataFrame:
    """The parts of each series' id, as text. A wide table's columns count as its ids."""
    ids = pd.Index(ids_of(panel), dtype=object)
    return pd.DataFrame({"unique_id": ids}, ids) if panel.labels is None else panel.labels.loc[ids]


def levels_of(panel: Panel) -> np.ndarray:
    """The level of each series in a panel that has totals."""
    kept = labels_of(panel) != ALL
    kinds, codes = np.unique(kept.to_numpy(), axis=0, return_inverse=True)
    return np.array([",".join(kept.columns[kind]) for kind in kinds], object)[codes.ravel()]


def level_names(panel: Panel) -> np.ndarray:
    """The same for a reader, for whom the grand total is `*`."""
    levels = levels_of(panel)
    return np.where(levels == "", ALL, levels)


def is_total(panel: Panel) -> np.ndarray:
    """Which series `with_totals` has added."""
    return among(panel.names, panel.totals) if panel.totals else np.zeros(len(panel), bool)


def summing(panel: Panel, members: np.ndarray) -> Matrix:
    """`[series, series]`: ones for the `members` in each total, and for any other series itself."""
    labels, totals = labels_of(panel), is_total(panel)
    kept, own = (labels != ALL).to_numpy(), np.flatnonzero(members & ~totals)
    rows, columns = [np.flatnonzero(~totals)], [np.flatnonzero(~totals)]
    for kind in np.unique(kept[totals], axis=0):
        level = np.flatnonzero(totals & (kept == kind).all(1))
        groups = _groups(panel, labels.loc[:, kind])
        total = pd.Index(groups[level]).get_indexer(groups[own])
        rows.append(level[total[total >= 0]])
        columns.append(own[total >= 0])
    where = np.concatenate(rows), np.concatenate(columns)
    return scipy.sparse.csr_array(
        (np.ones(len(where[0]), np.float32), where), (len(panel), len(panel))
    )


def has_ended(panel: Panel) -> np.ndarray:
    """Which series have been without values for so long that they count as zero."""
    return silence(panel) > 1


def silence(panel: Panel) -> np.ndarray:
    """How long each series has lacked values, over the length that shows that it has ended.

    It is 0 for a series that is only a little late, or has had as long a gap before.
    """
    lacking = rows_together(panel) - panel.observed_span()[1]
    if (lacking <= _LATE).all():
        return np.zeros(len(panel))
    seen = np.flatnonzero(np.isfinite(panel.values))
    owners, longest = panel.owners[seen], np.full(len(panel), _LATE)
    gaps = (np.diff(seen, prepend=0) - 1) * (np.diff(owners, prepend=-1) == 0)
    np.maximum.at(longest, owners[gaps > _LATE], gaps[gaps > _LATE])
    # Where nearly all stop on one date, it is the few with later rows that are odd.
    own = np.sort(lacking[~is_total(panel)])
    later, alike = (np.searchsorted(own, lacking + more) for more in (0, 1))
    unusual = (lacking > longest) & (alike - later < _NEARLY_ALL * np.maximum(alike, 1))
    return unusual * lacking / max(_LATE, steps_to_be_sure(panel.step) - 1)


def rows_together(panel: Panel) -> np.ndarray:
    """Each series' rows up to the newest value of any, where forecasts to be added up begin."""
    return panel.rows_at(panel.newest())


def with_totals(
    panel: Panel,
    schema: Schema,
    members: np.ndarray | None = None,
    fill: bool = True,
    settled: int | None = None,
) -> Panel:
    """A panel with the schema's totals of its `members` after its own series, if it lacks them.

    A series counts as zero before it begins and after it has ended. A total's inputs are the mean
    of its members', weighted by their sizes; for text, the label that all have, if they agree.

    Args:
        fill: Bridge a member's missing values. Otherwise the total is missing there too.
        settled: A tick. Only the rows up to it decide sizes, gaps and ends, so that a total after
            it depends on no later value. It is missing there unless its gaps are negligible.
    """
    if not schema.totals:
        return panel
    members = ~is_total(panel) & (True if members is None else members)
    if panel.ahead is None:
        going = ~has_ended(_up_to(panel, settled))
        rows = np.maximum(panel.lengths, rows_together(panel) * going)
        panel = panel.head(rows) if (rows > panel.lengths).any() else panel
    both = named_totals(panel, schema.totals, members)
    if len(both) == len(panel):
        return panel
    matrix = summing(both, np.append(members, np.zeros(len(both) - len(panel), bool)))
    matrix = matrix[len(panel) :, : len(panel)]
    clock, first = _shared_clock(panel, members)
    texts = [name in panel.categories for name in panel.input_names]
    values, inputs = _summed(panel, matrix, first, len(clock), texts, fill, settled)

    starts = np.minimum.reduceat(first[matrix.indices], matrix.indptr[:-1])
    stops = np.maximum.reduceat((first + panel.lengths)[matrix.indices], matrix.indptr[:-1])
    inside = (np.arange(len(clock)) >= starts[:, None]) & (np.arange(len(clock)) < stops[:, None])
    if panel.inputs is not None:
        both = both.replace(inputs=np.hstack([panel.inputs, [row[inside] for row in inputs]]))
    if panel.ahead is not None:
        both = both.replace(ahead=np.append(panel.ahead, np.full(len(starts), panel.ahead.max())))
    return both.replace(
        values=np.append(panel.values, values[inside]),
        offsets=np.append(panel.offsets, panel.offsets[-1] + np.cumsum(stops - starts)),
        clocks=(*panel.clocks, clock),
        clock_of=np.append(panel.clock_of, np.full(len(starts), len(panel.clocks))),
        starts=np.append(panel.starts, starts),
    )


def filled(panel: Panel) -> np.ndarray:
    """The values as they count in a sum: gaps are bridged, and a late series holds its last."""
    return _bridged(panel)[0]


def _bridged(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """`filled`, and the cells that were bridged."""
    seen, (first, stop) = np.isfinite(panel.values), panel.observed_span()
    end = np.where(has_ended(panel), stop, rows_together(panel)) * (stop > 0)
    values, gaps = np.where(seen, panel.values, 0), np.flatnonzero(~seen)
    owners = np.searchsorted(panel.offsets, gaps, "right") - 1
    rows = gaps - panel.offsets[owners]
    inner = (rows >= first[owners]) & (rows < end[owners])
    gaps, owners = gaps[inner], owners[inner]
    if len(gaps):
        last = (panel.offsets[:-1] + stop - 1)[owners]
        values[gaps] = np.interp(np.minimum(gaps, last), np.flatnonzero(seen), values[seen])
    return values, gaps


def _up_to(panel: Panel, tick: int | None) -> Panel:
    if tick is None:
        return panel
    later = ticks_of(panel.stamps)[panel.places] > tick
    return panel.replace(values=np.where(later, np.nan, panel.values))


def _groups(panel: Panel, labels: pd.DataFrame) -> np.ndarray:
    """A code for each series, shared by those with the same labels and the same column."""
    codes = np.zeros(len(panel), int) if panel.ids is None else pd.factorize(panel.columns)[0]
    for _, column in labels.items():
        codes = pd.factorize(codes * len(panel) + pd.factorize(column)[0])[0]
    return codes


def named_totals(panel: Panel, levels: Sequence[str], members: Any = True) -> Panel:
    """A panel that has the totals' names, ids and keys, but not yet their cells."""
    if not levels:
        return panel
    labels, own, parts = labels_of(panel), np.flatnonzero(members & ~is_total(panel)), []
    for level in levels:
        kept = np.array([f",{name}," in f",{level}," for name in labels])
        firsts = own[np.unique(_groups(panel, labels.loc[:, kept])[own], return_index=True)[1]]
        firsts.sort()
        parts.append((firsts, np.tile(kept, (len(firsts), 1))))
    examples, kept = map(np.concatenate, zip(*parts, strict=True))
    texts = labels.iloc[examples].where(kept, ALL)
    once = ~texts.duplicated().to_numpy()
    distinct = id_names([column.to_numpy() for _, column in texts[once].items()])
    ids = distinct[
        pd.MultiIndex.from_frame(texts[once]).get_indexer(pd.MultiIndex.from_frame(texts))
    ]
    columns = ids if panel.ids is None else panel.columns[examples]
    bare = panel.ids is None or panel.names[own[0]] == panel.ids[own[0]]
    names = ids if bare else ids + "/" + columns
    new = places_in(panel.names, names) < 0
    changes = {}
    if panel.keys is not None and panel.labels is not None:
        keys = panel.keys.loc[labels.index[examples]].astype(object).where(kept, ALL)
        fresh = once & ~among(ids, panel.keys.index)
        for name, table in (("keys", keys), ("labels", texts)):
            more = table[fresh].set_axis(pd.Index(ids[fresh], dtype=object))
            changes[name] = pd.concat([getattr(panel, name).astype(object), more]).infer_objects()
    return panel.replace(
        names=(*panel.names, *names[new]),
        totals=(*panel.totals, *names[new]),
        ids=None if panel.ids is None else np.append(panel.ids, ids[new]),
        columns=np.append(panel.columns, columns[new]),
        **changes,
    )


def _shared_clock(panel: Panel, members: np.ndarray) -> tuple[pd.Index, np.ndarray]:
    """The clock that spans all series, and the place on it of each one's first cell."""
    clock = panel.replace(ahead=None).timeline()
    places = pd.Index(ticks_of(clock)).get_indexer(ticks_of(panel.stamps))
    first, last = places[panel.first_places], places[panel.first_places + panel.lengths - 1]
    if (odd := members & ((first < 0) | (last - first != panel.lengths - 1))).any():
        raise TsjaxError(
            f"{quoted(panel.names[int(odd.argmax())])} has its rows on other dates than the rest, "
            "so they cannot be added up. Put all on the same dates, as --step does."
        )
    return clock, first


def _summed(
    panel: Panel,
    matrix: Matrix,
    first: np.ndarray,
    steps: int,
    texts: list[bool],
    fill: bool,
    settled: int | None,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The totals' values, and each of their inputs, as `[totals, steps]`."""
    columns = (first[panel.owners] + panel.ages).clip(0, steps - 1).astype(np.int32)

    def total(cells: np.ndarray, weights: Matrix) -> np.ndarray:
        parts = cells, columns, panel.offsets.astype(np.int32)
        grid = scipy.sparse.csr_array(parts, (len(panel), steps))
        # Dense is several times faster, where the series' spans are alike.
        return (
            weights @ grid.toarray()
            if 2 * len(cells) > np.prod(grid.shape)
            else (weights @ grid).toarray()
        )

    early, seen = _up_to(panel, settled), np.isfinite(panel.values)
    cells, gaps = _bridged(early)
    sizes = panel.total(np.abs(cells)) / np.maximum(panel.total(np.isfinite(early.values)), 1)
    cells = np.where(seen, panel.values, cells)
    by_size = (matrix * (sizes + 1e-9 * (sizes.mean() or 1))).tocsr()
    values, present = total(cells, matrix), total(seen, by_size)
    absent = total(np.bincount(gaps, minlength=len(cells)), by_size) if len(gaps) else 0
    values[(present == 0) | (absent > fill * _MOST_FILLED * (present + absent))] = np.nan
    if settled is not None:
        due = (sizes > 0) & ~has_ended(early)
        lacking = ~seen & due[panel.owners] & (ticks_of(panel.stamps)[panel.places] > settled)
        values[total(lacking * 1.0, by_size) > _NEGLIGIBLE * present] = np.nan

    inputs = []
    for row, is_text in zip(() if panel.inputs is None else panel.inputs, texts, strict=False):
        weight, cells = total(np.isfinite(row) * 1.0, by_size), np.nan_to_num(row).astype(float)
        weight[weight == 0] = np.nan
        mean = total(cells, by_size) / weight
        if is_text:
            agreed = total(cells**2, by_size) / weight - mean**2 < 1e-6
            mean = np.where(agreed, mean.round(), np.nan)
        inputs.append(mean.astype(np.float32))
    return values, inputs
