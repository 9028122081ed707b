"""Metrics, as functions of a backtest's table.

Each takes a table with `y` and `forecast`, and leaves out the rows whose `y` is missing. It gives
one number or, with `by`, a number for each value of those columns.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tsjax.data.series import Series
from tsjax.errors import TsjaxError
from tsjax.evaluation.history import History

By: TypeAlias = str | Sequence[str] | None


def mae(table: pd.DataFrame, *, by: By = None) -> Any:
    """The mean absolute error.

    Args:
        table: From `backtest`, or any table with `y` and `forecast`.
        by: Columns to group by. The result is then a pandas Series, and otherwise one number.
    """
    return _mean(table, by, _errors(table).abs())


def rmse(table: pd.DataFrame, *, by: By = None) -> Any:
    """The root of the mean squared error.

    Args:
        table: From `backtest`, or any table with `y` and `forecast`.
        by: Columns to group by. The result is then a pandas Series, and otherwise one number.
    """
    return _mean(table, by, _errors(table) ** 2) ** 0.5


def wape(table: pd.DataFrame, *, by: By = None) -> Any:
    """The sum of the absolute errors over the sum of the absolute values.

    Args:
        table: From `backtest`, or any table with `y` and `forecast`.
        by: Columns to group by. The result is then a pandas Series, and otherwise one number.
    """
    return _over_size(table, by, _errors(table).abs())


def bias(table: pd.DataFrame, *, by: By = None) -> Any:
    """The mean of the forecast less what happened: above 0, the forecast is too high.

    Args:
        table: From `backtest`, or any table with `y` and `forecast`.
        by: Columns to group by. The result is then a pandas Series, and otherwise one number.
    """
    return _mean(table, by, _errors(table))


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
    return scaled_error(table, History.of(table, series, season).scales(), by)


def scaled_error(table: pd.DataFrame, scales: Any, by: By) -> Any:
    return _mean(table, by, _errors(table).abs() / np.where(scales > 0, scales, np.nan))


def quantile_loss(table: pd.DataFrame, *, by: By = None) -> Any:
    """Twice the pinball loss, averaged over the table's quantiles, over the mean absolute value.

    This is the weighted quantile loss. Columns such as `0.1` count or, if there are none, the ends
    of the intervals.

    Args:
        table: From `backtest`, with quantiles or intervals.
        by: Columns to group by. The result is then a pandas Series, and otherwise one number.
    """
    columns = probabilities_in(table)
    if not columns:
        raise TsjaxError("The table has no quantiles. Backtest with `level` or `quantiles`.")
    _errors(table)
    errors = {p: table["y"] - table[name] for name, p in columns.items()}
    losses = sum(2 * np.maximum(p * each, (p - 1) * each) for p, each in errors.items())
    return _over_size(table, by, losses / len(errors))


def coverage(table: pd.DataFrame, level: float = 80, *, by: By = None) -> Any:
    """The share of the values that lie in the interval of this level, its ends included.

    Args:
        table: From `backtest`, with this interval or the two quantiles at its ends.
        level: The interval, as a percentage.
        by: Columns to group by. The result is then a pandas Series, and otherwise one number.
    """
    _errors(table)
    options = [
        (f"lo-{level:g}", f"hi-{level:g}"),
        (f"{0.5 - level / 200:g}", f"{0.5 + level / 200:g}"),
    ]
    ends = next((pair for pair in options if set(pair) <= set(table)), None)
    if ends is None:
        raise TsjaxError(f"The table has no {level:g}% interval. Backtest with level={level:g}.")
    inside = table["y"].between(table[ends[0]], table[ends[1]])
    return _mean(table, by, inside.astype(float).where(table["y"].notna()))


def probabilities_in(table: pd.DataFrame, every: bool = False) -> dict[str, float]:
    """The columns of quantiles, and the intervals' ends if there are none or for `every`."""
    named = {name: float(name) for name in map(str, table) if re.fullmatch(r"0\.\d+", name)}
    sign: dict[str, Callable[[float], float]] = {
        "lo": lambda v: 0.5 - v / 200,
        "hi": lambda v: 0.5 + v / 200,
    }
    found = (re.fullmatch(r"(lo|hi)-([\d.]+)", name) for name in map(str, table))
    ends = {match[0]: sign[match[1]](float(match[2])) for match in found if match}
    return ends | named if every else named or ends


def _errors(table: pd.DataFrame) -> pd.Series:
    if not isinstance(table, pd.DataFrame) or not {"y", "forecast"} <= set(table):
        raise TsjaxError("A metric needs a table with `y` and `forecast`, as backtest returns.")
    return table["forecast"] - table["y"]


def _mean(table: pd.DataFrame, by: By, values: pd.Series) -> Any:
    if by is None:
        return float(values.mean())
    names = [by] if isinstance(by, str) else list(by)
    if absent := [name for name in names if name not in table]:
        raise TsjaxError(
            f"The table has no column {absent[0]!r} to group by: it has {list(table)}."
        )
    return values.groupby([table[name] for name in names], sort=False, observed=True).mean()


def _over_size(table: pd.DataFrame, by: By, values: pd.Series) -> Any:
    size = _mean(table, by, table["y"].abs())
    return _mean(table, by, values) / (size.where(size > 0) if by else size or np.nan)
