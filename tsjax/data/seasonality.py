"""The cycles in a series, and the calendar features that follow from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tsjax.data.calendar import calendar_features, calendar_lengths
from tsjax.data.outliers import departures, winsorized
from tsjax.data.panel import Panel

_MOST_CELLS = 400_000
_MOST_ROWS = 200_000
_WEAKEST = 0.1
_FEATURE_OF = {"hour": "minute", "day": "hour", "week": "weekday", "year": "month"}


class Cycle(NamedTuple):
    """A pattern that repeats every `rows` rows.

    `strength` is the autocorrelation at that lag once the trend and shorter cycles are removed,
    averaged over the channels. `name` is hour, day, week or year; None for any other length.
    """

    rows: int
    strength: float
    name: str | None = None


def find_cycles(panel: Panel) -> tuple[Cycle, ...]:
    """The cycles that the autocorrelation finds, shortest first.

    The calendar's lengths are tried first, and all others only if none of them holds.
    """
    values = _sample(panel)
    if not values.size:
        return ()
    cycles: list[Cycle] = []
    # Different ids are separate evidence. The columns of one table seldom are.
    witnesses = 1 if panel.ids is None else min(len(values), 9)
    for name, rows in calendar_lengths(panel).items():
        if strength := _strength(
            values, rows, cycles[-1].rows if cycles else 1, witnesses=witnesses
        ):
            cycles.append(Cycle(rows, strength, name))
    return tuple(cycles) or _search(values)


def season_length(cycles: Sequence[Cycle]) -> int:
    """The rows in the main cycle, which a seasonal naive forecast repeats; 1 if there is none."""
    strongest = max((cycle.strength for cycle in cycles), default=0.0)
    # A short cycle is repeated from fresher values, so it wins unless it is much the weaker.
    return next((cycle.rows for cycle in cycles if cycle.strength >= strongest / 3), 1)


def suggest_calendar(cycles: Sequence[Cycle]) -> tuple[str, ...]:
    """The discrete calendar features that follow from the cycles; none when undated."""
    return tuple(_FEATURE_OF[cycle.name] for cycle in cycles if cycle.name)


def shared_features(panel: Panel, names: Sequence[str]) -> tuple[str, ...]:
    """Those of `names` that have, counting back from its end, the same values in every series."""
    if panel.aligned or not names:
        return tuple(names)
    features = calendar_features(panel.stamps, names)
    longest = int(panel.history.argmax())
    past = panel.ages < panel.history[panel.owners]
    ends = panel.first_places + panel.history
    same_row = (panel.places + (ends[longest] - ends)[panel.owners])[past]
    own = panel.places[past]
    pairs = zip(names, features.T, strict=True)
    return tuple(name for name, feature in pairs if (feature[own] == feature[same_row]).all())


def _sample(panel: Panel) -> np.ndarray:
    """Some series that vary, less their spikes and straight trend, as `[series, rows]`."""
    starts = np.minimum(panel.offsets[:-1], len(panel.values) - 1)
    highs, lows = (extreme.reduceat(panel.values, starts) for extreme in (np.fmax, np.fmin))
    varying = np.flatnonzero((highs > lows) & (panel.history >= 6))
    if not len(varying):
        return np.empty((0, 0))
    varying = varying[panel.history[varying] >= np.median(panel.history[varying])]
    length = min(int(panel.history[varying].max()), _MOST_ROWS)
    count = min(len(varying), 32, max(8, _MOST_CELLS // length))
    picked = varying[np.linspace(0, len(varying) - 1, count).astype(int)]
    length = min(int(panel.history[picked].max()), _MOST_ROWS)
    sample = panel.cut(panel.history[picked] - length, panel.history[picked], picked)
    sample.values[np.isinf(sample.values)] = np.nan
    # A few spikes would otherwise hold all the variance.
    chosen = winsorized(sample.values, departures(sample, 1)).reshape(count, length)
    chosen = chosen[np.isfinite(chosen).any(1)]
    moving = np.mean(np.abs(np.diff(chosen)) > 0, axis=1) > 0.02
    chosen = chosen - np.nanmean(chosen, axis=1, keepdims=True)
    chosen /= np.maximum(np.nanmax(np.abs(chosen), axis=1, keepdims=True), 1e-300)
    rows = np.where(np.isnan(chosen), np.nan, np.arange(length))
    rows -= np.nanmean(rows, axis=1, keepdims=True)
    slopes = np.nansum(rows * chosen, axis=1) / np.maximum(np.nansum(rows**2, axis=1), 1e-9)
    chosen -= slopes[:, None] * rows
    low, high = np.nanquantile(chosen, [0.005, 0.995], axis=1, keepdims=True)
    return np.clip(chosen, low, high) if moving.all() else chosen


def _moving_mean(values: np.ndarray, width: int) -> np.ndarray:
    """Centred; NaN at the ends and where most of the window is missing."""
    if width <= 1:
        return values
    present = np.isfinite(values)
    totals = np.cumsum(np.pad([np.where(present, values, 0), present], [(0, 0), (0, 0), (1, 0)]), 2)
    sums, counts = totals[..., width:] - totals[..., :-width]
    means = np.where(counts > width / 2, sums / np.maximum(counts, 1), np.nan)
    return np.pad(means, [(0, 0), (width // 2, (width - 1) // 2)], constant_values=np.nan)


def _detrended(values: np.ndarray, width: int) -> np.ndarray:
    trend = _moving_mean(values, width)
    # Holding the trend level at the ends keeps rows that a short series cannot spare.
    trend[:, : width // 2] = trend[:, [width // 2]]
    last = values.shape[1] - 1 - (width - 1) // 2
    trend[:, last:] = trend[:, [last]]
    return values - trend


def _autocorrelation(values: np.ndarray, lags: int) -> np.ndarray:
    """At lags 0 to `lags`, over the pairs that are present, averaged over the channels."""
    present = np.isfinite(values)
    counts = np.maximum(present.sum(axis=1, keepdims=True), 1)
    centred = np.where(present, values - np.nansum(values, axis=1, keepdims=True) / counts, 0)
    size = 1 << (values.shape[1] + lags).bit_length()
    spectra = np.abs(np.fft.rfft([centred, present], size)) ** 2
    products, pairs = np.fft.irfft(spectra, size)[..., : lags + 1]
    covariance = np.where(pairs > 0.5, products / np.maximum(pairs, 1), 0)
    varying = covariance[:, 0] > 1e-16
    if not varying.any():
        return np.zeros(lags + 1)
    return np.mean(covariance[varying] / covariance[varying, :1], axis=0)


def _strength(
    values: np.ndarray, rows: int, shorter: int, caution: float = 1.0, witnesses: int = 1
) -> float:
    """The strength of a cycle of `rows`, or 0 if chance or a nearby length explains it.

    A random walk less its moving mean over `rows` has no autocorrelation at that lag, so trends
    score nothing. The moving mean over the `shorter` cycle removes that cycle.
    """
    pairs = np.isfinite(values).sum(axis=1).max() - rows
    if pairs < rows:
        return 0.0
    smooth = _moving_mean(values, shorter * max(1, rows // 24 // shorter))
    curve = _autocorrelation(_detrended(smooth, rows), rows + rows // 4 + 1)
    strength = min(curve[rows], curve[rows] - curve[1:rows].min(), 1.0)
    nearby = curve[rows - rows // 4 : rows + rows // 4 + 1]
    is_peak = curve[rows] >= nearby.max() - 0.03 / caution**2 or nearby.argmax() == rows // 4
    chance = min(caution * np.sqrt(max(rows, 7) / pairs / witnesses), 0.7 * caution**0.5)
    return float(strength) if is_peak and strength > max(chance, _WEAKEST * caution) else 0.0


def _search(values: np.ndarray) -> tuple[Cycle, ...]:
    """Cycles of any length. Trying many lengths finds more by chance, so the bar is higher."""
    cycles: list[Cycle] = []
    longest = values.shape[1] // 3
    widths = sorted({min(4**power, longest) for power in range(2, 8)})
    while len(cycles) < 2:
        shorter = cycles[-1].rows if cycles else 1
        smooth = _moving_mean(values, shorter)
        lengths = {rows for width in widths for rows in _peaks(smooth, width)}
        lengths = {round(rows / shorter) * shorter for rows in lengths if rows > 1.5 * shorter}
        tried = [Cycle(rows, _strength(values, rows, shorter, 1.6)) for rows in sorted(lengths)]
        strongest = max((cycle.strength for cycle in tried), default=0.0)
        if not strongest:
            break
        # Every multiple of a cycle repeats too.
        cycles.append(next(cycle for cycle in tried if cycle.strength >= 0.6 * strongest))
    return tuple(cycles)


def _peaks(values: np.ndarray, width: int) -> list[int]:
    """The first lag up to `width` at which the autocorrelation is near its highest peak."""
    reach = max(width + 1, min(8 * width, values.shape[1] // 2))
    curve = _autocorrelation(_detrended(values, width), reach)
    lags = np.arange(2, width + 1)
    lags = lags[(curve[lags] > curve[lags - 1]) & (curve[lags] >= curve[lags + 1])]
    lags = lags[(curve[lags] > _WEAKEST) & (np.minimum.accumulate(curve)[lags] < 0)]
    if not len(lags):
        return []
    first = lags[curve[lags] >= 0.8 * curve[lags].max()][0]
    # Noise blurs the first peak; an error of one row grows at each of its multiples.
    around = np.arange(first - first // 8, first + first // 8 + 1)
    multiples = np.arange(1, max(1, min(8, reach // around[-1])) + 1)
    return [int(around[curve[np.minimum(np.outer(around, multiples), reach)].sum(axis=1).argmax()])]
