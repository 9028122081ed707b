"""Public holidays and the days on which exchanges close, from the `holidays` package."""

import collections
import functools
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.steps import days_covered
from tsjax.data.text import listing, quoted
from tsjax.errors import TsjaxError

ANY = "any holiday"
_NO_DAYS = np.array([], "datetime64[D]")
# What the package adds to a name in some years only.
_REMARKS = re.compile(r"(?i) ?\((estimated|[^()]*\d[^()]*)\)|[,;] estimated(?=\))")


@functools.lru_cache(maxsize=16)
def holiday_dates(place: str, first_year: int, last_year: int) -> dict[str, np.ndarray]:
    """The days of each named holiday in a country, a region such as `DE-BY`, or an exchange."""
    calendar = _calendar(place, range(first_year, last_year + 1))
    days: dict[str, list] = {ANY: sorted(calendar)}
    for day in sorted(calendar):
        for name in calendar.get_list(day):
            days.setdefault(_REMARKS.sub("", name), []).append(day)
    return {name: np.unique(np.array(dates, "datetime64[D]")) for name, dates in days.items()}


def holidays_around(place: str, stamps: pd.Index) -> dict[str, np.ndarray]:
    if not isinstance(stamps, pd.DatetimeIndex):
        raise TsjaxError("Holidays need dates, and this data has none. Leave out --holidays.")
    return holiday_dates(place, int(stamps.year.min()) - 1, int(stamps.year.max()) + 1)


@functools.lru_cache(maxsize=1024)
def name_of(place: str, dates: tuple[str, ...]) -> str:
    """Today's name for the holiday that fell on these dates. The package renames holidays."""
    days = np.array(dates, "datetime64[D]")
    years = days.astype("datetime64[Y]").astype(int) + 1970
    named = holiday_dates(place, int(years.min()), int(years.max()))

    def likeness(name: str) -> float:
        own = named[name][(named[name] >= days.min()) & (named[name] <= days.max())]
        return len(np.intersect1d(own, days)) / len(np.union1d(own, days))

    best = max((name for name in named if name != ANY), key=likeness, default="")
    return best if best and likeness(best) else ""


def days_of(place: str, stamps: pd.Index, name: str) -> np.ndarray:
    return holidays_around(place, stamps).get(name, _NO_DAYS)


def first_days(days: np.ndarray) -> np.ndarray:
    """The day on which a holiday of several days begins, each time."""
    return days[np.diff(days.astype(int), prepend=-(10**9)) > 7]


def falls_on(stamps: pd.DatetimeIndex, step: str, days: np.ndarray, shift: int = 0) -> np.ndarray:
    """Whether each step holds a day that lies `shift` days after one of `days`."""
    first, stop = days_covered(stamps, step)
    days = days + np.timedelta64(shift, "D")
    return np.searchsorted(days, stop) > np.searchsorted(days, first)


def holiday_notes(place: str, stamps: pd.Index) -> list[str]:
    """On years whose holidays the calendar lacks, and on holidays that it leaves to regions."""
    assert isinstance(stamps, pd.DatetimeIndex)
    years = range(int(stamps.year.min()), int(stamps.year.max()) + 1)
    counts = collections.Counter(day.year for day in _calendar(place, years))
    usual, notes = np.median([*counts.values()] or [1]), []
    if lacking := [year for year in years if counts[year] < 0.6 * usual]:
        which = "some" if any(counts[year] for year in lacking) else "the"
        notes.append(
            f"The calendar of {place} lacks {which} holidays of {listing(map(str, lacking), 4)}, "
            "so those are taken as ordinary days."
        )
    whole = _calendar(place, years[-1:])
    regions = () if whole.subdiv else whole.subdivisions
    own = {region: _calendar(f"{place}-{region}", years[-1:]) for region in regions}
    shared = collections.Counter(day for days in own.values() for day in days if day not in whole)
    if days := [day for day, count in shared.items() if count > len(regions) / 2]:
        region = max(own, key=lambda region: sum(day in own[region] for day in days))
        names = dict.fromkeys(own[region][day] for day in days if day in own[region])
        notes.append(
            f"The calendar of {place} leaves out {listing(names, 3)}, which most of its regions "
            f"keep. Name a region to include them, as in --holidays {place}-{region}."
        )
    return notes


def _calendar(place: str, years: range) -> Any:
    import holidays  # Slow to import, and seldom needed.

    code, _, region = place.upper().replace("_", "-").partition("-")
    build: Any = holidays.country_holidays
    offered = _offered(False)
    if code not in offered:
        offered, build = _offered(True), holidays.financial_holidays
    if code not in offered:
        raise TsjaxError(
            f"There are no holidays for the country {quoted(code)}. Give an ISO code such as "
            "US, GB or DE, with a region if you like: DE-BY. An exchange such as NYSE will do too."
        )
    regions = {name.upper().replace("_", "-"): name for name in offered[code]}
    if region and region not in regions:
        raise TsjaxError(
            f"{code} has no region {quoted(region)}. Leave it out, or choose from "
            f"{listing(offered[code], 60)}."
        )
    with warnings.catch_warnings(action="ignore"):  # Of years that it lacks, which get a note.
        return build(code, regions.get(region), years, expand=False, language="en_US")


@functools.cache
def _offered(exchanges: bool) -> dict[str, list[str]]:
    import holidays

    return (holidays.list_supported_financial if exchanges else holidays.list_supported_countries)()
