"""From rows with stamps and ids to a `Series`: gaps, closures, repeats and spans."""

import dataclasses

import numpy as np
import pandas as pd

from tsjax.data.cycles import find_cycles
from tsjax.data.reading.dates import Stamps
from tsjax.data.reading.grid import Grid, place, place_numbers, tick_length
from tsjax.data.reading.ids import Ids
from tsjax.data.reading.options import Options, check_size, option
from tsjax.data.reading.spacing import (
    DAY,
    WEEKDAYS,
    find_schedule,
    gaps_within,
    infer_step,
    month_step,
)
from tsjax.data.series import Series
from tsjax.data.steps import in_zone, months_in, stamps_from, time_in_week
from tsjax.data.text import counted, listing
from tsjax.errors import TsjaxError

_LONGEST_HOLIDAY = 7


def assemble(
    values: dict[str, np.ndarray], stamps: Stamps, ids: Ids, options: Options, notes: list[str]
) -> Series:
    _note_order(stamps, ids, notes)
    # Series that end together share a grid.
    ends = pd.Series(stamps.wall).groupby(ids.codes).max().to_numpy()
    group_of = pd.factorize(ends)[0]
    members = list(pd.Series(ids.codes).groupby(group_of[ids.codes]).indices.values())
    channels = [len(values) * int(count) for count in np.bincount(group_of)]
    step, schedule, grids = _grids(stamps, ids, members, channels, options, notes)

    length = max(len(grid.times) for grid in grids)
    remedy = f"Keep fewer series, or choose a longer step with {option('step')}."
    check_size(length, sum(channels), "The grid", remedy)
    rows = np.empty(len(ids.codes), np.int64)
    for member, grid in zip(members, grids, strict=True):
        rows[member] = grid.rows + length - len(grid.times)
    if moved := sum(grid.moved for grid in grids):
        notes.append(f"Moved {counted(moved, 'stamp')} onto the grid of step {step or 'numbers'}.")
    cells = rows * len(ids.names) + ids.codes
    table = _merged(values, cells, length * len(ids.names), stamps, options, notes)
    clocks = [_extended(grid.times, length, step, schedule, stamps) for grid in grids]
    names = [
        name if not ids.columns else label if len(values) == 1 else f"{label}/{name}"
        for label in ids.names
        for name in values
    ]
    times = tuple(clocks[group] for group in group_of for _ in values) if clocks[1:] else clocks[0]
    series = Series(table.reshape(length, -1), tuple(names), times, step, schedule=schedule)
    if not series.aligned:
        notes.append("The series end at different times; each is forecast from its own last stamp.")

    filled = np.bincount(cells, minlength=len(table)).reshape(length, -1) > 0
    if series.aligned and (step == "B" or schedule):
        series, filled = _without_holidays(series, filled, notes)
    absent = np.maximum.accumulate(filled) & ~filled
    if absent.any():
        row, label = np.argwhere(absent)[0]
        first = series.stamps(label * len(values))[row]
        count = counted(int(absent.sum()), "absent stamp")
        notes.append(f"Added {count} as missing values, the first {first}.")
    return series


def _note_order(stamps: Stamps, ids: Ids, notes: list[str]) -> None:
    order = np.argsort(ids.codes, kind="stable")
    gaps = np.diff(stamps.instants[order]).astype(float)[np.diff(ids.codes[order]) == 0]
    if np.any(gaps < 0):
        was = "out of order" if np.any(gaps > 0) else "newest first"
        notes.append(f"The rows were {was}, and are sorted by time.")


def _grids(
    stamps: Stamps,
    ids: Ids,
    members: list[np.ndarray],
    channels: list[int],
    options: Options,
    notes: list[str],
) -> tuple[str | None, tuple[int, ...] | None, list[Grid]]:
    parts = [(stamps.take(member), count) for member, count in zip(members, channels, strict=True)]
    if not stamps.dated:
        gaps = gaps_within(stamps.wall, ids.codes)
        stride = float(np.quantile(gaps, 0.25, method="lower")) if len(gaps) else 1.0
        if stride % 1:  # the mean is free of the rounding in each number
            stride = float(gaps[np.abs(gaps / stride - 1) < 0.25].mean())
        return None, None, [place_numbers(part.wall, stride, count) for part, count in parts]
    if options.step is not None:
        step = options.step
        grids = [place(part, step, count, True) for part, count in parts]
        if months := months_in(step):  # the file's anchor holds, whichever the option names
            step = month_step(months, grids[0].times) if len(grids[0].times) > 1 else step
        return step, None, grids

    step = infer_step(stamps, ids.codes)
    _check_one_step(stamps, ids, step)
    grids = [place(part, step, count, False) for part, count in parts]
    schedule = None
    if length := tick_length(step):
        by_wall = grids
        if stamps.offsets is not None and length < DAY:
            by_wall = [place(part, step, count, False, by_wall=True) for part, count in parts]
        everything = by_wall[0].times.append([grid.times for grid in by_wall[1:]])
        slots = find_schedule(everything, np.concatenate([g.present() for g in by_wall]), length)
        if slots is not None:
            grids = [grid.keeping(np.isin(time_in_week(grid.times), slots)) for grid in by_wall]
            schedule = tuple(slots.tolist())
            notes.append(_closure_note(slots, length))
            if length == DAY and (slots // 86_400).tolist() == [0, 1, 2, 3, 4]:
                step, schedule = "B", None
    rows = sum(len(grid.times) for grid in grids)
    filled = sum(int(grid.present().sum()) for grid in grids)
    if rows > max(50 * filled, 1000):
        first, last = pd.Timestamp(stamps.wall.min()), pd.Timestamp(stamps.wall.max())
        raise TsjaxError(
            f"At a step of {step}, only {filled:,} of the {rows:,} rows from {first} to {last} "
            f"would have values. Look for wrong dates, or set the step with {option('step')}."
        )
    return step, schedule, grids


def _check_one_step(stamps: Stamps, ids: Ids, step: str) -> None:
    if len(ids.names) == 1:
        return
    frame = pd.DataFrame({"id": ids.codes, "time": stamps.wall}).drop_duplicates()
    gaps = frame.sort_values("time").groupby("id")["time"].diff().dt.total_seconds()
    spread = gaps.groupby(frame["id"]).agg(["min", "max", "count"])
    steady = spread["min"][(spread["count"] >= 8) & (spread["max"] <= 1.2 * spread["min"])]
    if len(steady) > 1 and steady.max() > 1.5 * steady.min():
        names = [ids.names[steady.idxmin()], ids.names[steady.idxmax()]]
        raise TsjaxError(
            f"The series {listing(names)} have different steps. Put them in separate files, or "
            f"bring all to one step with {option('step')}."
        )


def _closure_note(slots: np.ndarray, length: int) -> str:
    days = sorted(set(slots // 86_400))
    closed = [f"{name}s" for day, name in enumerate(WEEKDAYS) if day not in days]
    when = [f"on {' and '.join(closed)}"] if closed else []
    if len(slots) < len(days) * DAY // length:
        when.append("at certain times of day")
    return f"There are no rows {', or '.join(when)}: these closures are skipped, in forecasts too."


def _merged(
    values: dict[str, np.ndarray],
    cells: np.ndarray,
    size: int,
    stamps: Stamps,
    options: Options,
    notes: list[str],
) -> np.ndarray:
    """`[size, columns]`, with the rows that fall in one cell made into one."""
    table = np.full((size, len(values)), np.nan)
    shared = np.bincount(cells)[cells] > 1
    for position, column in enumerate(values.values()):
        table[cells, position] = column
    if not shared.any():
        return table
    rows = np.flatnonzero(shared)
    rows = rows[np.argsort(stamps.instants[rows], kind="stable")]
    frame = pd.DataFrame(np.column_stack([column[rows] for column in values.values()]))
    keyed = frame.assign(cell=cells[rows], time=stamps.wall[rows], instant=stamps.instants[rows])
    if options.duplicates is None and (copies := keyed.duplicated()).any():
        notes.append(f"Dropped {counted(int(copies.sum()), 'row')} that repeated another exactly.")
        frame, keyed = frame[~copies], keyed[~copies]
    clashes = keyed.duplicated(["cell", "instant"])
    if options.duplicates is options.step is None and clashes.sum() > max(2, 0.25 * len(cells)):
        stamp = keyed["time"][clashes].iloc[0]
        raise TsjaxError(
            f"{clashes.sum():,} of {len(cells):,} rows repeat a stamp, such as {stamp}, with "
            f"other values. If a column tells the series apart, name it with {option('id')}; if "
            f"one holds the hour, add it to {option('time')}; or merge the rows with "
            f"{option('duplicates')}."
        )
    how = options.duplicates or "mean"
    groups = frame.groupby(keyed["cell"])
    merged = groups.sum(min_count=1) if how == "sum" else groups.agg(how)
    table[merged.index] = merged.to_numpy()
    if (extra := keyed.duplicated("cell")).any():
        notes.append(
            f"Merged {counted(int(extra.sum()), 'row')} with another at the same step, the first "
            f"at {keyed['time'][extra].iloc[0]}, taking the {how}; see {option('duplicates')}."
        )
    return table


def _extended(
    times: pd.Index, length: int, step: str | None, schedule: tuple[int, ...] | None, stamps: Stamps
) -> pd.Index:
    """A clock run backwards until it has `length` rows, in the source's time zone."""
    padding = length - len(times)
    if step is None:
        return pd.RangeIndex(times.start - padding * times.step, times.stop, times.step)
    if stamps.zone is not None and times.tz is None:
        times = in_zone(times, stamps.zone)
    if padding:
        times = stamps_from(times[0], np.arange(-padding, 0), step, schedule).append(times)
    return times.as_unit("us")


def _without_holidays(
    series: Series, filled: np.ndarray, notes: list[str]
) -> tuple[Series, np.ndarray]:
    """Leave out whole days without rows, unless that would put a weekly cycle out of phase."""
    times = series.stamps()
    day = pd.factorize(times.tz_localize(None).normalize())[0]
    shut = np.bincount(day, filled.any(axis=1)) == 0
    spell = np.cumsum(~shut)
    holiday = shut & (np.bincount(spell, shut)[spell] <= _LONGEST_HOLIDAY)
    if not holiday.any() or holiday.mean() > 0.15:
        return series, filled
    if any(cycle.name == "week" for cycle in find_cycles(series)):
        return series, filled
    kept = ~holiday[day]
    notes.append(
        f"Skipped as holidays: {counted(int(holiday.sum()), 'day')} without rows, the first "
        f"{times[~kept][0].date()}. Forecasts do not know of future holidays."
    )
    return dataclasses.replace(series, values=series.values[kept], times=times[kept]), filled[kept]
