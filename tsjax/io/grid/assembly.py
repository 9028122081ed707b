"""From rows with stamps and ids to a `Panel`: each series' span, and what lies in its gaps."""

import itertools

import numpy as np
import pandas as pd

from tsjax.data.clocks import continued
from tsjax.data.panel import Panel
from tsjax.data.steps import mean_length
from tsjax.data.text import listing, spelt_stamp
from tsjax.errors import TsjaxError
from tsjax.io.columns.ids import Ids
from tsjax.io.grid.absent import check_mostly_present, settle_absent
from tsjax.io.grid.entries import Entries
from tsjax.io.grid.layout import Layout, lay_out
from tsjax.io.grid.merging import merged, unfinished
from tsjax.io.options import check_size, option
from tsjax.io.time.regularity import is_complete, spans, time_order


def assemble(entries: Entries, ids: Ids) -> Panel:
    entries = _in_time_order(entries)
    layout, options = lay_out(entries, ids.names), entries.options
    series, width = entries.series, len(entries.values)
    rows, clocks = layout.rows, layout.clocks
    starts, lasts = spans(rows, series)

    # A series of readings ends where it ends. In a log, it has had nothing to report since.
    runs_on = options.absent == "zero" or (
        options.absent_is_zero and not is_complete(entries.stamps.ticks, series)
    )
    if runs_on:
        clocks = _to_the_last_stamp(layout)
        lasts = np.array([len(clock) - 1 for clock in clocks])[layout.clock_of]
    if layout.margins is not None:
        groups = 0 * series if runs_on else series
        kept = _finished(entries, layout, layout.margins, groups)
        starts = np.maximum(starts, spans(np.where(kept, rows, rows.max() + 1), groups)[0])
        lasts = np.minimum(lasts, spans(np.where(kept, rows, -1), groups)[1])
        starts, lasts = np.where(lasts < starts, 0, [starts, lasts])
        rows, series, entries = rows[kept], series[kept], entries.take(kept)

    lengths = lasts - starts + 1
    size, offsets = int(lengths.sum()), np.cumsum(lengths) - lengths
    cells = rows + (offsets - starts)[series]
    check_mostly_present(entries, cells, size, layout.step)
    remedy = f"Keep fewer series, or choose a longer step with {option('step')}."
    check_size(size, width, "The grid", remedy)
    table = merged(entries, cells, size)
    filled = np.zeros(size, bool)
    filled[cells] = True
    if width > 1:  # from a column after a column to an id after an id
        owners = np.repeat(np.arange(len(lengths)), lengths)
        first = np.arange(size) + (width - 1) * offsets[owners]
        values, present = np.empty(table.size), np.empty(table.size, bool)
        for position, column in enumerate(table):
            places = first + position * lengths[owners]
            values[places], present[places] = column, filled
        table, filled = values, present

    labels = np.repeat(np.array(ids.names, object), width)
    columns = np.tile(np.array(list(entries.values), object), len(lengths))
    names = columns if not ids.columns else labels if width == 1 else labels + "/" + columns
    panel = Panel(
        names=tuple(names),
        ids=labels if ids.columns else None,
        columns=columns,
        values=table.ravel(),
        offsets=np.insert(np.cumsum(np.repeat(lengths, width)), 0, 0),
        clocks=tuple(clocks),
        clock_of=np.repeat(layout.clock_of, width),
        starts=np.repeat(starts, width),
        step=layout.step,
        schedule=layout.schedule,
        categories=entries.categories,
        keys=ids.keys,
        labels=ids.labels,
    )
    empty = np.repeat(np.bincount(series, minlength=len(lengths)) == 0, width) & (not runs_on)
    panel = settle_absent(panel, filled | np.repeat(empty, panel.lengths), entries)
    panel = _without_empty(panel, entries)
    if not panel.aligned:
        note = "The series end at different times; each is forecast from its own last stamp."
        entries.notes.append(note)
    return panel


def _in_time_order(entries: Entries) -> Entries:
    order = time_order(entries.stamps.instants, entries.series)
    entries = entries.take(order)
    if not isinstance(order, slice):
        instants = entries.stamps.instants
        moves = np.diff(order)[(np.diff(entries.series) == 0) & (instants[1:] > instants[:-1])]
        if np.any(moves < 0):
            was = "out of order" if np.any(moves > 0) else "newest first"
            entries.notes.append(f"The rows were {was}, and are sorted by time.")
    return entries


def _to_the_last_stamp(layout: Layout) -> list[pd.Index]:
    """The clocks, each run on as far as the latest of them."""
    if layout.step is None or len(layout.clocks) == 1:
        return layout.clocks
    end, length = max(clock[-1] for clock in layout.clocks), mean_length(layout.step)
    pace = (layout.step, layout.schedule)
    longer = [continued(clock, (end - clock[-1]) // length + 1, *pace) for clock in layout.clocks]
    return [clock[clock <= end] for clock in longer]


def _finished(
    entries: Entries, layout: Layout, margins: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """The rows to keep: a sum over part of a period would look like a fall.

    A column that begins or ends in blanks loses its own unfinished periods too, in place.
    """
    rows, ticks = layout.rows, entries.stamps.ticks
    lost = dropped = unfinished(margins, rows, groups, ticks)
    if dropped.all():
        raise TsjaxError(
            f"The rows do not cover one whole step of {layout.step}. Choose a shorter one with "
            f"{option('step')}."
        )
    edges = np.flatnonzero(np.diff(groups, prepend=-1) | np.diff(groups, append=-1))
    for name in entries.targets:
        column = entries.values[name]
        at = np.flatnonzero(~np.isnan(column))
        if len(at) and np.isnan(column[edges]).any():
            at = at[unfinished(margins[:, at], rows[at], groups[at], ticks[at])]
            column[at] = np.nan
            lost = lost | np.isin(np.arange(len(rows)), at)
    if lost.any():
        periods = list(map(spelt_stamp, layout.clocks[0][np.unique(rows[lost])]))
        entries.notes.append(
            "Dropped as unfinished, since the rows cover only a part: the "
            f"{'period' if len(periods) == 1 else 'periods'} {listing(periods, 4)}."
        )
    return ~dropped


def _without_empty(panel: Panel, entries: Entries) -> Panel:
    """Without the targets that have no value. A new item keeps its inputs, which are its plan."""
    if not entries.targets:
        return panel
    is_target = np.isin(list(entries.values), entries.targets)
    valued = np.logical_or.reduceat(~np.isnan(panel.values), panel.offsets[:-1])
    valued = valued.reshape(-1, len(is_target))
    kept = np.where(is_target, valued, valued.any(axis=1, keepdims=True)).ravel()
    if kept.all():
        return panel
    if not valued[:, is_target].any():
        raise TsjaxError(f"No value is left in a whole step. Choose a shorter {option('step')}.")
    empty = listing(itertools.compress(panel.names, ~kept))
    entries.notes.append(f"Dropped series without values: {empty}.")
    return panel.take(np.flatnonzero(kept))
