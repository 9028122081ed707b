"""All the metrics of a backtest at once, beside those of the seasonal naive forecast."""

import numpy as np
import pandas as pd

from tsjax.data.series import Series
from tsjax.evaluation import metrics
from tsjax.evaluation.history import History
from tsjax.probabilistic.levels import normal_quantiles
from tsjax.training.steps import choose

NAIVE = "seasonal-naive"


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

    >>> import tsjax
    >>> series = tsjax.load_dataset("sample").slice(0, 400)
    >>> table = tsjax.backtest("last-value", series, horizon=6, level=80, progress=False)
    >>> list(tsjax.leaderboard(table, series))
    ['model', 'MASE', 'MAE', 'RMSE', 'WAPE', 'bias', 'quantile loss', 'coverage 80']
    """
    groups = {"model": [], "step": ["step"], "series": ["unique_id"], "level": ["level"]}
    keys = choose("grouping", by, groups)
    return board_of(with_naive(table, series, season), *keys)


def board_of(rows: pd.DataFrame, *groups: str) -> pd.DataFrame:
    """The leaderboard of what `with_naive` gave, by model and by these columns."""
    keys = ["model", *groups]
    board = {"MASE": metrics.scaled_error(rows, rows["scale"], keys)}
    plain = {"MAE": metrics.mae, "RMSE": metrics.rmse, "WAPE": metrics.wape, "bias": metrics.bias}
    board |= {name: metric(rows, by=keys) for name, metric in plain.items()}
    if probabilities := {round(p, 9) for p in metrics.probabilities_in(rows, every=True).values()}:
        board["quantile loss"] = metrics.quantile_loss(rows, by=keys)
    levels = [float(name[3:]) for name in rows if name.startswith("lo-")]
    for level in levels or [80] * ({0.1, 0.9} <= probabilities):
        board[f"coverage {level:g}"] = metrics.coverage(rows, level, by=keys)
    result = pd.DataFrame(board).reset_index()
    result = result if groups else result.sort_values(["MASE", "MAE"], ignore_index=True)
    result.attrs = {"season": rows.attrs["season"]}
    return result


def with_naive(table: pd.DataFrame, series: Series, season: int | None = None) -> pd.DataFrame:
    """The table with `model`, `step` and MASE's `scale`, and with seasonal naive's rows.

    The naive bands are normal, with the deviation of the seasonal changes.
    """
    history = History.of(table, series, season)
    rows = table.assign(step=history.steps, scale=history.scales()).reset_index(drop=True)
    rows["level"] = history.levels(table.attrs.get("totals", ()))
    if "model" not in rows:
        rows["model"] = table.attrs.get("models", ["forecast"])[0]
    rows.attrs = {}
    if NAIVE not in rows["model"].unique():
        point, deviation = history.seasonal_naive()
        floor = 0 if not (history.panel.values < 0).any() else -np.inf
        bands = metrics.probabilities_in(rows, every=True)
        naive = rows.assign(
            model=NAIVE,
            forecast=point,
            **{
                n: np.maximum(point + normal_quantiles(p) * deviation, floor)
                for n, p in bands.items()
            },
        )
        rows = pd.concat([rows, naive[rows["model"] == rows["model"].iloc[0]]], ignore_index=True)
    rows.attrs = {"season": history.season}
    return rows
