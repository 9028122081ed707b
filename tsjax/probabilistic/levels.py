"""The intervals, quantiles and limits that a user may ask a forecast for."""

import math
import statistics
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from tsjax.errors import TsjaxError

Levels: TypeAlias = float | Sequence[float] | None
Floor: TypeAlias = float | str | None

_WIDEST = 99.9


def checked_levels(level: Levels) -> tuple[float, ...]:
    """Levels in percent, in rising order."""
    levels = _numbers(level)
    for given in levels:
        if not 1 <= given <= _WIDEST:
            raise TsjaxError(f"A level is a percentage from 1 to 99.9, such as 80, not {given:g}.")
    return levels


def quantile_columns(level: Levels, quantiles: Levels = None) -> dict[str, float]:
    """The name of each column that was asked for, and its probability."""
    columns: dict[str, float] = {}
    for percent in checked_levels(level):
        columns |= {f"lo-{percent:g}": 0.5 - percent / 200, f"hi-{percent:g}": 0.5 + percent / 200}
    for share in _numbers(quantiles):
        if not 0.0005 <= share <= 0.9995:
            raise TsjaxError(f"A quantile lies from 0.0005 to 0.9995, such as 0.9, not {share:g}.")
        columns[f"{share:g}"] = share
    return {name: round(probability, 9) for name, probability in columns.items()}


def checked_limits(floor: Floor, cap: Floor) -> tuple[float | None, float]:
    """The floor, or None to choose it from the data, and the cap. No limit is an infinite one."""

    def number(name: str, value: Any, lifted: float) -> float:
        try:
            limit = lifted if str(value).lower() == "none" else float(value)
        except (TypeError, ValueError):
            limit = math.nan
        if math.isnan(limit):
            raise TsjaxError(f"The {name} must be a number or none, not {value!r}.")
        return limit

    low = None if floor == "auto" else number("floor", floor, -math.inf)
    high = number("cap", cap, math.inf)
    if low is not None and low > high:
        raise TsjaxError(f"The floor, {low:g}, lies above the cap, {high:g}. Swap them.")
    return low, high


def normal_quantiles(probabilities: Any) -> np.ndarray:
    """Those of the standard normal distribution. SciPy's take long to import."""
    return np.vectorize(statistics.NormalDist().inv_cdf, [float])(probabilities)


def _numbers(given: Levels) -> tuple[float, ...]:
    try:
        return tuple(sorted({float(number) for number in np.ravel([] if given is None else given)}))
    except (TypeError, ValueError):
        raise TsjaxError(f"Levels and quantiles are numbers, not {given!r}.") from None
