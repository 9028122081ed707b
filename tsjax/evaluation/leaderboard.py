"""All the metrics of scored rows at once, beside those of the naive forecast."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import ALL, is_total, labels_of, level_names
from tsjax.data.series import Series, panel_of
from tsjax.data.text import counted, percentage
from tsjax.errors import choose
from tsjax.evaluation import metrics
from tsjax.evaluation.history import History
from tsjax.probabilistic import scoring
from tsjax.probabilistic.levels import normal_quantiles
from tsjax.probabilistic.naive import LAST_VALUE, SEASONAL_NAIVE, Naive
from tsjax.probabilistic.result import Result
from tsjax.probabilistic.verdict import Verdict


def leaderboard(
    table: pd.DataFrame, series: Series, *, by: str = "model", season: int | None = None
) -> pd.DataFrame:
    """MASE, MAE, RMSE, WAPE, bias, quantile loss and coverage, with seasonal naive's beside them.

    Args:
        table: From `backtest`.
        series: The data that was backtested.
        by: `model` for a row a model, best first. `step`, `series` or `level` for a row for each
            model and each step ahead, series, or level of totals.
        season: Steps in the cycle that scales MASE and that the naive forecast repeats. By default
            the data's main cycle before the first cutoff. It is kept in `attrs["season"]`.
            Without a cycle the naive forecast is the last value, as `attrs["baseline"]` then says.

    >>> import tsjax
    >>> series = tsjax.load_dataset("sample").slice(0, 400)
    >>> table = tsjax.backtest("last-value", series, horizon=6, level=80, progress=False)
    >>> list(tsjax.leaderboard(table, series))
    ['model', 'MASE', 'MAE', 'RMSE', 'WAPE', 'bias', 'quantile loss', 'coverage 80']
    """
    groups = {"model": [], "step": ["step"], "series": ["unique_id"], "level": ["level"]}
    keys = choose("grouping", by, groups)
    history = History.of(Result.of(table, *metrics.BACKTEST), panel_of(series), season)
    # Programs look this row up, so it has one name whatever the season.
    standings = Standings.beside(history, SEASONAL_NAIVE)
    board = standings.board(*keys)
    board.attrs = {"season": standings.season, "baseline": history.naive.name}
    return board


@dataclass(frozen=True, eq=False)
class Standings:
    """Some models' scores on the same rows, and the naive forecast's.

    Attributes:
        result: The models' rows and the naive ones, with `model`, `step`, `level`, MASE's `scale`
            and `is_total`.
        tested: The models that the table held.
        baseline: The naive forecast's name: `seasonal-naive`, or `last-value` without a season.
        season: The rows over which MASE's scale is measured.
        about_baseline: A sentence on what the naive forecast repeats.
    """

    result: Result
    tested: tuple[str, ...]
    baseline: str
    season: int
    about_baseline: str

    @classmethod
    def of(cls, table: Any, series: Series, season: int | None = None) -> "Standings":
        """For a backtest's table or `Result`."""
        history = History.of(Result.of(table, *metrics.BACKTEST), panel_of(series), season)
        return cls.beside(history, history.naive.name)

    @classmethod
    def beside(cls, history: History, baseline: str) -> "Standings":
        """The naive rows get this name, unless a model has it. Their bands are normal."""
        result, panel = history.result, history.naive.panel
        (own, point), series = history.by_row(), history.origins.series
        levels = [level or ALL for level in (*result.totals, ",".join(labels_of(panel)))]
        level = level_names(panel)[series] if panel.totals else levels[-1:] * len(series)
        rows = result.rows.assign(
            model=result.rows.get("model", (*result.models, "forecast")[0]),
            step=own.steps,
            level=pd.Categorical(level, levels),
            scale=own.naive.mean_error(own.origins),
            is_total=is_total(panel)[series],
        )
        rows["model"] = _honest_names(rows, history)
        tested = tuple(rows["model"].unique())
        if baseline not in tested:
            cycles = (own.steps - 1) // own.naive.season + 1
            deviation = np.sqrt(own.naive.mean_error(own.origins, 2) * cycles)
            floor = -np.inf if panel.signed()[series].any() else 0
            bands = {
                name: np.maximum(point + normal_quantiles(p) * deviation, floor)
                for name, p in result.probabilities.items()
            }
            naive = rows.assign(model=baseline, forecast=point, **bands)
            rows = pd.concat([rows, naive[rows["model"] == tested[0]]], ignore_index=True)
        about = f"The baseline is the model {baseline}." if baseline in tested else _about(history)
        return cls(result.replace(rows=rows), tested, baseline, own.naive.season, about)

    def board(self, *groups: str) -> pd.DataFrame:
        """A row for each model and each value of these columns. Without any, the best is first."""
        result = self.result
        forecast, y = result.values("forecast"), result.values("y")
        ratios = {
            "MASE": scoring.scaled_error(forecast, y, result.values("scale")),
            "MAE": scoring.mae(forecast, y),
            "RMSE": scoring.mse(forecast, y),
            "WAPE": scoring.wape(forecast, y),
            "bias": scoring.bias(forecast, y),
        }
        if quantiles := metrics.quantiles_of(result):
            ratios["quantile loss"] = scoring.quantile_loss(quantiles, y)
        for level in result.bands or [80]:
            if ends := metrics.ends_of(result, level):
                ratios[f"coverage {level:g}"] = scoring.coverage(*ends, y)
        board = metrics.grouped(result, ratios, ["model", *groups]).reset_index()
        board["RMSE"] **= 0.5
        return board if groups else board.sort_values(["MASE", "MAE"], ignore_index=True)

    @functools.cached_property
    def by_model(self) -> pd.DataFrame:
        return self.board()

    @functools.cached_property
    def by_series(self) -> pd.DataFrame:
        """The leader's `mae`, `bias` and `mase`, and `naive_mae`, by `unique_id`."""
        board = self.board("unique_id").set_index(["model", "unique_id"])
        own, naive = board.loc[self.leader], board.loc[self.baseline]
        errors = {"mae": own["MAE"], "naive_mae": naive["MAE"], "bias": own["bias"]}
        return pd.DataFrame(errors | {"mase": own["MASE"]})

    @functools.cached_property
    def by_level(self) -> pd.DataFrame | None:
        if not self.result.totals:
            return None
        board = self.board("level").sort_values(["level", "MASE"], ignore_index=True)
        return board[["level", *board.columns.drop("level")]]

    @property
    def metric(self) -> str:
        """What ranks the models: MASE, or MAE if no series ever changed."""
        return "MASE" if self.by_model["MASE"].notna().any() else "MAE"

    @property
    def models(self) -> list[str]:
        """The tested ones, best first."""
        return [name for name in self.by_model["model"] if name in self.tested]

    @property
    def leader(self) -> str:
        """The best model other than the baseline, unless that is the only one."""
        return next((name for name in self.models if name != self.baseline), self.baseline)

    @property
    def verdict(self) -> Verdict:
        errors, rows = self.by_model.set_index("model")[self.metric], self.result.rows
        # A total's values are its members' over again.
        own = rows[(rows["model"] == self.leader) & (rows["is_total"] <= rows["is_total"].all())]
        values = len(own.dropna(subset="y").drop_duplicates(["unique_id", "ds"]))
        baselines = {self.baseline: errors[self.baseline]} if self.leader != self.baseline else {}
        verdict = Verdict(self.leader, self.metric, errors[self.leader], baselines, values)
        if len({*self.tested} - {self.baseline}) < 2:
            return verdict
        best = "the best of the others" if verdict.loses else "the best"
        return replace(verdict, name=f"{self.leader}, {best},")

    @property
    def finding(self) -> str:
        return f"{self.verdict} {self.about_baseline}"

    @property
    def by_step(self) -> pd.DataFrame:
        """The ranking metric, with a row for each step ahead and a column for each model."""
        return self.board("step").pivot(index="step", columns="model", values=self.metric)


def _honest_names(rows: pd.DataFrame, history: History) -> pd.Series:
    """The model `seasonal-naive` may have found no season in its training rows."""
    named = (rows["model"] == SEASONAL_NAIVE).to_numpy()
    if not named.any() or history.naive.season == 1:
        return rows["model"]
    last = replace(history, naive=Naive(history.naive.panel, 1)).by_row()[1]
    flat = np.allclose(rows["forecast"][named], last[named], 1e-4)
    return rows["model"].astype(str).mask(named & flat, f"{SEASONAL_NAIVE} (no season)")


def _about(history: History) -> str:
    naive = history.naive
    if naive.season == 1:
        return f"The naive forecast is {LAST_VALUE}, as no season is strong enough to repeat."
    sentence = f"{SEASONAL_NAIVE} repeats the last {counted(naive.season, 'step')}"
    if young := 1 - naive.is_seasonal(history.origins, history.steps).mean():
        sentence += f", or the last value where a series is younger ({percentage(young)} of rows)"
    return f"{sentence}."
