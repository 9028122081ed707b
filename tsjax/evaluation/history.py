"""What each row of a backtest's table could see: for scaling errors, and for the naive forecast."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.data.outliers import lagged
from tsjax.data.panel import Panel
from tsjax.data.profile import Profile
from tsjax.data.series import Series, panel_of
from tsjax.data.text import listing
from tsjax.errors import TsjaxError


def places_of(names: pd.Series, panel: Panel, target: list[str] | None) -> np.ndarray:
    """The series behind each `unique_id`, which is a channel's name or, with one target, an id."""
    codes, distinct = pd.factorize(names.astype(str))
    places = pd.Index(panel.names).get_indexer(distinct)
    if (places < 0).any() and panel.ids is not None:
        column = target[0] if target else _only_target(panel)
        places = np.where(
            places < 0, pd.Index(panel.names).get_indexer(distinct + f"/{column}"), places
        )
    if (places < 0).any():
        raise TsjaxError(
            f"The data has no column {listing(distinct[places < 0], 3)}, which the table has. "
            "Give the series that the table was made from."
        )
    return places[codes]


def _only_target(panel: Panel) -> str:
    columns = list(pd.unique(panel.columns))
    if len(columns) > 1 and "y" not in columns:
        raise TsjaxError(
            f"The table no longer says which of {listing(columns)} it forecasts. Tell it, as in "
            f"table.attrs['target'] = [{columns[0]!r}]."
        )
    return "y" if "y" in columns else columns[0]


@dataclass(frozen=True)
class History:
    """For each row of the table, the last cell at or before its cutoff, and its steps ahead."""

    panel: Panel
    last: np.ndarray
    steps: np.ndarray
    season: int

    @classmethod
    def of(cls, table: pd.DataFrame, series: Series, season: int | None) -> "History":
        if not {"unique_id", "ds", "cutoff"} <= set(table):
            raise TsjaxError("This needs `unique_id`, `ds` and `cutoff`, as backtest returns them.")
        if season is not None and season < 1:
            raise TsjaxError(f"The season is a number of steps, at least 1, not {season}.")
        whole = panel_of(series)
        used, places = np.unique(
            places_of(table["unique_id"], whole, table.attrs.get("target")), return_inverse=True
        )
        panel = whole.take(used)
        dated = isinstance(panel.stamps, pd.DatetimeIndex)
        cutoffs, stamps = (
            pd.Index(
                pd.to_datetime(table[n], utc=panel.stamps.tz is not None) if dated else table[n]
            )
            for n in ("cutoff", "ds")
        )

        # Cells sort by series and then by time, so one search finds every row's.
        ticks = np.unique(ticks_of(panel.stamps))
        keys = panel.owners.astype(np.int64) * (len(ticks) + 1)
        keys += np.searchsorted(ticks, ticks_of(panel.stamps), "right")[panel.places]

        def cells_at(times: pd.Index) -> np.ndarray:
            wanted = places * (len(ticks) + 1) + np.searchsorted(ticks, ticks_of(times), "right")
            return np.maximum(np.searchsorted(keys, wanted, "right") - 1, panel.offsets[places])

        # The table may have lost rows, and past a series' end there are no cells to count.
        last = cells_at(cutoffs)
        ranks = pd.Series(ticks_of(stamps)).groupby(last).rank(method="dense").to_numpy(int)
        steps = np.maximum(cells_at(stamps) - last, ranks)
        if season is None:
            rows = np.full(len(panel), len(panel.values))
            np.minimum.at(rows, places, panel.ages[last] + 1)
            season = Profile.of(panel.until(rows)).season
        return cls(panel, last, steps, season)

    def scales(self, power: int = 1) -> np.ndarray:
        """The mean absolute change over a season, or its square, up to each row's cutoff."""
        changes = (
            np.abs(self.panel.values - lagged(self.panel, self.panel.values, self.season)) ** power
        )
        frame = pd.DataFrame({"total": np.nan_to_num(changes), "count": np.isfinite(changes)})
        total, count = frame.groupby(self.panel.owners).cumsum().to_numpy(float)[self.last].T
        return total / np.maximum(count, 1)

    def seasonal_naive(self) -> tuple[np.ndarray, np.ndarray]:
        """The value a season before, or else the last, and the deviation of its error."""
        filled = pd.Series(self.panel.values).groupby(self.panel.owners).ffill().to_numpy()
        back = self.season - 1 - (self.steps - 1) % self.season
        values = filled[np.where(back <= self.panel.ages[self.last], self.last - back, self.last)]
        cycles = (self.steps - 1) // self.season + 1
        return np.where(np.isnan(values), filled[self.last], values), np.sqrt(
            self.scales(2) * cycles
        )
