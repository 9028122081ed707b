"""What each row of a backtest's table could see: for scaling errors, and for the naive forecast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.data.hierarchy import ALL, filled, labels_of, level_names, with_totals
from tsjax.data.names import among
from tsjax.data.new_ids import with_blank_ids
from tsjax.data.origins import Origins, origins_at
from tsjax.data.outliers import lagged
from tsjax.data.panel import Panel
from tsjax.data.periods import periods_of, sums_between
from tsjax.data.profile import Profile
from tsjax.data.schema import Schema
from tsjax.data.series import Series, panel_of
from tsjax.data.text import listing
from tsjax.errors import TsjaxError
from tsjax.probabilistic.forecast import Forecast
from tsjax.probabilistic.sums import over_periods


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


def panel_behind(table: pd.DataFrame, series: Series) -> Panel:
    """The data with the new ids and the totals that a table has."""
    whole = with_blank_ids(panel_of(series), table.attrs.get("like", {}))
    levels = tuple(table.attrs.get("totals", ()))
    if not levels:
        return whole
    members = among(whole.columns, table.attrs["target"])
    members |= among(whole.names, table["unique_id"].unique())
    return with_totals(whole, Schema(totals=levels), members)


def _only_target(panel: Panel) -> str:
    columns = list(pd.unique(panel.columns))
    if len(columns) > 1 and "y" not in columns:
        raise TsjaxError(
            f"The table no longer says which of {listing(columns)} it forecasts. Tell it, as in "
            f"table.attrs['target'] = [{columns[0]!r}]."
        )
    return "y" if "y" in columns else columns[0]


def panel_shown(table: pd.DataFrame, series: Series) -> Panel:
    """The same, summed over the table's periods if its rows are sums."""
    panel, over = panel_behind(table, series), table.attrs.get("sum_over")
    if over is None:
        return panel
    panel = panel.head(np.maximum(panel.observed_span()[1], 1))
    rows = panel.rows_at(table["cutoff"].max()) if "cutoff" in table else panel.lengths
    periods, low, high = periods_of(panel, over, rows)
    firsts = panel.offsets[periods.owners]
    return periods.replace(values=sums_between(filled(panel), firsts + low, firsts + high))


@dataclass(frozen=True)
class History:
    """For each row of the table, the last cell at or before its cutoff, and its steps ahead."""

    panel: Panel
    last: np.ndarray
    steps: np.ndarray
    season: int
    naive: np.ndarray | None = None

    @classmethod
    def of(cls, table: pd.DataFrame, series: Series, season: int | None) -> "History":
        if not {"unique_id", "ds", "cutoff"} <= set(table):
            raise TsjaxError("This needs `unique_id`, `ds` and `cutoff`, as backtest returns them.")
        if season is not None and season < 1:
            raise TsjaxError(f"The season is a number of steps, at least 1, not {season}.")
        whole = panel_behind(table, series)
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
        history = cls(panel, last, steps, season)
        if (over := table.attrs.get("sum_over")) is None:
            return history
        return history._of_periods(over, table.attrs["horizon"], stamps)

    def _of_periods(self, over: int | str, horizon: int, stamps: pd.Index) -> "History":
        """For rows that are sums. The naive forecast is summed just as they were."""
        lasts, which = np.unique(self.last, return_inverse=True)
        steps = np.tile(np.arange(1, horizon + 1), len(lasts))
        naive = History(self.panel, lasts.repeat(horizon), steps, self.season).seasonal_naive()[0]
        origins = Origins(self.panel.owners[lasts], self.panel.ages[lasts] + 1)
        found = over_periods(Forecast(self.panel, origins, naive.reshape(-1, horizon)), over)
        panel, rows = found.panel, found.origins.rows
        ahead = origins_at(panel, which, ticks_of(stamps)).rows - rows[which]
        last = panel.offsets[which] + np.maximum(rows[which] - 1, 0)
        season = Profile.of(panel.until(rows)).season if rows.any() else 1
        return History(panel, last, ahead, season, found.mean[which, ahead - 1])

    def levels(self, totals: Sequence[str]) -> pd.Categorical:
        """Each row's level, in the order of these levels of totals and then of the series."""
        order = [level or ALL for level in (*totals, ",".join(labels_of(self.panel)))]
        own = level_names(self.panel) if totals else order * len(self.panel)
        return pd.Categorical(own, order)[self.panel.owners[self.last]]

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
        held = pd.Series(self.panel.values).groupby(self.panel.owners).ffill().to_numpy()
        back = self.season - 1 - (self.steps - 1) % self.season
        values = held[np.where(back <= self.panel.ages[self.last], self.last - back, self.last)]
        cycles = (self.steps - 1) // self.season + 1
        values = np.where(np.isnan(values), held[self.last], values)
        return values if self.naive is None else self.naive, np.sqrt(self.scales(2) * cycles)
