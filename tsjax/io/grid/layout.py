"""The clocks that a table's series run on, and each row's place on its clock."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.steps import in_zone, mean_length, months_in, time_in_week
from tsjax.data.text import counted
from tsjax.io.grid.entries import Entries
from tsjax.io.grid.placing import Grid, place, place_numbers, stride_of, tick_length
from tsjax.io.grid.spacing import DAY, WEEKDAYS, find_schedule, infer_step, month_step
from tsjax.io.options import Options
from tsjax.io.table import example_rows
from tsjax.io.time.regularity import gaps_within, spans
from tsjax.io.time.stamps import Stamps

_MOST_PHASES = 500
# Series further apart than this many steps are not worth one clock. It is below the gap at which
# a stamp counts as a stray.
_LONGEST_PAUSE = 400


class Layout(NamedTuple):
    step: str | None
    schedule: tuple[int, ...] | None
    clocks: list[pd.Index]
    clock_of: np.ndarray  # for each series
    rows: np.ndarray  # for each row of the table
    margins: np.ndarray | None  # as in `Grid`, for each row of the table


def lay_out(entries: Entries, names: list[str]) -> Layout:
    stamps, series, values, _, options, notes = entries
    step, schedule, width = options.step, None, len(values)
    if stamps.dated:
        step = step or infer_step(stamps, series, names, options.absent_is_zero)
        length: float = mean_length(step) / pd.Timedelta(microseconds=1)
    else:
        length = stride_of(stamps.wall, series)
    clock_of = _share_clocks(stamps, series, step, length, options)

    # A panel repeats its stamps, so each is placed once for each clock.
    keys = _joint_codes(stamps.ticks, stamps.offsets, clock_of[series] if clock_of.any() else None)
    example = example_rows(keys)
    members = pd.Series(example).groupby(clock_of[series[example]]).indices.values()
    parts = [stamps.take(example[member]) for member in members]
    if step is None:
        grids = [place_numbers(part.wall, length, width) for part in parts]
    else:
        by_day = (tick_length(step) == DAY or step == "B") and _once_a_day(stamps, series)
        grids = [place(part, step, width, options, by_day) for part in parts]
        if options.step is None and options.absent != "zero" and tick_length(step):
            by_wall = grids
            if stamps.offsets is not None and length < DAY:
                by_wall = [place(Stamps(part.wall), step, width, options, by_day) for part in parts]
            if closed := _without_closures(by_wall, step, notes):
                step, schedule, grids = closed
        elif options.step and (months := months_in(step)) and len(grids[0].times) > 1:
            step = month_step(months, grids[0].times)  # the file's anchor holds, whichever is named

    where = np.argsort(np.concatenate(list(members)))[keys]
    if moved := int(np.concatenate([grid.moved for grid in grids])[where].sum()):
        notes.append(f"Moved {counted(moved, 'stamp')} onto the grid of step {step or 'numbers'}.")
    rows = np.concatenate([grid.rows for grid in grids])[where]
    margins = grids[0].margins if len(grids) == 1 and options.adds_up else None
    margins = None if margins is None else margins[:, where]
    return Layout(step, schedule, [_zoned(g.times, stamps) for g in grids], clock_of, rows, margins)


def _joint_codes(ticks: np.ndarray, *others: np.ndarray | None) -> np.ndarray:
    codes = pd.factorize(ticks)[0]
    for other in others:
        if other is not None:
            codes = pd.factorize(pd.factorize(other)[0] * (codes.max() + 1) + codes)[0]
    return codes


def _once_a_day(stamps: Stamps, series: np.ndarray) -> bool:
    """Such a reading belongs to its day, whatever the hour."""
    return len(gaps_within(stamps.ticks // DAY, series)) == len(gaps_within(stamps.ticks, series))


def _share_clocks(
    stamps: Stamps, series: np.ndarray, step: str | None, length: float, options: Options
) -> np.ndarray:
    """Each series' clock: one for all that keep the same beat and lie near each other in time."""
    if not series.any() or (options.step and options.adds_up):
        return np.zeros(series.max() + 1, np.int64)
    first, last = spans(stamps.ticks, series)
    beat = _beats(stamps, series, last, step, length)
    # Where rows are gathered into a longer step, their places in it mean nothing.
    if (
        options.step
        and np.sum(gaps_within(stamps.ticks, series) < 0.89 * length) > len(series) / 10
    ):
        beat = 0 * beat
    if options.absent_is_zero:
        return pd.factorize(beat)[0]
    order = np.lexsort((first, beat))
    reach = pd.Series(last[order]).groupby(beat[order]).cummax().to_numpy()
    apart = (np.diff(beat[order]) != 0) | (first[order][1:] - reach[:-1] > _LONGEST_PAUSE * length)
    return pd.factorize(np.insert(np.cumsum(apart), 0, 0)[np.argsort(order)])[0]


def _beats(
    stamps: Stamps, series: np.ndarray, last: np.ndarray, step: str | None, length: float
) -> np.ndarray:
    """A number that is the same for series whose stamps fall at the same place in a step."""
    if step is None:
        return (last % length if length % 1 == 0 else 0 * last).astype(np.int64)
    if months := months_in(step):
        ends = pd.DatetimeIndex(last.astype("datetime64[us]"))
        business = step.lstrip("0123456789").startswith("B")
        day = 0 if business else np.where(ends.is_month_end, 31, ends.day)
        return np.asarray((12 * ends.year + ends.month) % months * 32 + day, np.int64)
    size = DAY if step == "B" else tick_length(step)
    if not size:
        return np.zeros(len(last), np.int64)
    phases = stamps.ticks % size
    beats = np.full(len(last), phases[0])
    if np.any(phases != phases[0]):
        usual = pd.Series(phases).groupby(series).median().to_numpy().astype(np.int64)
        steady = np.bincount(series, phases == usual[series]) >= 0.5 * np.bincount(series)
        steady &= len(np.unique(usual[steady])) <= _MOST_PHASES
        angle = 2 * np.pi * phases / size
        centre = np.arctan2(np.bincount(series, np.sin(angle)), np.bincount(series, np.cos(angle)))
        beats = np.where(steady, usual, -1 - np.round(centre * 4 / np.pi).astype(np.int64) % 8)
    if stamps.offsets is None or stamps.zone is not None or size >= DAY:
        return beats
    # A clock shows local time, so series in different zones cannot share one.
    zones = spans(stamps.offsets.view(np.int64), series)[0]
    return pd.MultiIndex.from_arrays([beats, zones]).factorize()[0]


def _without_closures(
    grids: list[Grid], step: str, notes: list[str]
) -> tuple[str, tuple[int, ...] | None, list[Grid]] | None:
    """The step, schedule and grids of data that is closed at the same times each week."""
    length = tick_length(step)
    times = grids[0].times.append([grid.times for grid in grids[1:]])
    slots = find_schedule(times, np.concatenate([grid.present() for grid in grids]), length)
    if slots is None:
        return None
    grids = [grid.keeping(np.isin(time_in_week(grid.times), slots)) for grid in grids]
    days = sorted(set(slots // 86_400))
    closed = [f"{name}s" for day, name in enumerate(WEEKDAYS) if day not in days]
    when = [f"on {' and '.join(closed)}"] if closed else []
    if len(slots) < len(days) * DAY // length:
        when.append("at certain times of day")
    notes.append(
        f"There are no rows {', or '.join(when)}: these closures are skipped, in forecasts too."
    )
    if length == DAY and days == [0, 1, 2, 3, 4]:
        return "B", None, grids
    return step, tuple(slots.tolist()), grids


def _zoned(times: pd.Index, stamps: Stamps) -> pd.Index:
    """A clock in the source's time zone."""
    if not stamps.dated:
        return times
    if stamps.zone is not None and times.tz is None:
        times = in_zone(times, stamps.zone)
    return times.as_unit("us")
