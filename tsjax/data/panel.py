"""Series of any length, stored end to end, so that memory follows the values present."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.clocks import continued, preceded, ticks_of

_BLOCK_CELLS = 2**17


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Many series, each a run of cells on a regular clock.

    A series' first `history` cells are its past. Any after them are steps to forecast, which have
    stamps and known inputs but no values.

    Attributes:
        names: Each series' channel name: its column, its id, or `id/column`.
        ids: Each series' id in a long table; None for a wide one.
        columns: The file's column that each series came from.
        values: float64 `[cells]`; NaN is a missing value.
        offsets: Series `i` has the cells from `offsets[i]` up to `offsets[i + 1]`.
        clocks: Runs of stamps, which series share where they can.
        clock_of: Each series' clock.
        starts: The place of each series' first cell on its clock.
        categories: For a column of text, the label of each code in `values`.
        inputs: float32 `[columns, cells]`: the known, static and past columns of each series' id.
        past: How many of the last `inputs` are known only once they have happened.
        ahead: How many of each series' cells lie after its history. None if none do.
        unknown: The inputs to hide from a model, by their columns' names or as `holidays`.
        keys: A long table's id columns, with their own types, indexed by id. It may hold more ids.
        holidays: The place whose holidays are inputs.
        input_names: The column of each row of `inputs`.
        labels: The same as the texts that the ids are joined from.
        totals: The names of the series that are sums of others.
        lent: For each series that begins with another's history, how many values are its own.
        reading: The options of `read` that gave it, with the time and id columns that were found.
    """

    names: tuple[str, ...]
    ids: np.ndarray | None
    columns: np.ndarray
    values: np.ndarray
    offsets: np.ndarray
    clocks: tuple[pd.Index, ...]
    clock_of: np.ndarray
    starts: np.ndarray
    step: str | None = None
    schedule: tuple[int, ...] | None = None
    categories: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    inputs: np.ndarray | None = None
    past: int = 0
    ahead: np.ndarray | None = None
    unknown: tuple[str, ...] = ()
    keys: pd.DataFrame | None = None
    holidays: str | None = None
    input_names: tuple[str, ...] = ()
    labels: pd.DataFrame | None = None
    totals: tuple[str, ...] = ()
    lent: Mapping[str, int] = dataclasses.field(default_factory=dict)
    reading: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.names)

    def replace(self, **changes: Any) -> "Panel":
        return dataclasses.replace(self, **changes)

    @functools.cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    @property
    def history(self) -> np.ndarray:
        return self.lengths if self.ahead is None else self.lengths - self.ahead

    @functools.cached_property
    def owners(self) -> np.ndarray:
        """The series that each cell belongs to."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.lengths)

    @functools.cached_property
    def ages(self) -> np.ndarray:
        """Each cell's row in its own series."""
        return (np.arange(len(self.values)) - self.offsets[self.owners]).astype(np.int32)

    @functools.cached_property
    def stamps(self) -> pd.Index:
        """All the clocks, end to end. `places` points into it."""
        return self.clocks[0].append(list(self.clocks[1:]))

    @property
    def places(self) -> np.ndarray:
        """Where each cell's stamp is in `stamps`."""
        return self.first_places[self.owners] + self.ages

    @functools.cached_property
    def first_places(self) -> np.ndarray:
        return self._clock_offsets[self.clock_of] + self.starts

    @functools.cached_property
    def aligned(self) -> bool:
        """Whether all series end together."""
        ends = ticks_of(self.stamps)[self.first_places + self.lengths - 1]
        return bool((ends == ends[0]).all())

    def stamp(self, rows: np.ndarray) -> pd.Index:
        """The stamp at one row of each series."""
        return self.stamps[self.first_places + rows]

    def total(self, cells: np.ndarray) -> np.ndarray:
        """Each series' sum of a value for each cell."""
        return np.bincount(self.owners, cells, len(self))

    def observed_span(self) -> tuple[np.ndarray, np.ndarray]:
        """Each series' first row with a value, and the row after its last. Both 0 if none."""
        finite = np.isfinite(self.values)
        # Only a value beside a gap or at a series' end can be one of those, and they are few.
        candidates = ~_marked(1, self.lengths - 1, self.lengths)
        candidates[1:-1] |= ~(finite[:-2] & finite[2:])
        cells = np.append(np.flatnonzero(finite & candidates), 0)
        low, high = (np.searchsorted(cells[:-1], e) for e in (self.offsets[:-1], self.offsets[1:]))
        span = np.array([cells[low], cells[high - 1] + 1]) - self.offsets[:-1]
        first, stop = np.where(high > low, span, 0)
        return first, stop

    def extremes(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each series' least and greatest of a value for each cell, or NaN."""
        firsts = self.offsets[:-1]
        return np.fmin.reduceat(cells, firsts), np.fmax.reduceat(cells, firsts)

    def signed(self) -> np.ndarray:
        """Whether each series holds a negative value."""
        return self.total(self.values < 0) > 0

    def take(self, series: np.ndarray) -> "Panel":
        """The series at these positions."""
        return self.cut(np.zeros(len(series), int), self.lengths[series], series)

    def blocks(self) -> Iterator["Panel"]:
        """Runs of whole series, as views. Work on one stays in the cache, and needs little room."""
        firsts = np.flatnonzero(np.diff(self.offsets[:-1] // _BLOCK_CELLS, prepend=-1))
        for first, stop in itertools.pairwise([*firsts, len(self)]):
            own, cells = slice(first, stop), slice(self.offsets[first], self.offsets[stop])
            yield self.replace(
                names=self.names[own],
                ids=None if self.ids is None else self.ids[own],
                columns=self.columns[own],
                values=self.values[cells],
                offsets=self.offsets[first : stop + 1] - cells.start,
                clock_of=self.clock_of[own],
                starts=self.starts[own],
                inputs=None if self.inputs is None else self.inputs[:, cells],
                ahead=None if self.ahead is None else self.ahead[own],
            )

    def head(self, rows: np.ndarray) -> "Panel":
        """So many rows of each series. One that has fewer runs on with missing values."""
        return self.cut(np.zeros(len(self), int), rows)

    def cut(self, first: np.ndarray, stop: np.ndarray, series: np.ndarray | None = None) -> "Panel":
        """Each series' rows from `first` up to `stop`. Rows outside it become missing values."""
        chosen = np.arange(len(self)) if series is None else np.asarray(series, int)
        lengths = np.maximum(stop - first, 0)
        offsets = np.insert(np.cumsum(lengths), 0, 0)
        inside = _marked(-first, self.lengths[chosen] - first, lengths)
        if series is None:  # A mask takes an eighth of the room that places do.
            cells = _marked(first, stop, self.lengths)
        else:
            shifts = np.repeat(self.offsets[chosen] + first - offsets[:-1], lengths)
            cells = (np.arange(offsets[-1]) + shifts)[inside]

        def moved(array: np.ndarray) -> np.ndarray:
            result = np.full((*array.shape[:-1], len(inside)), np.nan, array.dtype)
            for row, source in zip(np.atleast_2d(result), np.atleast_2d(array), strict=True):
                row[inside] = source[cells]
            return result

        clock_of = self.clock_of[chosen]
        clocks, starts = self._covering(clock_of, self.starts[chosen] + first, lengths)
        return self.replace(
            names=self.names if series is None else tuple(map(self.names.__getitem__, chosen)),
            ids=None if self.ids is None else self.ids[chosen],
            columns=self.columns[chosen],
            values=moved(self.values),
            offsets=offsets,
            clocks=clocks,
            clock_of=clock_of,
            starts=starts,
            inputs=None if self.inputs is None else moved(self.inputs),
            ahead=None,
        )

    def rows_until(self, cutoff: Any) -> np.ndarray:
        """How many of each series' rows have a stamp no later than `cutoff`."""
        passed = np.insert(np.cumsum(ticks_of(self.stamps) <= ticks_of(pd.Index([cutoff]))), 0, 0)
        return passed[self.first_places + self.lengths] - passed[self.first_places]

    def rows_at(self, stamp: Any) -> np.ndarray:
        """As `rows_until`, but counting on past a series' end, and below zero before its start."""
        pace, passed = (self.step, self.schedule), []
        for clock in self.clocks:
            while clock[-1] < stamp:
                clock = continued(clock, max(len(clock), 16), *pace)
            size = len(clock)
            while clock[0] > stamp:
                clock = preceded(clock, max(len(clock), 16), *pace)
            passed.append(int((clock <= stamp).sum()) - (len(clock) - size))
        return np.array(passed)[self.clock_of] - self.starts

    def newest(self) -> Any:
        """The latest stamp at which any series has a value."""
        stop = self.observed_span()[1]
        return self.stamp(np.maximum(stop, 1) - 1)[(stop > 0) | ~stop.any()].max()

    def timeline(self) -> pd.Index:
        """The steps from the earliest stamp of any series to the latest, on the latest's clock."""
        first = self.stamp(np.zeros(len(self), int)).min()
        latest = int(self.stamp(self.history - 1).argmax())
        stamps = self.clock(latest, int(self.starts[latest] + self.history[latest]))
        while stamps[0] > first:
            stamps = preceded(stamps, max(len(stamps), 16), self.step, self.schedule)
        return stamps[stamps >= first]

    def until(self, rows: np.ndarray, horizon: int = 0) -> "Panel":
        """Hide the future: keep `rows` of each series, then `horizon` steps without values.

        Series that have no value by then are left out. Nothing else hides the future.
        """
        first, stop = self.observed_span()
        begun = np.flatnonzero((stop > 0) & (first < rows))
        every = len(begun) == len(self)
        kept = self.cut(np.zeros(len(begun), int), rows[begun] + horizon, None if every else begun)
        future = _marked(rows[begun], kept.lengths, kept.lengths)
        kept.values[future] = np.nan
        if kept.inputs is not None and self.past:
            kept.inputs[-self.past :, future] = np.nan
        return kept.replace(ahead=np.full(len(begun), horizon))

    def dense(self, rows: int | None = None) -> np.ndarray:
        """The newest `rows` of history as `[series, rows]`, with NaN before a series starts."""
        rows = int(self.history.max()) if rows is None else rows
        grid = np.full((len(self), rows), np.nan)
        newest = self.values[_marked(self.history - rows, self.history, self.lengths)]
        grid.ravel()[_marked(rows - self.history, rows, np.full(len(self), rows))] = newest
        return grid

    def clock(self, series: int, rows: int) -> pd.Index:
        """The newest `rows` stamps of a series' history, reaching back before it if need be."""
        stop = self.starts[series] + self.history[series]
        clock = self.clocks[self.clock_of[series]][:stop]
        return preceded(clock, rows - stop, self.step, self.schedule)[max(stop - rows, 0) :]

    @functools.cached_property
    def _clock_offsets(self) -> np.ndarray:
        return np.insert(np.cumsum([len(clock) for clock in self.clocks]), 0, 0)

    def _covering(
        self, clock_of: np.ndarray, starts: np.ndarray, lengths: np.ndarray
    ) -> tuple[tuple[pd.Index, ...], np.ndarray]:
        """The clocks, run on either way until they hold these spans, and the starts on them."""
        before, needed = np.zeros((2, len(self.clocks)), int)
        np.maximum.at(before, clock_of, -starts)
        np.maximum.at(needed, clock_of, starts + lengths)
        pace = (self.step, self.schedule)
        clocks = tuple(
            preceded(continued(clock, stop - len(clock), *pace), early, *pace)
            for clock, early, stop in zip(self.clocks, before, needed, strict=True)
        )
        return clocks, starts + before[clock_of]


def _marked(first: Any, stop: Any, lengths: np.ndarray) -> np.ndarray:
    """For series of these lengths, end to end, a mask of each one's rows from `first` to `stop`."""
    first = np.clip(first, 0, lengths)
    stop = np.clip(stop, first, lengths)
    runs = np.column_stack([first, stop - first, lengths - stop])
    return np.tile([False, True, False], len(lengths)).repeat(runs.ravel())
