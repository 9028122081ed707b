"""A backtest's leaderboards by model, step and series, and what they amount to in words."""

import math
from dataclasses import dataclass

import pandas as pd

from tsjax.data.series import Series
from tsjax.data.text import counted
from tsjax.evaluation.leaderboard import NAIVE, board_of, with_naive
from tsjax.reporting.scorecard import FEW_VALUES, TIE, figure, percentage


@dataclass(frozen=True)
class Standings:
    """The groupings of `leaderboard`, from one pass over the history.

    Attributes:
        models: Those that the table holds, best first.
        values: How many values each model was scored on.
        metric: What ranks them: MASE, or MAE if no series ever changed.
    """

    by_model: pd.DataFrame
    by_step: pd.DataFrame
    by_series: pd.DataFrame
    models: list[str]
    season: int
    values: int
    metric: str
    by_level: pd.DataFrame | None = None

    @classmethod
    def of(cls, table: pd.DataFrame, series: Series, season: int | None = None) -> "Standings":
        rows = with_naive(table, series, season)
        board = board_of(rows)
        tested = table.attrs.get("models", rows["model"].iloc[: len(table)].unique())
        return cls(
            board,
            board_of(rows, "step"),
            board_of(rows, "unique_id"),
            [name for name in board["model"] if name in tested],
            board.attrs["season"],
            int(table["y"].count()) // len(tested),
            "MASE" if board["MASE"].notna().any() else "MAE",
            _by_level(rows) if table.attrs.get("totals") else None,
        )

    @property
    def leader(self) -> str:
        """The best model other than seasonal naive, unless that is the only one."""
        return next((name for name in self.models if name != NAIVE), NAIVE)

    @property
    def drawn(self) -> list[str]:
        """The models in the order of a picture's colours."""
        return list(dict.fromkeys([self.leader, *self.models]))

    @property
    def loses(self) -> bool:
        own, naive = self._scores
        return not own <= naive * (1 + TIE)

    @property
    def verdict(self) -> str:
        (own, naive), name = self._scores, self.leader
        if name == NAIVE:
            return f"{name} has a {self.metric} of {figure(own)}."
        if len(self.models) > 2 or (len(self.models) == 2 and NAIVE not in self.models):
            name += ", the best of the others," if self.loses else ", the best,"
        scores = f"its {self.metric} is {figure(own)} against {figure(naive)}"
        if self.values < FEW_VALUES:
            few = counted(self.values, "value")
            return f"With only {few}, {name} cannot be told from {NAIVE}: {scores}."
        if self.loses:
            return f"{name} loses to {NAIVE}: {scores}."
        if naive <= own * (1 + TIE):
            return f"{name} does no better than {NAIVE}."
        return f"{name} beats {NAIVE} by {percentage(1 - own / naive)}: {scores}."

    def across(self, key: str) -> pd.DataFrame:
        """The ranking metric with a row for each `step` or `unique_id` and a column a model."""
        board = self.by_step if key == "step" else self.by_series
        wide = board.pivot(index=key, columns="model", values=self.metric)
        return wide[list(self.by_model["model"])]

    def worst(self, count: int) -> pd.DataFrame:
        """The leader's scores on its worst series, first those on which it loses to the naive."""
        own = self.by_series[self.by_series["model"] == self.leader].drop(columns="model")
        own = own.sort_values(self.metric, ascending=False, kind="stable")
        wins = ~(own[self.metric] > own["unique_id"].map(self.across("unique_id")[NAIVE]))
        own = own.iloc[wins.argsort(kind="stable")].head(count)
        others = self.across("unique_id").drop(columns=self.leader).add_prefix(f"{self.metric}, ")
        joined = own.join(others, on="unique_id").rename(columns={"unique_id": "series"})
        return joined[list(dict.fromkeys(["series", self.metric, *others, *own.columns[1:]]))]

    @property
    def _scores(self) -> tuple[float, float]:
        scores = self.by_model.set_index("model")[self.metric]
        return scores[self.leader], scores[NAIVE]


def _by_level(rows: pd.DataFrame) -> pd.DataFrame:
    board = board_of(rows, "level").sort_values(["level", "MASE"], ignore_index=True)
    return board[["level", *board.columns.drop("level")]]


def spelt(board: pd.DataFrame) -> pd.DataFrame:
    """A leaderboard as text, with shares as percentages."""

    def cell(column: str, value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        share = column.startswith(("coverage", "WAPE")) and not math.isnan(value)
        return f"{value:,.1%}" if share else figure(value)

    return pd.DataFrame({name: [cell(str(name), v) for v in board[name]] for name in board})
