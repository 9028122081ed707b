"""A year and a number in it: a month, a week or a quarter, or the end of a fiscal year."""

from typing import NamedTuple

import numpy as np

from tsjax.data.steps import months_in
from tsjax.data.text import quoted
from tsjax.errors import TsjaxError
from tsjax.io import words
from tsjax.io.options import option
from tsjax.io.time.stamps import NO_TIME, from_parts

FISCAL_NOTE = "A period that spans years is stamped with 1 January of its first."
# A week's first day (0 is Monday), the day of January that week 1 holds, and how many of a week's
# days must lie in the year.
_CALENDARS = {
    "ISO weeks, and stamped with their Monday": (0, 4, 4),
    "epidemiological (MMWR) weeks, and stamped with their Sunday": (6, 4, 4),
    "counted from the week of 1 January, and stamped with their Sunday": (6, 1, 1),
    "counted from the year's first Monday, and stamped with their Monday": (0, 7, 1),
}


class Reading(NamedTuple):
    starts: np.ndarray  # NaT where the year has no such period
    days: float  # a period's length
    note: str = ""

    @property
    def valid(self) -> float:
        return float(np.mean(~np.isnat(self.starts)))

    @property
    def fill(self) -> float:
        """The share of the periods from the first to the last that are present."""
        seen = np.unique(self.starts[~np.isnat(self.starts)])
        span = np.ptp(seen) / np.timedelta64(1, "D") if len(seen) else 0
        return len(seen) / (round(span / self.days) + 1)


def weeks(year: np.ndarray, week: np.ndarray, name: str) -> Reading:
    """By the first calendar that has these weeks: the years with a week 53 tell them apart."""
    january, december = from_parts(year), from_parts(year, 12, 31)
    day = np.timedelta64(1, "D")
    readings = []
    for calendar, (weekday, held, least) in _CALENDARS.items():
        anchor = january + (held - 1) * day
        into_week = (anchor.astype("datetime64[D]").astype(np.int64) + 3 - weekday) % 7
        starts = anchor + (7 * (week - 1) - into_week) * day
        valid = (starts + (7 - least) * day >= january) & (starts + (least - 1) * day <= december)
        note = f"Weeks are taken as {calendar}."
        readings.append(Reading(np.where(valid, starts, NO_TIME), 7, note))
    iso, epidemiological = readings[:2]
    if words.Hints(name).epidemic or epidemiological.fill == 1 > iso.fill:
        readings[:2] = epidemiological, iso
    return max(readings, key=lambda reading: reading.valid)


def year_and_number(
    year: np.ndarray, number: np.ndarray, name: str, step: str | None, padded: bool
) -> Reading:
    """The reading of labels such as 2021-04 or 202104 that fills its grid best.

    Months win a tie, unless the column's name or the step speaks of other periods. `padded`
    numbers, such as 04, are not quarters without such a sign.
    """
    if np.all(number == (year + 1) % 100) and (np.ptp(year) or not 1 <= number[0] <= 12):
        return Reading(from_parts(year), 365.25, FISCAL_NOTE)

    def of_months(count: int, periods: str) -> Reading:
        note = f"{quoted(name)} is read as years and {periods}." if count > 1 else ""
        return Reading(from_parts(year, count * (number - 1) + 1), 30.437 * count, note)

    by_week = weeks(year, number, name)
    readings = {
        "month": of_months(1, "months"),
        "week": by_week._replace(note=f"{quoted(name)} is read as years and weeks. {by_week.note}"),
        "quarter": of_months(3, "quarters"),
        "half": of_months(6, "half years"),
    }
    asked = words.Hints(name).parts
    if step and "W" in step:
        asked |= {"week"}
    if step and months_in(step) == 3 and np.ptp(year) and "month" not in asked:
        asked |= {"quarter"}
    # A slip of the pen does not rule a reading out.
    slips = max(0.05, 1.01 / len(year) if np.ptp(year) else 0)
    possible = [
        kind
        for kind, reading in readings.items()
        if reading.valid >= 1 - slips
        and (kind == "month" or kind in asked or reading.fill >= (0.5 if kind == "week" else 0.8))
        and (kind in ("month", "week", *asked) or (not padded and reading.valid == 1))
    ]
    if possible:
        best = max(possible, key=lambda k: (readings[k].fill * readings[k].valid, k in asked))
        return readings[best]
    if by_week.valid == 1:
        raise TsjaxError(
            f"The column {quoted(name)} numbers up to {number.max()} periods a year: too many for "
            f"months, and too few for weeks. If they are weeks, give W for {option('step')}; if "
            "not, take the rows as they come with --undated (time=False in Python)."
        )
    return Reading(np.full(len(year), NO_TIME), 1)
