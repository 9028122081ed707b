"""Steps without a row: holidays, missing values, zeros, or the sign of a wrong step."""

import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.data.panel import Panel
from tsjax.data.seasonality import find_cycles
from tsjax.data.steps import mean_length
from tsjax.data.text import counted
from tsjax.errors import TsjaxError
from tsjax.io.grid.entries import Entries
from tsjax.io.grid.spacing import shown_length
from tsjax.io.options import option
from tsjax.io.time.regularity import count_distinct, gaps_within, middle, regularity

_LONGEST_HOLIDAY = 7


def check_mostly_present(entries: Entries, cells: np.ndarray, size: int, step: str | None) -> None:
    """Refuse a grid of `size` cells that is nearly all gaps, unless told what the gaps are."""
    stamps, options = entries.stamps, entries.options
    if options.absent is not None or (filled := count_distinct(cells)) > size / 4:
        return
    sparse = size > max(50 * filled, 1000)
    if step is None:
        if sparse and options.time is None:
            raise TsjaxError(
                f"Only {filled:,} of the steps numbered {stamps.wall.min():.15g} to "
                f"{stamps.wall.max():.15g} have a row. If these numbers are dates, write them like "
                "2024-01-31; if not, use --undated (time=False in Python)."
            )
        return
    share = f"At a step of {step}, only {filled:,} of {size:,} rows would have values"
    gaps = gaps_within(stamps.ticks, entries.series)
    too_fine = len(gaps) > 3 and middle(gaps) > 2 * mean_length(step) / pd.Timedelta(microseconds=1)
    if options.step and too_fine and regularity(gaps) >= 0.75:
        raise TsjaxError(
            f"{share}: the stamps are {shown_length(middle(gaps))} apart. Leave out "
            f"{option('step')}, or if other columns hold the rest of the time, name them all with "
            f"{option('time')}. To keep the gaps, give missing for {option('absent')}."
        )
    if sparse and not options.step and not options.adds_up:
        raise TsjaxError(
            f"{share}, from {pd.Timestamp(stamps.wall.min())} to "
            f"{pd.Timestamp(stamps.wall.max())}. Look for wrong dates, or set a longer step with "
            f"{option('step')}. If a step without a row had no sales or events, give zero for "
            f"{option('absent')}; if it is unknown, give missing."
        )


def settle_absent(panel: Panel, filled: np.ndarray, entries: Entries) -> Panel:
    """`filled` says which cells had a row. The others are NaN so far."""
    targets, options, notes = entries.targets, entries.options, entries.notes
    if filled.all():
        return panel
    if options.absent_is_zero and targets:
        _fill_with_zeros(panel, filled, entries)
        return panel
    suggest = options.absent is None and _looks_like_sales(panel, filled, targets)
    if len(panel.clocks) == 1 and (panel.step == "B" or panel.schedule):
        panel, filled = _without_holidays(panel, filled, notes)
    if filled.all():
        return panel
    first = panel.stamps[panel.places[~filled]].min()
    count = counted(int((~filled).sum()) // len(set(panel.columns)), "absent stamp")
    notes.append(f"Added {count} as missing values, the first {first}.")
    if suggest:
        notes.append(
            "No row has a 0, as in a table that leaves out the steps without sales. If so, give "
            "--absent zero (absent='zero' in Python), or the forecast will be too high."
        )
    return panel


def _fill_with_zeros(panel: Panel, filled: np.ndarray, entries: Entries) -> None:
    """Not beyond a column's first or last value if it has blanks there, as the future has."""
    ticks, valued = ticks_of(panel.stamps)[panel.places], ~np.isnan(panel.values)
    codes, names = pd.factorize(panel.columns)
    column = codes[panel.owners]
    zero = ~filled & np.isin(names, entries.targets)[column]
    for time in (ticks, -ticks):
        last = np.full(len(names), time.min() - 1)
        np.maximum.at(last, column[valued], time[valued])
        beyond = time > last[column]
        zero &= ~(beyond & np.isin(column, pd.unique(column[beyond & filled])))
    panel.values[zero] = 0
    if zero.any():
        remedy = f" If they are unknown, give missing for {option('absent')}."
        count = counted(int(np.bincount(column[zero]).max()), "step")
        note = (
            f"Took {count} without a row as 0, the first {panel.stamps[panel.places[zero]].min()}."
        )
        entries.notes.append(note if entries.options.absent else note + remedy)


def _looks_like_sales(panel: Panel, filled: np.ndarray, targets: list[str]) -> bool:
    """Whether rows are often absent, and some column comes near 0 without ever being 0."""
    if np.count_nonzero(~filled) < max(3, 0.005 * len(filled)):
        return False
    for name in targets[:20]:
        values = panel.values[np.repeat(panel.columns == name, panel.lengths)]
        values = values[~np.isnan(values)]
        # A few returns may be among the sales.
        if not len(values) or np.any(values == 0) or np.mean(values < 0) > 0.05:
            return False
        near_zero = values.min() <= max(1, 0.25 * np.median(values))
        if (near_zero and not np.any(values % 1)) or filled.mean() < (0.95 if near_zero else 0.7):
            return True
    return False


def _without_holidays(
    panel: Panel, filled: np.ndarray, notes: list[str]
) -> tuple[Panel, np.ndarray]:
    """Leave out whole days without rows, unless that would put a weekly cycle out of phase."""
    (times,) = panel.clocks
    day = pd.factorize(times.tz_localize(None).normalize())[0]
    shut = np.bincount(day[panel.places], filled, day[-1] + 1) == 0
    spell = np.cumsum(~shut)
    holiday = shut & (np.bincount(spell, shut)[spell] <= _LONGEST_HOLIDAY)
    if not holiday.any() or holiday.mean() > 0.15:
        return panel, filled
    if any(cycle.name == "week" for cycle in find_cycles(panel)):
        return panel, filled
    kept = ~holiday[day]
    notes.append(
        f"Skipped as holidays: {counted(int(holiday.sum()), 'day')} without rows, the first "
        f"{times[~kept][0].date()}. Forecasts skip future holidays only with --holidays."
    )
    cells = kept[panel.places]
    return panel.replace(
        values=panel.values[cells],
        offsets=np.insert(np.cumsum(cells), 0, 0)[panel.offsets],
        clocks=(times[kept],),
        starts=np.cumsum(kept)[panel.starts] - 1,
    ), filled[cells]
