"""Metrics, as functions of a backtest's table.

Each takes a table with `y` and `forecast`, and leaves out the rows whose `y` is missing. It gives
one number or, with `by`, a number for each value of those columns.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tsjax.data.series import Series, panel_of
from tsjax.errors import TsjaxError
from tsjax.evaluation.history import History
from tsjax.probabilistic import scoring
from tsjax.probabilistic.result import Band, Result

By: TypeAlias = str | Sequence[str] | None

BACKTEST = ("unique_id", "ds", "cutoff", "y", "forecast")


def mae(table: pd.DataFrame, *, by: By = None) -> Any:
    """The mean absolute error.

    Args:
        table: From `backtest`, or any table with `y` and `forecast`.
        by: Columns to group by. The result is then a pandas Series, and otherwise one number.
    """
    return _score(table, by, scoring.mae)


def rmse(table: pd.DataFrame, *, by: By = None) -> Any:
    """The root of the mean squared error.

    Args:
        table: From `backtest`, or any table with `y` and `forecast`.
        by: Columns to group by. The result is then a pandas Series, and otherwise one number.
    """
    return _score(table, by, scoring.mse) ** 0.5


def wape(table: pd.DataFrame, *, by: By = None) -> Any:
    """The sum of the absolute errors over the sum of the absolute values.

    Args:
        table: From `backtest`, or any table with `y` and `forecast`.
        by: Columns to group by. The result is then a pandas Series, and otherwise one number.
    """
    return _score(table, by, scoring.wape)


def bias(table: pd.DataFrame, *, by: By = None) -> Any:
    """The mean of the forecast less what happened: above 0, the forecast is too high.

    Args:
        table: From `backtest`, or any table with `y` and `forecast`.
        by: Columns to group by. The result is then a pandas Series, and otherwise one number.
    """
    return _score(table, by, scoring.bias)


def mase(table: pd.DataFrame, series: Series, *, season: int | None = None, by: By = None) -> Any:
    """The mean of each absolute error over its series' mean absolute change before the cutoff.

    Series that had never changed are left out.

    Args:
        table: From `backtest`.
        series: The data that was backtested.
        season: The lag of the changes. By default the data's main cycle, or 1.
        by: Columns to group by.

    >>> import pandas as pd, tsjax
    >>> series = tsjax.read(pd.DataFrame({"t": range(5), "y": [1, 3, 5, 7, 9]}), time="t")
    >>> table = pd.DataFrame({"unique_id": "y", "ds": [4], "cutoff": 3, "y": 9, "forecast": 8})
    >>> tsjax.mase(table, series)
    0.5
    """
    result = Result.of(table, *BACKTEST)
    history = History.of(result, panel_of(series), season).by_row()[0]
    scale = history.naive.mean_error(history.origins)
    return _score(result, by, lambda forecast, y: scoring.scaled_error(forecast, y, scale))


def quantile_loss(table: pd.DataFrame, *, by: By = None) -> Any:
    """Twice the pinball loss, averaged over the table's quantiles, over the mean absolute value.

    This is the weighted quantile loss. Columns such as `0.1` count or, if there are none, the ends
    of the intervals.

    Args:
        table: From `backtest`, with quantiles or intervals.
        by: Columns to group by. The result is then a pandas Series, and otherwise one number.
    """
    result = Result.of(table, "y", "forecast")
    if not (columns := quantiles_of(result)):
        raise TsjaxError("The table has no quantiles. Backtest with `level` or `quantiles`.")
    return _score(result, by, lambda _, y: scoring.quantile_loss(columns, y))


def coverage(table: pd.DataFrame, level: float = 80, *, by: By = None) -> Any:
    """The share of the values that lie in the interval of this level, its ends included.

    Args:
        table: From `backtest`, with this interval or the two quantiles at its ends.
        level: The interval, as a percentage.
        by: Columns to group by. The result is then a pandas Series, and otherwise one number.
    """
    result = Result.of(table, "y", "forecast")
    if (ends := ends_of(result, level)) is None:
        raise TsjaxError(f"The table has no {level:g}% interval. Backtest with level={level:g}.")
    return _score(result, by, lambda _, y: scoring.coverage(*ends, y))


def quantiles_of(result: Result) -> dict[float, np.ndarray]:
    """The quantiles that a loss counts, by their probabilities."""
    columns = result.quantiles or result.probabilities
    return {probability: result.values(name) for name, probability in columns.items()}


def ends_of(result: Result, level: float) -> tuple[np.ndarray, np.ndarray] | None:
    """An interval, from its own columns or from the quantiles at its ends."""
    band = result.bands.get(level, Band(f"{0.5 - level / 200:g}", f"{0.5 + level / 200:g}"))
    if not set(band) <= set(result.rows):
        return None
    return result.values(band.low), result.values(band.high)


def grouped(result: Result, metrics: Mapping[str, scoring.Ratio], by: By) -> pd.DataFrame:
    """A column for each metric, and a row for each group of the rows, or one for all."""
    names = [by] if isinstance(by, str) else list(by or ())
    if absent := [name for name in names if name not in result.rows]:
        raise TsjaxError(
            f"The table has no column {absent[0]!r} to group by: it has {list(result.rows)}."
        )
    counted = ~np.isnan(result.values("y")) & ~np.isnan(result.values("forecast"))
    terms = pd.DataFrame(scoring.terms(metrics, counted), result.rows.index)
    keys = [result.rows[name] for name in names]
    sums = terms.groupby(keys, sort=False, observed=True).sum() if keys else terms.agg(["sum"])
    return pd.DataFrame(scoring.scores(sums), sums.index)


def _score(table: Any, by: By, metric: Callable[[np.ndarray, np.ndarray], scoring.Ratio]) -> Any:
    result = Result.of(table, "y", "forecast")
    ratio = metric(result.values("forecast"), result.values("y"))
    scores = grouped(result, {"score": ratio}, by)["score"].rename(None)
    return float(scores.iloc[0]) if by is None else scores
