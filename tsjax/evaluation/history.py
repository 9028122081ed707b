"""What each row of a scored table could see: for scaling errors, and for the naive forecast."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.data.origins import Origins, origins_at
from tsjax.data.panel import Panel
from tsjax.errors import TsjaxError
from tsjax.probabilistic.forecast import Forecast
from tsjax.probabilistic.naive import Naive
from tsjax.probabilistic.result import Result
from tsjax.probabilistic.sums import over_periods


@dataclass(frozen=True)
class History:
    """The naive forecaster of the data's own steps, and each row's origin and steps ahead."""

    result: Result
    naive: Naive
    origins: Origins
    steps: np.ndarray

    @classmethod
    def of(cls, result: Result, data: Panel, season: int | None) -> "History":
        """For a backtest's rows."""
        if season is not None and season < 1:
            raise TsjaxError(f"The season is a number of steps, at least 1, not {season}.")
        panel = result.panel(data)
        series, ticks = result.series_index(panel), _ticks(result.rows["ds"], panel)
        origins = origins_at(panel, series, _ticks(result.rows["cutoff"], panel))
        # The table may have lost rows, and past a series' end there are no cells to count.
        ranks = pd.Series(ticks).groupby([series, origins.rows]).rank(method="dense").to_numpy(int)
        steps = np.maximum(origins_at(panel, series, ticks).rows - origins.rows, ranks)
        horizon = result.horizon or int(steps.max())
        naive = Naive(panel, season) if season else Naive.before(panel, origins, horizon)
        return cls(result, naive, origins, steps)

    def __getitem__(self, chosen: np.ndarray) -> "History":
        result = self.result.replace(rows=self.result.rows[chosen].reset_index(drop=True))
        return History(result, self.naive, self.origins[chosen], self.steps[chosen])

    def by_row(self) -> tuple["History", np.ndarray]:
        """The history in units of the rows, which may be periods, and each row's naive forecast.

        For a period that is the sum of the steps' naive forecasts, just as the row is.
        """
        over, horizon, panel = self.result.sum_over, self.result.horizon, self.naive.panel
        if over is None or horizon is None:
            return self, self.naive.forecast(self.origins, self.steps)
        pairs = np.array([self.origins.series, self.origins.rows])
        distinct, window = np.unique(pairs, axis=1, return_inverse=True)
        origins, window = Origins(*distinct), window.ravel()
        steps = self.naive.forecast(origins, np.arange(1, horizon + 1)[None])
        sums = over_periods(Forecast(panel, origins, steps), over)
        origins = sums.origins[window]
        rows = origins_at(sums.panel, window, _ticks(self.result.rows["ds"], panel)).rows
        ahead = rows - origins.rows
        naive = Naive.before(sums.panel, origins, int(ahead.max()))
        return History(self.result, naive, origins, ahead), sums.mean[window, ahead - 1]


def _ticks(stamps: pd.Series, panel: Panel) -> np.ndarray:
    """A table that was read from a file has its dates as text."""
    if isinstance(panel.stamps, pd.DatetimeIndex):
        stamps = pd.to_datetime(stamps, utc=panel.stamps.tz is not None)
    return ticks_of(pd.Index(stamps))
