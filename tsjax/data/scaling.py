"""Standardising series."""

import functools
from dataclasses import dataclass

import numpy as np

from tsjax.data.panel import Panel

_FEW_VALUES = 8


@dataclass(frozen=True)
class Scaler:
    """Each series' mean and population deviation. It works in float64, so 1e9 +- 1 survives.

    Attributes:
        variation: The usual deviation as a share of the mean, for series too new to have their own.
    """

    mean: tuple[float, ...]
    scale: tuple[float, ...]
    variation: float = 1.0

    @classmethod
    def fit(cls, panel: Panel, rows: np.ndarray, variation: float | None = None) -> "Scaler":
        """Fit on so many rows of each series. One that starts later has only its first value."""
        first = panel.observed_span()[0]
        used = np.isfinite(panel.values) & (panel.ages < np.maximum(rows, first + 1)[panel.owners])
        count, known = panel.total(used), np.where(used, panel.values, np.nan)
        low, high = np.nan_to_num(panel.extremes(known))
        # Dividing first keeps the squares of huge values from overflowing.
        size = np.maximum(np.abs(low), np.abs(high))
        size[size == 0] = 1
        known /= size[panel.owners]
        mean = panel.total(np.where(used, known, 0)) / np.maximum(count, 1)
        squares = panel.total(np.where(used, known - mean[panel.owners], 0) ** 2)
        scale = np.where(low < high, np.sqrt(squares / np.maximum(count, 1)), 1)

        settled = (count >= _FEW_VALUES) & (low < high)
        if variation is None:
            ratios = (scale / np.maximum(np.abs(mean), scale))[settled]
            variation = float(np.median(ratios)) if settled.any() else 0.3
        borrowed = np.where(low < high, np.maximum(scale, variation * np.abs(mean)), variation)
        scale = np.where(count < _FEW_VALUES, borrowed, scale)
        mean = np.where(low < high, mean * size, low)
        return cls(tuple(mean.tolist()), tuple((scale * size).tolist()), variation)

    @functools.cached_property
    def arrays(self) -> np.ndarray:
        """The means and the scales."""
        return np.array([self.mean, self.scale])

    def standardise(self, values: np.ndarray) -> np.ndarray:
        """For values whose last axis is the series."""
        return (values - self.arrays[0]) / self.arrays[1]

    def restore(self, standardised: np.ndarray) -> np.ndarray:
        return standardised.astype(np.float64) * self.arrays[1] + self.arrays[0]
