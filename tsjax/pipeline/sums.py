"""The totals, sums over time and paths that a user may ask a table for."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import checked_totals, is_total, levels_of, named_totals
from tsjax.data.keys import with_ids
from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.data.periods import checked_period
from tsjax.errors import TsjaxError
from tsjax.forecasters.setup import Setup
from tsjax.limits import MOST_STEPS_A_PATH, check_paths
from tsjax.notes import in_order
from tsjax.pipeline.business_days import shut_ahead, without_holidays
from tsjax.pipeline.chain import Chain
from tsjax.pipeline.fitted import Fitted
from tsjax.probabilistic.forecast import Forecast, frame_of
from tsjax.probabilistic.result import Result
from tsjax.probabilistic.sums import alone, combined, over_periods, with_sums

_NOT_LEARNED = (
    "The model was fitted without some of these totals, so they are the sums of its forecasts "
    "(bottom-up). Fit it with them to forecast them too."
)


class Sums(NamedTuple):
    """What is asked for, checked. It is false if that is nothing.

    Attributes:
        totals: The levels, as `checked_totals` gives them.
        over: As `checked_period` gives it.
    """

    totals: tuple[str, ...] = ()
    over: int | str | None = None
    paths: int | None = None
    seed: int = 0

    def __bool__(self) -> bool:
        return bool(self.totals or self.over or self.paths)

    @classmethod
    def checked(
        cls, panel: Panel, horizon: int, totals: Any, over: Any, paths: Any = None, seed: Any = 0
    ) -> "Sums":
        """Refuse what a forecast of this panel's series could not give, before any work."""
        over = None if over is None else checked_period(over, panel.step, horizon)
        sums = cls(checked_totals(totals, panel), over, paths, seed)
        if paths is not None:
            check_paths(paths, horizon * len(named_totals(panel, sums.totals)))
            if not isinstance(seed, int | np.integer) or seed < 0:
                raise TsjaxError(f"The seed is a whole number of at least 0, not {seed!r}.")
        if sums and horizon > MOST_STEPS_A_PATH:
            raise TsjaxError(
                f"Sums and paths can reach at most {MOST_STEPS_A_PATH:,} steps ahead, not "
                f"{horizon:,}. Use a shorter horizon, or longer steps with --step."
            )
        return sums

    def chain(self, fitted: Fitted) -> Chain:
        """The model's predictor, set to give what these sums need."""
        return fitted.predictor.replace(joint=bool(self), together=bool(self.totals))

    def check_periods(self, panel: Panel, rows: np.ndarray, horizon: int) -> None:
        """Refuse a horizon from these rows that finishes no period."""
        if isinstance(self.over, str):
            ends = panel.first_places + rows
            # Of the series that end alike, the longest stands for all.
            order = np.lexsort((-rows, ends))
            some = order[(np.diff(ends[order], prepend=-1) > 0) & (rows[order] > 0)]
            zeros = np.zeros((len(some), horizon))
            over_periods(Forecast(panel, Origins(some, rows[some]), zeros), self.over)

    def rows_of(self, forecast: Forecast, setup: Setup) -> Forecast:
        """The totals that were asked for, the largest level first, and then the targets."""
        forecast = forecast[setup.is_target(forecast.panel)]
        if not self.totals:
            return forecast[~is_total(forecast.panel)[forecast.origins.series]]
        whole = with_sums(forecast, self.totals)
        if len(whole.origins) > len(forecast.origins):
            whole = whole.noted(_NOT_LEARNED)
        ranks = pd.Index(self.totals).get_indexer(levels_of(whole.panel))
        ranks[~is_total(whole.panel)] = len(self.totals)
        return whole[np.argsort(ranks, kind="stable")[(ranks < 0).sum() :]]

    def table(
        self, forecast: Forecast, setup: Setup, columns: dict[str, float], truth: Any = None
    ) -> tuple[pd.DataFrame, Forecast]:
        """The table of what `rows_of` gave, and the forecast of its periods.

        Args:
            truth: What came, in the shape of the mean. It becomes `y`, beside a `cutoff`.
        """
        panel, origins = forecast.panel, forecast.origins
        if self.over:
            is_open = ~shut_ahead(alone(forecast).panel, setup, forecast.horizon)
            if truth is not None:
                came = forecast.replace(mean=np.where(is_open, truth, 0), draw=None)
                truth = over_periods(came, self.over).mean
            forecast = combined(forecast, lambda values: values * is_open[..., None])
            forecast = over_periods(forecast, self.over)
        table = frame_of(forecast, columns, by_id=len(setup.schema.targets) == 1)
        if truth is not None:
            cutoffs = panel.stamps[panel.first_places[origins.series] + origins.rows - 1]
            table = table.assign(cutoff=cutoffs.repeat(forecast.horizon), y=truth.ravel())
        if self.paths:
            paths = forecast.paths(self.paths, self.seed).reshape(len(table), -1)
            names = [f"path-{number + 1}" for number in range(self.paths)]
            table = pd.concat([table, pd.DataFrame(paths, columns=names, copy=False)], axis=1)
        if self.over:
            table = table.dropna(subset="forecast")
        elif truth is None and setup.step == "B":
            table = without_holidays(table, setup, alone(forecast).panel)
        return table.reset_index(drop=True), forecast

    def result(
        self, table: pd.DataFrame, panel: Panel, horizon: int, keep_ids: bool, notes: list[str]
    ) -> Result:
        """A table of a panel's series, with the id columns if they are wanted or it has totals."""
        if keep_ids or self.totals:
            table = with_ids(table, named_totals(panel, self.totals))
        sums = self.totals, self.over, horizon if self.over else None
        return Result(table, tuple(in_order(notes)), (), *sums)
