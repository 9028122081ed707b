"""What the training rows show. It is worked out once a fit, and passed on."""

from dataclasses import dataclass

import numpy as np

from tsjax.data.calendar import calendar_lengths
from tsjax.data.panel import Panel
from tsjax.data.seasonality import Cycle, find_cycles, season_length

_LONGEST_SHORT_CYCLE = 200  # A week of hours fits, and a year of days does not.
_LEAST_CHANGE = 0.02  # Of the level, from one third of a series to the next.


@dataclass(frozen=True)
class Profile:
    """The facts about a panel that choose models and their sizes.

    Attributes:
        cycles: Those that the series show on average.
        calendar: Rows in a day, a week and so on, whether or not the data shows them.
        typical: The median length of a series.
        values: How many values there are.
        zeros: The share of them that are zero.
        trending: Whether any series keeps rising or keeps falling.
    """

    cycles: tuple[Cycle, ...]
    calendar: dict[str, int]
    series: int
    typical: int
    longest: int
    values: int
    zeros: float
    trending: bool

    @classmethod
    def of(cls, panel: Panel) -> "Profile":
        values = int(np.isfinite(panel.values).sum())
        zeros, counts = panel.total(panel.values == 0), panel.total(np.isfinite(panel.values))
        sold = (zeros < counts) | (zeros == counts).all()  # One that never sold is not sparse.
        return cls(
            cycles=find_cycles(panel),
            calendar=calendar_lengths(panel),
            series=len(panel),
            typical=int(np.median(panel.history - panel.observed_span()[0])),
            longest=int(panel.history.max()),
            values=values,
            zeros=float(zeros[sold].sum() / max(counts[sold].sum(), 1)),
            trending=any(_keeps_its_direction(block).any() for block in panel.blocks()),
        )

    @property
    def season(self) -> int:
        """Rows in the main cycle, or 1."""
        return season_length(self.cycles)

    @property
    def strength(self) -> float:
        return next((cycle.strength for cycle in self.cycles if cycle.rows == self.season), 0.0)

    @property
    def short_cycles(self) -> tuple[int, ...]:
        """Rows in each cycle that is short enough to learn step by step.

        Where there is a daily cycle, a week is among them: some series have one even if the
        average hides it. In undated data, a cycle of 24 rows is taken for a day.
        """
        lengths = {c.rows for c in self.cycles if c.name != "year" or c.rows <= 12}
        day = self.calendar.get("day", 0 if self.calendar else 24)
        week = self.calendar.get("week", 7 * day)
        if day in lengths and 3 * week <= self.typical:
            lengths.add(week)
        return tuple(sorted(rows for rows in lengths if rows <= _LONGEST_SHORT_CYCLE))

    @property
    def period(self) -> int:
        """The cycle to look for in each series. Some may have one that the average hides."""
        fitting = [rows for name, rows in self.calendar.items() if name != "hour"]
        natural = min((rows for rows in fitting if 1.5 * rows <= self.longest), default=1)
        return self.season if self.season > 1 else natural


def _keeps_its_direction(panel: Panel) -> np.ndarray:
    """Whether each series' mean moves the same way from third to third, as one step's does not."""
    first, stop = (edge[panel.owners] for edge in panel.observed_span())
    thirds = 3 * (panel.ages - first) // np.maximum(stop - first, 1)
    seen = np.isfinite(panel.values)
    parts = [seen & (thirds == third) for third in range(3)]
    sums = np.array([panel.total(np.where(part, panel.values, 0)) for part in parts])
    counts = np.array([panel.total(part) for part in parts])
    means = sums / np.where(counts > 0, counts, np.nan)
    changes, least = np.diff(means, axis=0), _LEAST_CHANGE * np.abs(means[1])
    return (changes > least).all(0) | (changes < -least).all(0)
