"""How regular a grid some stamps make: the measure by which rival readings are judged."""

import numpy as np
import pandas as pd


def distinct(values: np.ndarray) -> np.ndarray:
    """Like `np.unique`, but quick for the few stamps that a panel repeats many times."""
    return np.sort(pd.unique(values))


def commonest(values: np.ndarray) -> int:
    """The smallest of the most frequent values."""
    codes, seen = pd.factorize(values, sort=True)
    return int(seen[np.bincount(codes).argmax()])


def middle(values: np.ndarray) -> float:
    """The median, as one of the values."""
    return float(np.quantile(values, 0.5, method="lower"))


def time_order(ticks: np.ndarray, series: np.ndarray) -> np.ndarray | slice:
    """What sorts rows by series, then by time. Most tables are so already."""
    same = series[1:] == series[:-1]
    if np.all(np.where(same, ticks[1:] >= ticks[:-1], series[1:] > series[:-1])):
        return slice(None)
    moments = pd.factorize(ticks, sort=True)[0]
    return np.argsort(series.astype(np.int64) * (moments.max() + 1) + moments, kind="stable")


def gaps_within(ticks: np.ndarray, series: np.ndarray | None = None) -> np.ndarray:
    """The distances between neighbouring distinct ticks of the same series, or of all."""
    if series is None:
        return np.diff(distinct(ticks))
    order = time_order(ticks, series)
    gaps, series = np.diff(ticks[order]), series[order]
    return gaps[(series[1:] == series[:-1]) & (gaps > 0)]


def regularity(gaps: np.ndarray) -> float:
    """The share of the gaps, or of their time if that is less, that are of the usual length.

    Months count as equal.

    >>> regularity(np.array([31, 28, 31, 30])), regularity(np.array([1, 1, 1, 1, 4]))
    (1.0, 0.5)
    """
    if not len(gaps):
        return 0.0
    usual = middle(gaps)
    even = (gaps >= 0.89 * usual) & (gaps <= 1.12 * usual)
    return float(min(even.mean(), gaps.sum(where=even, dtype=float) / gaps.sum(dtype=float)))


def count_distinct(keys: np.ndarray) -> int:
    # Sorting takes far less memory than a hash table of millions of keys.
    keys = keys if np.all(keys[1:] >= keys[:-1]) else np.sort(keys)
    return 1 + int(np.count_nonzero(keys[1:] != keys[:-1]))


def spans(values: np.ndarray, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each series' least and greatest value."""
    low = np.full(series.max() + 1, values.max())
    high = np.full(len(low), values.min())
    np.minimum.at(low, series, values)
    np.maximum.at(high, series, values)
    return low, high


def repeats(moments: np.ndarray, series: np.ndarray) -> int:
    """The rows that repeat a stamp within their series. `moments` are the stamps' ranks."""
    return len(moments) - count_distinct(series.astype(np.int64) * (moments.max() + 1) + moments)


def fill(moments: np.ndarray, series: np.ndarray) -> float:
    """The rows for each of the file's stamps that lies within a series' span."""
    low, high = spans(moments, series)
    return len(moments) / float((high - low + 1).sum())


def is_complete(ticks: np.ndarray, series: np.ndarray) -> bool:
    """Whether these are readings, one a step for each series, and not a log of events."""
    moments, seen = pd.factorize(ticks, sort=True)
    return (
        regularity(np.diff(seen)) >= 0.5
        and repeats(moments, series) <= max(0.02 * len(ticks), min(2, 0.1 * len(ticks)))
        and fill(moments, series) >= 0.99
    )
