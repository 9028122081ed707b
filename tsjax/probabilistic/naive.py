"""The naive forecast, which every score stands beside."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsjax.data.calendar import calendar_lengths
from tsjax.data.gaps import forward_fill
from tsjax.data.origins import Origins
from tsjax.data.outliers import lagged
from tsjax.data.panel import Panel
from tsjax.data.seasonality import find_cycles, season_length

SEASONAL_NAIVE, LAST_VALUE = "seasonal-naive", "last-value"
# A calendar's cycle is repeated if that had at most this share of the last value's error.
_CLEARLY_BETTER, _LEAST_PAIRS = 0.8, 12
_MOST_CELLS = 500_000


@dataclass(frozen=True, eq=False)
class Naive:
    """Repeats each series' last `season` values. A gap holds the value before it.

    `steps` count from 1 after an origin. Their first axis is the origins', or has length 1.
    """

    panel: Panel
    season: int

    @classmethod
    def before(cls, panel: Panel, origins: Origins, horizon: int, season: int = 0) -> "Naive":
        """With the season that the rows before each series' first origin show.

        Args:
            season: The main cycle of those rows, or 1 for none, if it has been looked for.
        """
        if season > 1:
            return cls(panel, season)
        rows = np.full(len(panel), len(panel.values) + 1)
        np.minimum.at(rows, origins.series, np.minimum(origins.rows, panel.lengths[origins.series]))
        seen = panel.replace(inputs=None).until(np.where(rows > len(panel.values), 0, rows))
        if not len(seen):
            return cls(panel, 1)
        season = season or season_length(find_cycles(seen))
        return cls(panel, season if season > 1 else _calendar_season(seen, horizon))

    @property
    def name(self) -> str:
        return SEASONAL_NAIVE if self.season > 1 else LAST_VALUE

    def forecast(self, origins: Origins, steps: np.ndarray) -> np.ndarray:
        """Where a series is younger than the season, the last value stands in."""
        repeated, last = self._repeated(origins, steps)
        return np.where(np.isnan(repeated), last, repeated)

    def is_seasonal(self, origins: Origins, steps: np.ndarray) -> np.ndarray:
        """Where `forecast` has a value from a season before."""
        return ~np.isnan(self._repeated(origins, steps)[0])

    def mean_error(self, origins: Origins, power: int = 1) -> np.ndarray:
        """The mean absolute change over a season, or its square, before each origin."""
        changes = np.abs(self.panel.values - lagged(self.panel, self.panel.values, self.season))
        sums = pd.DataFrame({"total": np.nan_to_num(changes**power), "count": np.isfinite(changes)})
        running = sums.groupby(self.panel.owners).cumsum().to_numpy(float)
        total, count = running[self._cells(origins.series, origins.rows - 1)].T
        return total / np.maximum(count, 1)

    def _repeated(self, origins: Origins, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value a whole number of seasons before each step, and the last value."""
        shape = (-1, *[1] * (steps.ndim - 1))
        series, rows = origins.series.reshape(shape), origins.rows.reshape(shape)
        earlier = rows - self.season + (steps - 1) % self.season
        return self._held_at(series, earlier), self._held_at(series, rows - 1)

    def _held_at(self, series: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.where(rows < 0, np.nan, self._held[self._cells(series, rows)])

    def _cells(self, series: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self.panel.offsets[series] + rows.clip(0, self.panel.lengths[series] - 1)

    @functools.cached_property
    def _held(self) -> np.ndarray:
        return forward_fill(self.panel.values, self.panel.offsets)


def _calendar_season(panel: Panel, horizon: int) -> int:
    """It takes two cycles to find one. With fewer, the calendar's may still be worth repeating."""
    panel = panel.take(np.arange(len(panel))[:: len(panel.values) // _MOST_CELLS + 1])

    def errors(lag: int) -> np.ndarray:
        return np.abs(panel.values - lagged(panel, panel.values, lag))

    for season in sorted(calendar_lengths(panel).values()):
        ahead = np.unique(np.linspace(1, min(horizon, season - 1), 4).round().astype(int))
        pair = np.array([errors(season), np.mean([errors(lag) for lag in ahead], 0)])
        both = np.isfinite(pair).all(0)
        sums = np.array([panel.total(np.where(both, error, 0)) for error in pair])
        # Each series has one vote, whatever its size.
        seasonal, last = (sums / np.where(sums.any(0), sums.sum(0), 1)).sum(1)
        if both.sum() >= _LEAST_PAIRS and seasonal < _CLEARLY_BETTER * last:
            return season
    return 1
