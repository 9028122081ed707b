"""What a first look at the training rows says about inputs, before any fit."""

from collections.abc import Iterator

import numpy as np

from tsjax.data.outliers import lagged
from tsjax.data.panel import Panel

_MOST_CELLS = 300_000
_MOST_DELAYS, _LONGEST_DELAY = 8, 14
_MOST_LAGS = 48
_SLOW = 8  # Steps.


def some_series(panel: Panel) -> Panel:
    """Evenly spread series that hold enough cells to judge by."""
    count = max(len(panel) * _MOST_CELLS // len(panel.values), 1)
    return (
        panel
        if count >= len(panel)
        else panel.take(np.linspace(0, len(panel) - 1, count).astype(int))
    )


def closures(panel: Panel, flags: dict[int, np.ndarray]) -> tuple[tuple[int, int], ...]:
    """Pairs of a flag's place and a value at which the target is zero, too often for chance."""
    present, zero, rules = np.isfinite(panel.values), panel.values == 0, []
    if not zero.any():
        return ()
    options = [(place, value) for place in flags for value in (0, 1)]
    # The widest rule first, as the days that it explains are then no evidence against the rest.
    for place, value in sorted(options, key=lambda rule: -np.sum(flags[rule[0]] == rule[1])):
        on = present & (flags[place] == value)
        if on.any() and zero[on].mean() >= 0.98:
            chance = (zero[present & ~on].sum() + 1) / ((present & ~on).sum() + 2)
            if chance < 0.5 and chance ** on.sum() < 1e-3:
                rules.append((place, value))
                present &= ~on
    return tuple(rules)


def evidence(panel: Panel, feature: np.ndarray, season: int, lags: range) -> tuple[float, float]:
    """How clearly an input's changes go with the target's: a z-score, and their correlation.

    Changes are taken less their mean at each step of the season, so that neither a trend nor a
    cycle that both share counts. The best of several tries is docked what chance would give it.
    """
    feature = feature.astype(float)
    if not np.isfinite(feature).any():
        return 0.0, 0.0
    forms = (feature, (feature - np.nanmean(feature)) ** 2)
    # Changes over a step show a sharp effect best, and those over several a slow one.
    tries = [
        each
        for span in (1, _SLOW)
        for form in forms
        for each in _correlations(panel, form, season, span, lags[:_MOST_LAGS])
    ]
    score, correlation = max(tries)
    return float(score - np.sqrt(2 * np.log(len(tries))) / 2), float(correlation)


def delays(panel: Panel, features: np.ndarray, season: int) -> list[tuple[int, int]]:
    """Pairs of an input's place and a lag at which it acts, beyond what all explain at once.

    They are picked one at a time, by how much of the target's changes each explains.
    """
    target = standardised(panel, _surprises(panel, panel.values, season, 1))
    sources = np.array([_surprises(panel, row.astype(float), season, 1) for row in features])
    rows = np.flatnonzero(target)
    longest = min(_LONGEST_DELAY, int(np.median(panel.history)) // 10)
    if len(rows) < 5 * len(sources) + season or not longest:
        return []
    design = sources[:, rows]
    found: list[tuple[int, int]] = []
    while len(found) < _MOST_DELAYS:
        left = np.zeros(len(target))
        gram = design @ design.T
        left[rows] = target[rows] - np.linalg.lstsq(gram, design @ target[rows])[0] @ design
        sums = np.array([sources[:, :-lag] @ left[lag:] for lag in range(1, longest + 1)])
        shares = sums**2 / ((sources**2).sum(1) * (left @ left) + 1e-30)
        lag, place = np.unravel_index(shares.argmax(), shares.shape)
        if shares.max() < max(0.05, 30 / len(rows)) or left @ left < 1e-6 * len(rows):
            break
        found.append((int(place), int(lag) + 1))
        design = np.vstack([design, np.nan_to_num(lagged(panel, sources[place], lag + 1))[rows]])
    return sorted(set(found))


def _surprises(panel: Panel, values: np.ndarray, season: int, span: int) -> np.ndarray:
    """Changes over `span` steps less their mean at that step of the season; 0 where unknown."""
    phases = panel.owners.astype(np.int64) * season + panel.ages % season
    changes = values - lagged(panel, values, span)
    known = np.isfinite(changes)
    changes = np.where(known, changes, 0)
    counts = np.bincount(phases, known)
    means = np.where(counts > 2, np.bincount(phases, changes) / np.maximum(counts, 1), 0)
    return np.where(known, changes - means[phases], 0)


def _correlations(
    panel: Panel, feature: np.ndarray, season: int, span: int, lags: range
) -> Iterator[tuple[float, float]]:
    """At each lag, the z-score and the correlation of the changes over `span` steps."""
    target = standardised(panel, _surprises(panel, panel.values, season, span))
    # Where the target is hidden, as before a launch, the input's changes say nothing.
    source = _surprises(panel, np.where(np.isnan(panel.values), np.nan, feature), season, span)
    power = (source @ source + 1e-30) * (target @ target + 1e-30)
    # Bartlett's variance: neighbouring changes are not independent.
    overlaps = [
        (source[k:] @ source[:-k]) * (target[k:] @ target[:-k]) for k in range(1, 2 * span + 1)
    ]
    samples = np.count_nonzero(target) * (1 - season / max(np.median(panel.history), 3 * season))
    samples /= max(1 + 2 * sum(overlaps) / power, 1)
    for lag in lags[: len(target)]:
        correlation = abs(target[lag:] @ source[: len(source) - lag]) / np.sqrt(power)
        yield np.arctanh(min(correlation, 0.9999)) * np.sqrt(samples), correlation


def standardised(panel: Panel, values: np.ndarray) -> np.ndarray:
    """Over each series' root mean square, so that large series do not speak for all."""
    known = np.isfinite(values)
    sizes = np.sqrt(
        panel.total(np.where(known, values, 0) ** 2) / np.maximum(panel.total(known), 1)
    )
    return values / np.maximum(sizes, 1e-300)[panel.owners]
