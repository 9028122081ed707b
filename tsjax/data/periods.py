"""Sums over time: blocks of steps, or the weeks, months, quarters and years of the calendar."""

import numbers
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from tsjax.data.clocks import continued, preceded, ticks_of
from tsjax.data.panel import Panel
from tsjax.data.steps import (
    DAY,
    PARTS_OF_MONTH,
    WEEK,
    fixed_length,
    in_zone,
    mean_length,
    month_start,
    months_in,
    part_of_month,
    part_start,
)
from tsjax.errors import TsjaxError

CALENDAR = {"week": "W-MON", "month": "MS", "quarter": "QS", "year": "YS"}
_THURSDAY = 3


class Periods(NamedTuple):
    """The whole periods in a panel's series.

    Attributes:
        panel: A cell for each period, dated by its start, without values.
        low: Each period's start, as a row of its series. A fraction lies inside a step.
        high: Its end, likewise.
    """

    panel: Panel
    low: np.ndarray
    high: np.ndarray


def checked_period(over: int | str, step: str | None, horizon: int) -> int | str:
    """A number of steps, or a key of `CALENDAR`."""
    name = str(over).lower()
    if name == "horizon" or name.isdecimal() or isinstance(over, numbers.Integral):
        steps = horizon if name == "horizon" else int(over)
        if not 1 <= steps <= horizon:
            raise TsjaxError(f"A sum is over 1 to {horizon:,} steps, the horizon, not {steps:,}.")
        return steps
    if name not in CALENDAR:
        raise TsjaxError(
            f"A sum is over a number of steps, horizon, week, month, quarter or year, not {over!r}."
        )
    if step is None:
        raise TsjaxError(f"Undated rows have no {name}s. Sum over a number of steps instead.")
    if mean_length(step) > mean_length(CALENDAR[name]):
        raise TsjaxError(
            f"A {name} is shorter than the data's step of {step}. Sum over a longer period."
        )
    return 1 if same_week(step, name) else name


def same_week(step: str, name: str) -> bool:
    """Weekly rows are their own weeks, on whichever day they begin."""
    return name == "week" and fixed_length(step) == WEEK


def ends_its_step(stamp: pd.Timestamp, step: str) -> bool:
    """Whether a row is dated by its last day, as "the week ending Friday" is."""
    if months_in(step):
        return bool(stamp.day > 25)
    weeks = (length := fixed_length(step)) is not None and not length % WEEK
    return weeks and stamp.day_of_week >= _THURSDAY


def periods_of(panel: Panel, over: int | str, rows: np.ndarray) -> Periods:
    """Blocks of steps are laid so that one begins at each series' row in `rows`."""
    phases = (panel.starts + rows) % over if isinstance(over, int) else 0 * rows
    kinds, clock_of = np.unique([panel.clock_of, phases], axis=1, return_inverse=True)
    clocks, edges = [], []
    first, stop = np.zeros((2, len(panel)), int)
    for kind, (clock, phase) in enumerate(kinds.T):
        if isinstance(over, int):
            stamps = continued(panel.clocks[clock], 2 * over, panel.step, panel.schedule)
            stamps, places = stamps[phase::over], np.arange(phase, len(stamps), over)
        else:
            stamps, places = _calendar(panel, panel.clocks[clock], over)
        own = clock_of.ravel() == kind
        first[own] = np.searchsorted(places, panel.starts[own])
        stop[own] = np.searchsorted(places, (panel.starts + panel.lengths)[own], "right") - 1
        clocks.append(stamps)
        edges.append(places)
    counts = np.maximum(stop - first, 0)
    periods = panel.replace(
        values=np.full(counts.sum(), np.nan),
        offsets=np.insert(np.cumsum(counts), 0, 0),
        clocks=tuple(clocks),
        clock_of=clock_of.ravel(),
        starts=first,
        step=_step_of(panel, over),
        schedule=None,
        inputs=None,
        ahead=None,
    )
    places, starts = np.concatenate(edges), panel.starts[periods.owners]
    return Periods(periods, places[periods.places] - starts, places[periods.places + 1] - starts)


def sums_between(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Sums along the first axis. A place inside a step takes that share of it.

    >>> sums_between(np.array([10.0, 20, 30]), np.array([0, 1.5]), np.array([1.5, 3])).tolist()
    [20.0, 40.0]
    """
    shape, last = (-1, *[1] * (values.ndim - 1)), len(values) - 1
    edges = np.stack([low, high], 1).ravel()
    whole = edges.astype(int)
    padded = np.concatenate([values, np.zeros_like(values[:1])])
    sums = np.add.reduceat(padded, whole)[::2]
    sums[whole[::2] == whole[1::2]] = 0
    shares = (edges - whole).reshape(shape)
    parts = np.where(shares > 0, shares * values[whole.clip(0, last)], 0)
    return sums - parts[::2] + parts[1::2]


def _calendar(panel: Panel, clock: pd.Index, over: str) -> tuple[pd.Index, np.ndarray]:
    """The periods' starts around a clock, and the place of each on it."""
    step, pace = str(panel.step), (panel.step, panel.schedule)
    stamps = pd.DatetimeIndex(preceded(continued(clock, 2, *pace), 2, *pace))
    begins, ends = _spans(stamps, step)
    wall, margin = stamps.tz_localize(None).normalize(), 2 * mean_length(CALENDAR[over]).ceil("D")
    starts = pd.date_range(wall[0] - margin, wall[-1] + 2 * margin, freq=CALENDAR[over], unit="us")
    zoned = in_zone(starts, stamps.tz)
    # Hours are counted as they pass, and days by the wall clock.
    ticks = ticks_of(zoned if mean_length(step) < DAY else starts)
    rows = (np.searchsorted(begins, ticks, "right") - 1).clip(0)
    return zoned, rows - 2 + ((ticks - begins[rows]) / (ends - begins)[rows]).clip(0, 1)


def _spans(stamps: pd.DatetimeIndex, step: str) -> tuple[np.ndarray, np.ndarray]:
    """The ticks at which each step begins and ends."""
    if mean_length(step) < DAY:
        return ticks_of(stamps), ticks_of(stamps + mean_length(step))
    days, late = stamps.tz_localize(None).normalize(), ends_its_step(stamps[-1], step)
    if months := months_in(step):
        begins = month_start(days.to_numpy(), (1 - months) * late)
        ends = month_start(begins, months)
    elif step in PARTS_OF_MONTH:
        number = part_of_month(days.to_numpy(), step)
        begins, ends = part_start(number, step), part_start(number + 1, step)
    else:
        length = fixed_length(step) or DAY
        begins = (days - (length - DAY) * int(late)).to_numpy()
        ends = begins + length.to_timedelta64()
    return begins.astype("M8[us]").astype(np.int64), ends.astype("M8[us]").astype(np.int64)


def _step_of(panel: Panel, over: int | str) -> str | None:
    if isinstance(over, str):
        return CALENDAR[over]
    if panel.step is None:
        return None
    if panel.step in PARTS_OF_MONTH:
        return f"{PARTS_OF_MONTH[panel.step] * over}D"
    return str((to_offset(panel.step) * over).freqstr)
