"""Splitting data in time: at one row, at one date, or near each series' own end."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.data.panel import Panel

_HELD_OUT_WINDOWS = 4000


class Split(NamedTuple):
    """The rows at which the three parts end."""

    train: int
    validation: int
    test: int

    def origins(self, part: str, lookback: int, horizon: int) -> range:
        """Each window's first target row. Targets lie in the part; the lookback may lie before."""
        index = self._fields.index(part)
        start = self[index - 1] if index else 0
        return range(max(start, lookback), self[index] - horizon + 1)


def split_rows(rows: int, horizon: int, with_test: bool = True) -> Split:
    """70/10/20, or 80/20 without a test part.

    A held-out part that is too short for the horizon grows at the training part's cost.
    """
    if not with_test:
        held_out = max(rows // 5, horizon + min(horizon, rows // 10))
        return Split(rows - held_out, rows, rows)
    test, train = int(0.2 * rows), int(0.7 * rows)
    least = horizon + min(horizon, rows // 20)
    validation, test = max(rows - test - train, least), max(test, least)
    return Split(rows - test - validation, rows - test, rows)


def split_dates(panel: Panel, timeline: pd.Index, horizon: int, with_test: bool = True) -> Split:
    """Rows of the timeline. The shares are of all cells, so one long series does not set them."""
    if panel.ids is None or (panel.aligned and np.ptp(panel.history) == 0):
        return split_rows(len(timeline), horizon, with_test)
    steps = np.searchsorted(ticks_of(timeline), ticks_of(panel.stamps))[panel.places]
    train, validation = (
        np.quantile(steps, (0.7, 0.8) if with_test else (0.8, 1), method="lower") + 1
    )
    validation = min(validation, len(timeline) - horizon) if with_test else len(timeline)
    return Split(int(min(train, validation - horizon)), int(validation), len(timeline))


def ends_by_date(panel: Panel, timeline: pd.Index, split: Split) -> np.ndarray:
    """`[parts, series]`: the row of each series at which each part of a split by date ends."""
    return np.array([panel.rows_until(timeline[end - 1]) * (end > 0) for end in split])


def ends_of_their_own(panel: Panel, horizon: int, season: int) -> np.ndarray:
    """The same, holding out each series' last values. A series keeps two seasons if it has them."""
    first, stop = panel.observed_span()
    length = stop - first
    more = np.clip(length // 5 - horizon, 0, _HELD_OUT_WINDOWS // len(panel))
    spare = np.where(length < 2 * season, length // 4, length - 2 * season * (season > 1))
    spare = np.minimum(spare, length // 2)
    held = np.minimum(np.maximum(np.minimum(horizon + more, spare), 1), length - 1)
    return np.array([stop - held.clip(0), stop, stop])
