"""What a first look at the training rows says about a feature, before any model is fitted."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from tsjax.data.calendar import calendar_lengths
from tsjax.data.outliers import median_at
from tsjax.data.panel import Panel
from tsjax.data.steps import WEEK, mean_length

_MOST_CELLS = 300_000
_MOST_LAGS = 48
_SLOW = 8  # Steps.


def held_out_gain(
    products: np.ndarray, squares: np.ndarray, least_folds: np.ndarray | int
) -> np.ndarray:
    """The squared error that a feature saves, when each fold's effect is learned from the others.

    It is 0 unless the feature acts in enough folds, and helps in two thirds of them.

    Args:
        products: `[..., folds]`, the sums of the feature times the error that it is to explain.
        squares: The same for the feature times itself.
    """
    total = squares.sum(-1)
    slopes = (products.sum(-1)[..., None] - products) / (total[..., None] - squares + 1e-12)
    gains = slopes * (2 * products - slopes * squares)
    folds = total**2 / ((squares**2).sum(-1) + 1e-300)
    steady = (squares * (gains > 0)).sum(-1) >= 0.66 * total
    return np.where(steady & (folds > least_folds - 0.5), gains.sum(-1), 0)


class Surprises:
    """What a plain forecast misses: a value less the mean of `span` before it, less the season.

    Neither a trend nor a cycle that two columns share then makes them look related. Only the cells
    at which the target has a value count.
    """

    def __init__(self, panel: Panel, season: int, span: int) -> None:
        self.cells = np.flatnonzero(np.isfinite(panel.values))
        self.series = panel.owners[self.cells].astype(np.int64)
        self._before = np.minimum(
            np.arange(len(self.cells)) - np.searchsorted(self.series, self.series), span
        )
        self._phases = self.series * season + panel.ages[self.cells] % season
        self._counts = np.bincount(self._phases, self._before > 0)
        self.freedom = int(self._counts.sum() - np.sum(self._counts > 2))

    def of(self, values: np.ndarray) -> np.ndarray:
        """From a value for each cell of the panel, one for each of `cells`; 0 where unknown."""
        values = values[self.cells].astype(float)
        known, places = np.isfinite(values), np.arange(len(values))
        values = np.where(known, values - (values[known].mean() if known.any() else 0), 0)
        sums, counts = (np.append(0, np.cumsum(cells)) for cells in (values, known))
        count = counts[places] - counts[places - self._before]
        known &= count > 0
        errors = (values - (sums[places] - sums[places - self._before]) / count.clip(1)) * known
        usual = np.bincount(self._phases, errors) / self._counts.clip(1) * (self._counts > 2)
        return (errors - usual[self._phases]) * known

    def weighed(self, target: np.ndarray, inputs: Iterable[np.ndarray] = ()) -> np.ndarray:
        """`[1 + inputs, cells]`, in units of the target's, so that no series speaks for all."""
        rows = np.array([self.of(values) for values in (target, *inputs)])
        sizes = np.bincount(self.series, rows[0] ** 2) / np.bincount(self.series).clip(1)
        return rows / np.sqrt(np.where(sizes > 1e-20, sizes, np.inf))[self.series]


def relative(panel: Panel) -> np.ndarray:
    """The values over their series' mean size."""
    known = np.isfinite(panel.values)
    sizes = panel.total(np.abs(np.where(known, panel.values, 0))) / panel.total(known).clip(1)
    return np.where(known, panel.values, np.nan) / (sizes + 1e-300)[panel.owners]


def rows_in_a_week(panel: Panel) -> int:
    """0 where the steps do not divide a week."""
    weekly = panel.step is not None and mean_length(panel.step) == WEEK
    return calendar_lengths(panel).get("week", int(weekly))


def daily_departures(panel: Panel, lags: list[int]) -> pd.Series:
    """By day, how far all series lay from the median of their values at these lags."""
    errors = panel.values - median_at(panel, lags)
    known = np.isfinite(errors)
    sizes = np.sqrt(panel.total(np.where(known, errors, 0) ** 2) / panel.total(known).clip(1))
    days = panel.stamps.tz_localize(None).normalize()[panel.places]
    return pd.Series(errors / (sizes + 1e-300)[panel.owners]).groupby(days).mean().dropna()


def some_series(panel: Panel, cells: int = _MOST_CELLS) -> Panel:
    """Evenly spread series that hold about so many cells."""
    count = max(len(panel) * cells // len(panel.values), 1)
    if count >= len(panel):
        return panel
    return panel.take(np.linspace(0, len(panel) - 1, count).astype(int))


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
    """How clearly an input's surprises go with the target's: a z-score, and their correlation.

    Nothing is held out, so that a promotion that ran once counts. The best of several tries is
    docked what chance would give it.
    """
    if not (np.isfinite(feature) & np.isfinite(panel.values)).any():
        return 0.0, 0.0
    forms = (feature, (feature - np.nanmean(feature)) ** 2)
    # Changes over a step show a sharp effect best, and those over several a slow one.
    tries = [
        pair
        for span in (1, _SLOW)
        for pair in _correlations(Surprises(panel, season, span), panel, forms, span, lags)
    ]
    score, correlation = max(tries, default=(0.0, 0.0))
    return float(score - np.sqrt(2 * np.log(max(len(tries), 1))) / 2), float(correlation)


def _correlations(
    surprises: Surprises, panel: Panel, forms: tuple[np.ndarray, ...], span: int, lags: range
) -> Iterator[tuple[float, float]]:
    """For each form of an input and each lag, the z-score and the correlation."""
    (target,) = surprises.weighed(relative(panel))
    for source in map(surprises.of, forms):
        power = (source @ source + 1e-30) * (target @ target + 1e-30)
        # Bartlett's variance: neighbouring errors are not independent.
        overlaps = [
            (source[k:] @ source[:-k]) * (target[k:] @ target[:-k]) for k in range(1, 2 * span + 1)
        ]
        samples = float(min(surprises.freedom, int(np.count_nonzero(target))))
        samples /= max(1 + 2 * sum(overlaps) / power, 1)
        for lag in (lag for lag in lags[:_MOST_LAGS] if lag < len(target)):
            correlation = abs(target[lag:] @ source[: len(source) - lag]) / np.sqrt(power)
            yield np.arctanh(min(correlation, 0.9999)) * np.sqrt(samples), correlation
