"""The metrics, in NumPy or JAX. Each is a ratio of two sums over the values that count.

So a score can be added up in pieces, on the host or on the devices, and then grouped in any way:
`terms` gives what to add up, and `scores` turns the sums into the metrics.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

# What is summed above and below the line. None below stands for the number of values.
Ratio: TypeAlias = tuple[Any, Any]
# Terms `[rows, horizon]`, and each row's series and period of time.
Piece: TypeAlias = tuple[Mapping[str, np.ndarray], np.ndarray, np.ndarray]

COUNT, PERIODS = "count", 10
_ROUNDING = 1e-6  # A share of the value, by which float32 may miss a band's end.


def mse(forecast: Any, actual: Any) -> Ratio:
    return (forecast - actual) ** 2, None


def mae(forecast: Any, actual: Any) -> Ratio:
    return abs(forecast - actual), None


def bias(forecast: Any, actual: Any) -> Ratio:
    return forecast - actual, None


def wape(forecast: Any, actual: Any) -> Ratio:
    return abs(forecast - actual), abs(actual)


def scaled_error(forecast: Any, actual: Any, scale: Any) -> Ratio:
    """MAPE if `scale` is the value's size, and MASE if it is the naive error. 0 is left out."""
    where, counts = actual.__array_namespace__().where, scale > 0
    return where(counts, abs(forecast - actual) / where(counts, scale, 1), 0), counts


def quantile_loss(quantiles: Mapping[float, Any], actual: Any) -> Ratio:
    """Twice the mean pinball loss of the quantile of each probability, over the values' size."""
    losses = sum((actual - ends) * (p - (actual < ends)) for p, ends in quantiles.items())
    return 2 * losses / len(quantiles), abs(actual)


def coverage(low: Any, high: Any, actual: Any, rounding: float = _ROUNDING) -> Ratio:
    slack = rounding * abs(actual)
    return (low - slack <= actual) & (actual <= high + slack), None


def side_of(low: np.ndarray, high: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """-1 below a band, 1 above it, and 0 inside it or without one."""
    outside = ~coverage(low, high, actual)[0]
    return outside * ((actual > high).astype(int) - (actual < low))


def terms(metrics: Mapping[str, Ratio], counted: Any, dtype: Any = float) -> dict[str, Any]:
    """The arrays to add up for these metrics, which are zero wherever `counted` is false."""
    arrays = {COUNT: counted} | {name: above for name, (above, _) in metrics.items()}
    arrays |= {f"{name}/": below for name, (_, below) in metrics.items() if below is not None}
    where = counted.__array_namespace__().where
    return {name: where(counted, array, 0).astype(dtype) for name, array in arrays.items()}


def scores(sums: Any) -> dict[str, np.ndarray]:
    """Each metric, from a mapping of the sums of its `terms`. NaN where no value counted."""
    sums = dict(sums)

    def ratio(name: str) -> np.ndarray:
        below = np.asarray(sums.get(f"{name}/", sums[COUNT]))
        return np.asarray(sums[name]) / np.where(below > 0, below, np.nan)

    return {name: ratio(name) for name in sums if name != COUNT and not name.endswith("/")}


def of_windows(point: Any, ends: Any, targets: Any, counted: Any, size: Any) -> dict[str, Any]:
    """The terms of `evaluate`'s scores, for standardised values.

    Args:
        ends: Those of the bands along a further axis, in rising order. None for no bands.
        size: Each target's distance from the data's own 0, on that scale.
    """
    metrics = {
        "mse": mse(point, targets),
        "mae": mae(point, targets),
        "mape": scaled_error(point, targets, abs(targets)),
        "mape in units": scaled_error(point, targets, size),
    }
    middle = 0 if ends is None else ends.shape[-1] // 2
    for band in range(middle):
        low, high = ends[..., middle - 1 - band], ends[..., middle + band]
        metrics[f"coverage {band}"] = coverage(low, high, targets, 0)
        metrics[f"width {band}"] = high - low, None
    return terms(metrics, counted, point.dtype)


class Sums(NamedTuple):
    """A column for each term, added up in three ways."""

    by_series: pd.DataFrame
    by_step: pd.DataFrame
    by_period: pd.DataFrame

    @classmethod
    def of(cls, pieces: Iterable[Piece], series_count: int) -> "Sums":
        totals: dict[str, list[np.ndarray]] = {}
        last = 0
        for arrays, series, periods in pieces:
            last = max(last, periods.max(initial=0))
            for name, term in arrays.items():
                rows = term.sum(1)
                by_series, by_period = (series, rows, series_count), (periods, rows, PERIODS)
                sums = [np.bincount(*by_series), term.sum(0), np.bincount(*by_period)]
                totals[name] = list(map(np.add, totals.get(name, [0, 0, 0]), sums))
        ways = [
            pd.DataFrame({name: sums[way] for name, sums in totals.items()}) for way in range(3)
        ]
        return cls(ways[0], ways[1], ways[2][: last + 1])
