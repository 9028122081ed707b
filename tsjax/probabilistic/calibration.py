"""Bands from held-out errors: split-conformal, pooled over a panel's series, and skewed.

A quantile lies at the median plus a distance times a calibrated factor. For a point forecast the
distance is the series' recent variability. For a forecast with quantiles it is their own.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from tsjax.probabilistic.forecast import interpolated
from tsjax.probabilistic.held_out import HeldOut
from tsjax.probabilistic.levels import normal_quantiles

# Part of the run format: a calibration holds both ends of each. Others are interpolated.
LEVELS = np.array([0, 20, 40, 50, 60, 70, 75, 80, 85, 90, 92.5, 95, 97.5, 99, 99.5, 99.9])
PROBABILITIES = 0.5 + np.concatenate([-LEVELS[:0:-1], LEVELS]) / 200
_MOST_POOLED_ERRORS = 20_000
# In horizons. An error counts half after this long, though never less than the share beside it.
_MEMORY, _LEAST_WEIGHT = 6, 0.1
_FEW_WINDOWS = 100
_WILDEST = 1e15  # So that the errors of a model that ran away still fit in float32.
# All series may have met one rare event in the held-out rows, so bands stretch only so far.
_STRETCHES = (0.4, 2.0)
# However many they are, they come from one period, and from a model that had yet to learn it.
_MOST_TRUST = 0.7
# A small sample understates a far tail, whose band narrows only with so many errors beyond it.
_ERRORS_TO_NARROW = 10


class Calibration(NamedTuple):
    """What held-out errors say about the bands, for each channel or pooled over all.

    Attributes:
        quantiles: `[probabilities, channels or 1, horizon]`, how far from the median each quantile
            lies: in units of a series' variability, or of the model's own distance to it.
        counts: The held-out windows behind each channel's quantiles.
    """

    quantiles: np.ndarray
    counts: np.ndarray

    @classmethod
    def neutral(cls, horizon: int) -> "Calibration":
        return cls(both_sides(np.ones((len(LEVELS), 1, horizon))), np.zeros(1, np.int32))

    def factors(self, wanted: np.ndarray, own: bool, places: np.ndarray) -> np.ndarray:
        """`[places or 1, horizon, wanted]`, for a model with quantiles of its `own` or without."""
        table = np.abs(self.quantiles) if own else self.quantiles
        units = np.eye(len(PROBABILITIES))
        shares = np.array([np.interp(wanted, PROBABILITIES, unit) for unit in units])
        return for_series(np.tensordot(table, shares, (0, 0)).astype(np.float32), places)


def banded(
    factors: Any,
    wanted: np.ndarray,
    mean: Any,
    scale: Any,
    levels: Any,
    quantiles: Any,
    ordered: bool = True,
) -> Any:
    """The quantiles `[..., horizon, wanted]` of a forecast's parts, in NumPy or JAX.

    Args:
        ordered: Sort them, so that they never cross.
    """
    if levels is None:
        ends = mean[..., None] + factors * scale[..., None, None]
    else:
        median = interpolated(quantiles, levels, np.array([0.5]))
        ends = median + factors * (interpolated(quantiles, levels, wanted) - median)
    return ends.__array_namespace__().sort(ends, axis=-1) if ordered else ends


def for_series(table: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The rows of a table by channel. A series that it lacks takes their mean."""
    return table if len(table) == 1 else np.append(table, table.mean(0)[None], 0)[places]


def calibrate(
    record: HeldOut, channels: np.ndarray | None, count: int, skewed: bool = True
) -> Calibration:
    """From forecasts of rows that the model had not learned from.

    Args:
        channels: For a table of `count` channels, the place of each of the record's series in it.
            None pools all series.
        skewed: Let a point forecast's bands reach further on one side.
    """
    oldest_first = np.argsort(-record.ages, kind="stable")
    apart = 1 if channels is None else len(np.unique(record.series))
    # Windows overlap, so a series' held-out rows hold fewer independent errors than rows.
    independent = record.covered() / apart / np.sqrt(record.horizon)
    if record.levels is not None:
        counts = np.array([np.isfinite(record.actual[:, 0]).sum()], np.int32)
        stretches = _stretch(record[oldest_first], independent)
        return Calibration(both_sides(stretches[:, None]), counts)

    errors = record.actual - record.mean
    errors /= np.where(record.scale, record.scale, np.nan)[:, None]
    errors.clip(-_WILDEST, _WILDEST, out=errors)
    owners = 0 * record.series if channels is None else channels[record.series]
    order = oldest_first[np.argsort(owners[oldest_first], kind="stable")]
    edges = np.searchsorted(owners[order], np.arange(1 if channels is None else count))
    groups = np.split(order, edges)[1:]
    nothing = np.full((1, record.horizon), np.nan)
    tables = [_quantiles(np.abs(errors[own]) if len(own) else nothing) for own in groups]
    widths, counts = (np.stack(arrays, axis=-2) for arrays in zip(*tables, strict=True))
    # A channel with no held-out values borrows the others' quantiles.
    known = counts > 0
    typical = np.where(known, widths, 0).sum(1, keepdims=True) / np.maximum(known.sum(0), 1)
    lean = np.array([_lean(errors[own], independent) for own in groups])[:, None]
    table = both_sides(np.where(known, widths, typical), lean if skewed else 0.0)
    # A series that has never moved says nothing of the factors, but its bands are not in doubt.
    flat = np.bincount(owners, record.scale == 0, len(groups))
    return Calibration(table, (counts.min(1) + flat).astype(np.int32))


def both_sides(widths: np.ndarray, lean: Any = 0.0) -> np.ndarray:
    """The table for `PROBABILITIES` from the half-widths of `LEVELS`, raised by a share `lean`."""
    lower, upper = widths * (1 - lean), widths * (1 + lean)
    return np.concatenate([-lower[:0:-1], upper]).astype(np.float32)


def rank_of(count: int | np.ndarray, level: float) -> np.ndarray:
    """Which of `count` sorted errors, from 1, a new one stays under with this probability."""
    return np.ceil((count + 1) * level / 100 - 1e-9).astype(int)


def _stretch(record: HeldOut, independent: float) -> np.ndarray:
    """`[levels, horizon]`: the factors on a model's own bands that minimise the pinball loss.

    They are fitted for the nearer and the further steps. With few errors behind it, a level's
    factor stays near that of the level inside it, and the innermost near 1.
    """
    horizon, table, middles = record.horizon, [], []
    for steps in np.split(np.arange(horizon), [horizon // 4] if horizon >= 4 else []):
        own, actual = record.quantiles[:, steps], record.actual[:, steps]
        usable = np.flatnonzero(np.isfinite(actual) & (own[..., -1] > own[..., 0]))
        count, usable = min(independent, len(usable)), _some(usable)
        ages = (record.ages[:, None] - steps).ravel()[usable]
        recency = np.maximum(0.5 ** (ages / (_MEMORY * horizon)), _LEAST_WEIGHT)[:, None]
        own = own.reshape(-1, own.shape[-1])[usable]
        ends = interpolated(own, record.levels, PROBABILITIES)
        median = ends[:, len(LEVELS) - 1]
        width = own[:, -1] - own[:, 0]
        errors = (actual.ravel()[usable] - median) / width
        distances = np.maximum(np.abs(ends - median[:, None]) / width[:, None], 1e-9)
        stretches = [1.0]
        for place, level in enumerate(LEVELS[1:], 1):
            upper = 0.5 + level / 200
            both = distances[:, len(LEVELS) - 1 + np.array([place, -place])]
            ratios = (errors[:, None] * [1, -1] / both).ravel()
            order = np.argsort(ratios)
            weights = np.cumsum((both * recency).ravel()[order])
            best = ratios[order[np.searchsorted(weights, upper * weights[-1])]] if count else 1
            trust = _MOST_TRUST * count / (count + 2 / (upper * (1 - upper)))
            prior = stretches[-1] if level > 80 else 1.0
            unseen = level > 80 and count * (1 - level / 100) < _ERRORS_TO_NARROW
            best = np.clip(best, stretches[-1] if unseen else _STRETCHES[0], _STRETCHES[1] * prior)
            stretches.append(prior ** (1 - trust) * best**trust)
        table.append([stretches[1], *stretches[1:]])
        middles.append(steps.mean())
    return np.array(
        [np.interp(np.arange(horizon), middles, level) for level in np.transpose(table)]
    )


def _some(values: np.ndarray) -> np.ndarray:
    if len(values) <= _MOST_POOLED_ERRORS:
        return values
    return np.random.default_rng(0).choice(values, _MOST_POOLED_ERRORS, replace=False)


def _lean(errors: np.ndarray, independent: float) -> float:
    """By what share errors reach further above their median than below it."""
    if not len(errors := _some(errors[np.isfinite(errors)])):
        return 0.0
    low, middle, high = np.quantile(errors, [0.1, 0.5, 0.9])
    lean = (high + low - 2 * middle) / (high - low + 1e-12)
    return lean * independent / (independent + 100)


def _quantiles(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One channel's `[levels, horizon]` quantiles from `[windows, horizon]`, and their counts.

    The weight grows with the place: the newest are most like the future.
    """
    known = np.isfinite(errors).T
    counts = known.sum(1)
    errors = np.where(known, errors.T, 0)
    order = np.argsort(errors)
    ordered = np.take_along_axis(errors, order, 1)
    weights = np.cumsum(np.take_along_axis(known, order, 1) * (order + 1.0), 1)
    ranks = weights * (counts / np.maximum(weights[:, -1], 1))[:, None] + 1e-6
    deviation = np.sqrt(np.square(ordered, dtype=float).sum(1) / np.maximum(counts, 1))
    quantiles = [np.zeros(len(ordered))]
    for level in LEVELS[1:]:
        rank = rank_of(counts, level)
        place = (ranks >= np.minimum(rank, counts)[:, None]).argmax(1)
        error = ordered[np.arange(len(ordered)), place]
        # Past the largest error seen there is no guarantee, and a normal tail stands in.
        tail = deviation * normal_quantiles(0.5 + level / 200)
        quantiles.append(np.where(rank > counts, np.maximum(error, tail), error))
    table, steps = np.maximum.accumulate(quantiles), np.arange(len(counts))
    if counts.any():  # Past the longest held-out stretch, errors grow as a random walk's.
        last = np.flatnonzero(counts)[-1]
        table = np.where(steps > last, table[:, [last]] * np.sqrt((steps + 1) / (last + 1)), table)
        counts = np.where(steps > last, 1, counts)
    return _smoothed(table, counts), counts


def _smoothed(quantiles: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Average each step with its neighbours, more of them the further ahead it lies."""
    if counts.max() < _FEW_WINDOWS:  # A band that narrows with distance would then be chance.
        quantiles = np.array([scipy.optimize.isotonic_regression(level).x for level in quantiles])
    steps = np.arange(len(counts))
    reach = np.sqrt(steps).astype(int) // 2

    def near(values: np.ndarray) -> np.ndarray:
        running = np.insert(np.cumsum(values, -1), 0, 0, axis=-1)
        return running[..., np.minimum(steps + reach + 1, len(steps))] - running[..., steps - reach]

    return near(quantiles * counts) / np.maximum(near(counts), 1)
