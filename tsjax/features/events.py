"""Dates that recur, working days, and the steps in and around a campaign."""

import calendar
import functools
from collections.abc import Callable

import numpy as np
import pandas as pd

from tsjax.data.panel import Panel
from tsjax.data.steps import days_covered, month_start
from tsjax.features.holidays import ANY, days_of

# A few years cannot tell a fourth weekday from the last, so these win where the names tie.
WELL_KNOWN = (
    "Easter",
    "fourth Thursday of November",
    "last Monday of May",
    "last Monday of August",
)
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MONTHS = tuple(pd.date_range("2001", periods=12, freq="MS").month_name())
_ORDINALS = ("first", "second", "third", "fourth", "last")
# Saved runs know these and the dates by their names.
WORKING_WEEKS = {
    "Monday to Friday": "1111100",
    "Monday to Saturday": "1111110",
    "Sunday to Thursday": "1111001",
    "all days": "1111111",
    **{f"{name}s": name[:3] for name in _WEEKDAYS},
}
SIDES = {"first": "at its start", "last": "at its end", "after": "after it", "before": "before it"}
_DAY = np.timedelta64(1, "D")


@functools.lru_cache(maxsize=16)
def yearly_dates(first_year: int, last_year: int) -> dict[str, np.ndarray]:
    """The days of each name, such as `week 51`, `12-24` or `second Sunday of May`.

    A week has only its Sunday, which any weekly step that starts in it covers. Week 53 is week 52.
    """
    days = _days(first_year, last_year)
    dates = pd.DatetimeIndex(days)
    month, day, weekday = dates.month, dates.day, dates.day_of_week
    week = np.minimum(dates.isocalendar()["week"].to_numpy(int), 52)

    def by_weekday(month: int, weekday: int, nth: int) -> str:
        return f"{_ORDINALS[nth]} {_WEEKDAYS[weekday]} of {_MONTHS[month - 1]}"

    easters = [pd.Timestamp(year, 1, 1) + pd.offsets.Easter() for year in np.unique(dates.year)]
    return (
        _named(days, weekday == calendar.SUNDAY, "week {}".format, week)
        | _named(days, day > 0, "{:02}-{:02}".format, month, day)
        | _named(days, day <= 28, by_weekday, month, weekday, (day - 1) // 7)
        | _named(days, day + 7 > dates.days_in_month, by_weekday, month, weekday, 0 * day - 1)
        | {"Easter": np.array(easters, "datetime64[D]")}
    )


@functools.lru_cache(maxsize=16)
def monthly_dates(first_year: int, last_year: int) -> dict[str, np.ndarray]:
    """The days of each place in the month, such as `day 15` or `business day 1`."""
    days = _days(first_year, last_year)
    first, stop, busy = month_start(days), month_start(days, 1), np.is_busday(days)
    paid = [n * (np.busday_offset(first + (n - 1) * _DAY, 0, "backward") == days) for n in (15, 25)]
    numberings = {
        "day {}": (days - first).astype(int) + 1,
        "day {} from the month's end": (stop - days).astype(int),
        "business day {}": busy * np.busday_count(first, days + _DAY),
        "business day {} from the month's end": busy * np.busday_count(days, stop),
        "day {} or the Friday before": paid[0] + paid[1],
    }
    named = [
        _named(days, numbers > 0, name.format, numbers) for name, numbers in numberings.items()
    ]
    return {name: own for names in named for name, own in names.items()}


def is_obscure(name: str | None) -> bool:
    """Whether it is one of the many weekdays of a month that are not known for anything."""
    return name not in WELL_KNOWN and str(name).endswith(_MONTHS)


def years_around(stamps: pd.DatetimeIndex) -> tuple[int, int]:
    return int(stamps.year.min()) - 1, int(stamps.year.max()) + 1


def days_named(name: str, stamps: pd.DatetimeIndex) -> np.ndarray:
    """The days of a yearly or a monthly date, in the years around the stamps."""
    dates = monthly_dates if name.startswith(("day", "business")) else yearly_dates
    return dates(*years_around(stamps)).get(name, np.array([], "datetime64[D]"))


def working_days(stamps: pd.DatetimeIndex, step: str, week: str, place: str | None) -> np.ndarray:
    """How many days of one of `WORKING_WEEKS` each step holds, less the holidays of a place."""
    holidays = days_of(place, stamps, ANY) if place else np.array([], "datetime64[D]")
    first, stop = days_covered(stamps, step)
    return np.busday_count(first, stop, WORKING_WEEKS[week], holidays)


def steps_from_edge(panel: Panel, flag: np.ndarray, side: str) -> np.ndarray:
    """For each cell, the steps between it and the start or the end of a run of the flag.

    It is infinite on the other side of that edge, and where the series does not show the edge.

    Args:
        side: `first` or `last` for the cells within a run, `after` or `before` for those outside.
    """
    forwards, raised = side in ("first", "after"), side in ("first", "last")
    order = slice(None, None, 1 if forwards else -1)
    state, series = np.where(np.isnan(flag), -1, flag > 0.5)[order], panel.owners[order]
    cells = np.arange(len(flag))
    new = (np.diff(state, prepend=-2) != 0) | (np.diff(series, prepend=-1) != 0)
    start = np.maximum.accumulate(np.where(new, cells, 0))
    shown = (start > 0) & (series[start - 1] == series) & (state[start - 1] >= 0)
    return np.where(shown & (state == raised), cells - start, np.inf)[order]


def _days(first_year: int, last_year: int) -> np.ndarray:
    years = np.array([first_year - 1970, last_year - 1969]).astype("datetime64[Y]")
    return np.arange(*years.astype("datetime64[D]"))


def _named(
    days: np.ndarray, kept: np.ndarray, name: Callable[..., str], *numbers: np.ndarray | pd.Index
) -> dict[str, np.ndarray]:
    """The kept days, grouped by their numbers, of which `name` makes each group's name."""
    keys, groups = np.unique(np.transpose(numbers)[kept], axis=0, return_inverse=True)
    days = days[kept]
    return {name(*key): days[groups == group] for group, key in enumerate(keys.tolist())}
