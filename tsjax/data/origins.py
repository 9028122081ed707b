"""Where forecasts begin."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.data.panel import Panel


@dataclass(frozen=True, eq=False)
class Origins:
    """Where each of several forecasts begins in a panel.

    Attributes:
        series: `[forecasts]`, the position of each one's series.
        rows: `[forecasts]`, how many rows of that series it may read. Its first step is the next.
    """

    series: np.ndarray
    rows: np.ndarray

    @classmethod
    def at_end(cls, panel: Panel) -> "Origins":
        """One for each series, after its history."""
        return cls(np.arange(len(panel)), panel.history)

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, chosen: Any) -> "Origins":
        return Origins(self.series[chosen], self.rows[chosen])

    def histories(self, panel: Panel) -> list[np.ndarray]:
        """The values before each origin, oldest first. NaN is a missing value."""
        firsts = panel.offsets[self.series]
        return [panel.values[a:b] for a, b in zip(firsts, firsts + self.rows, strict=True)]


def steps_after(panel: Panel, origins: Origins, horizon: int) -> Panel:
    """A series of `horizon` cells for each origin: the stamps, inputs and values that follow it."""
    return panel.cut(origins.rows, origins.rows + horizon, origins.series)


def values_after(panel: Panel, origins: Origins, horizon: int) -> np.ndarray:
    """`[forecasts, horizon]`, with NaN after a series' end."""
    steps, firsts = np.arange(horizon), panel.offsets[origins.series] + origins.rows
    values = panel.values.take(firsts[:, None] + steps, mode="clip")
    values[steps >= (panel.lengths[origins.series] - origins.rows)[:, None]] = np.nan
    return values


def turns_of(origins: Origins) -> np.ndarray:
    """For each origin, how many of its own series' come before it."""
    return pd.Series(origins.series).groupby(origins.series).cumcount().to_numpy()


def cutoffs_of(panel: Panel, origins: Origins) -> np.ndarray:
    """The last stamp that each origin may read, in ticks."""
    return ticks_of(panel.stamps)[panel.first_places[origins.series] + origins.rows - 1]


def origins_at(panel: Panel, series: np.ndarray, cutoffs: np.ndarray) -> Origins:
    """The origins after these ticks. One that is before its series has no rows."""
    ticks = ticks_of(panel.stamps)
    distinct = np.unique(ticks)
    # Cells sort by series and then by time, so one search finds them all.
    width = np.int64(len(distinct) + 1)
    keys = panel.owners * width + np.searchsorted(distinct, ticks, "right")[panel.places]
    wanted = series * width + np.searchsorted(distinct, cutoffs, "right")
    return Origins(series, np.searchsorted(keys, wanted, "right") - panel.offsets[series])
