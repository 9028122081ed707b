"""What lies just before some origins, on the scale that models see."""

import weakref
from typing import Any

import numpy as np

from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.forecasters.neural.windows import Windows, is_small
from tsjax.forecasters.setup import Setup
from tsjax.training.devices import Devices

_VALUES_TO_BE_CONSTANT = 8
_CALMEST = 0.1  # In training deviations. Without it a flat window would promise a flat future.
_ROUNDING = 2e-6  # What float32 loses in standardising, as a share of the mean.
_VALUES_AT_ONCE = 2**22
# An ensemble's members and its bands all read one panel, which is then standardised only once.
_newest: weakref.WeakKeyDictionary[Panel, Windows] = weakref.WeakKeyDictionary()


def windows_at(setup: Setup, panel: Panel, origins: Origins) -> Windows:
    """A panel laid out for these origins. A new series is scaled by the rows before its first."""
    scaled_by = np.zeros(len(panel), int)
    if panel.names != setup.columns:
        scaled_by = panel.lengths.copy()
        np.minimum.at(scaled_by, origins.series, origins.rows)
        scaled_by[setup.places(panel) >= 0] = 0
    # A window of one series is found by the cell at its origin.
    short = not setup.by_row and (origins.rows >= panel.lengths[origins.series]).any()
    windows = _newest.get(panel)
    if short or not windows or windows.setup is not setup or (windows.ends[0] != scaled_by).any():
        copy = panel.head(panel.lengths + 1) if short else panel.replace()
        ends = np.array([scaled_by, copy.lengths, copy.lengths])
        # Programs on one device wait for no other, so several threads may run them at once.
        devices = Devices.one() if is_small(setup, panel) else Devices.choose()
        windows = _newest[panel] = Windows.of(setup, copy, ends, devices)
    return windows


def values_before(windows: Windows, origins: Origins, steps: int) -> np.ndarray:
    """Standardised `[forecasts, steps]`, with gaps filled. A series that ends holds its value."""
    panel, rows = windows.panel, origins.rows[:, None] + np.arange(-steps, 0)
    inside = rows.clip(0, panel.lengths[origins.series, None] - 1)
    values = windows.cells[panel.offsets[origins.series, None] + inside]
    return np.where(rows >= 0, values, 0) if windows.setup.by_row else values


def units_of(windows: Windows, origins: Origins) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the scale that restore each forecast.

    A series that has never moved has no scale, or an instance norm's epsilon would make it drift.
    """
    panel, (mean, scale) = windows.panel, windows.scaler.arrays
    count = _count(panel, np.isfinite(panel.values), origins)
    moves = _count(panel, panel.values == mean[panel.owners], origins) < count
    return mean[origins.series], scale[origins.series] * (moves | (count < _VALUES_TO_BE_CONSTANT))


def restored(standardised: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """In the data's units, for a mean and a scale a row. A shut shop's zero comes back as 0."""
    mean, scale = (row.reshape(-1, *[1] * (standardised.ndim - 1)) for row in (mean, scale))
    values = mean + scale * standardised
    values[np.abs(values) < _ROUNDING * np.abs(mean)] = 0
    return values


def recent_span(setup: Setup) -> int:
    return min(setup.lookback, max(4 * setup.season, 96))


def variability(recent: Any, gaps: Any = 0.0, seen: Any = None, lookback: int = 0) -> Any:
    """The deviation along the last axis of standardised values, in NumPy or JAX.

    Args:
        gaps: The share of them that only fill a gap. Those make no series calm, so the deviation
            that it was scaled by takes over.
        seen: How many of each window's `lookback` values are real. With a handful, the deviation
            that the series was scaled by stands in.
    """
    deviation = recent.__array_namespace__().maximum(recent.std(-1) + _CALMEST, gaps**2)
    return deviation if seen is None else deviation + 0.7**seen * (seen < lookback)


def scale_of(setup: Setup, panel: Panel, origins: Origins) -> np.ndarray:
    """`[forecasts]`: how much each series moved before its origin, in its own units."""
    windows, span = windows_at(setup, panel, origins), recent_span(setup)
    seen = _count(panel, np.isfinite(panel.values), origins, setup.lookback)
    begun = panel.ages >= panel.observed_span()[0][panel.owners]
    gaps = _count(panel, begun & np.isnan(panel.values), origins, span) / span
    parts = [
        variability(
            values_before(windows, origins[part], span),
            gaps[part],
            None if setup.by_row else seen[part],
            setup.lookback,
        )
        for part in np.array_split(np.arange(len(seen)), len(seen) * span // _VALUES_AT_ONCE + 1)
    ]
    return np.concatenate(parts) * units_of(windows, origins)[1]


def _count(panel: Panel, cells: np.ndarray, origins: Origins, steps: float = np.inf) -> np.ndarray:
    """How many of the `steps` cells before each origin are true."""
    running = np.insert(np.cumsum(cells, dtype=np.int32), 0, 0)
    first = panel.offsets[origins.series]
    stop = np.minimum(origins.rows, panel.lengths[origins.series])
    return running[first + stop] - running[first + np.maximum(stop - steps, 0).astype(int)]
