"""Standardising channels, and filling gaps from the past."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Scaler:
    """Each channel's mean and population deviation. It works in float64, so 1e9 +- 1 survives."""

    mean: tuple[float, ...]
    scale: tuple[float, ...]

    @classmethod
    def fit(cls, values: np.ndarray, ends: tuple[int, ...]) -> "Scaler":
        """Fit on the rows before `ends[0]`. A channel that starts later takes the next end."""
        means, scales = [], []
        for channel in values.T:
            parts = (channel[:end][np.isfinite(channel[:end])] for end in ends)
            known = next((part for part in parts if part.size), np.zeros(1))
            # Dividing first keeps the squares of huge values from overflowing.
            size = float(np.abs(known).max()) or 1.0
            constant = known.min() == known.max()
            means.append(float(known[0] if constant else (known / size).mean() * size))
            scales.append(size if constant else float((known / size).std() * size))
        return cls(tuple(means), tuple(scales))

    def standardise(self, values: np.ndarray) -> np.ndarray:
        return (values - np.array(self.mean)) / np.array(self.scale)

    def restore(self, standardised: np.ndarray) -> np.ndarray:
        return standardised.astype(np.float64) * np.array(self.scale) + np.array(self.mean)


def fill_from_past(rows: np.ndarray) -> np.ndarray:
    """Fill each gap in `[channels, rows]` with the value before it, or with 0 at the start."""
    filled = np.array(rows, order="C")
    for channel in filled:
        known = np.isfinite(channel)
        if not known.all():
            latest = np.maximum.accumulate(np.where(known, np.arange(len(channel)), -1))
            channel[:] = np.where(latest >= 0, channel[latest], 0)
    return filled
