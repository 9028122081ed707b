"""Splitting data in time: at one row, at one date, or near each series' own end."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.clocks import on_clock, ticks_of
from tsjax.data.panel import Panel
from tsjax.errors import TsjaxError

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


def split_as_asked(asked: Sequence[Any], timeline: pd.Index) -> Split:
    """By three shares, or by the first dates of the validation and the test rows."""
    parts, rows = np.atleast_1d(np.array(asked, object)).tolist(), len(timeline)
    try:
        if len(parts) == 3:
            train, _, test = _shares([float(part) for part in parts])
            return Split(int(train * rows), rows - int(test * rows), rows)
        first, second = (_stamp(part, timeline) for part in parts)
    except (TypeError, ValueError):
        dates = "dates, such as 2024-01-01" if timeline.dtype.kind == "M" else "step numbers"
        raise TsjaxError(
            f"The split {' '.join(map(str, parts))} is neither three shares that add up to 1, such "
            f"as 0.7 0.1 0.2, nor two {dates}, at which the validation and the test rows begin."
        ) from None
    if not timeline[0] < first < second <= timeline[-1]:
        raise TsjaxError(
            f"The split's dates, {first} and {second}, must come in order and lie within the "
            f"data, which runs from {timeline[0]} to {timeline[-1]}."
        )
    return Split(int((timeline < first).sum()), int((timeline < second).sum()), rows)


def _shares(given: list[float]) -> list[float]:
    """Papers also write them in tenths or in percent."""
    whole = [total for total in (1, 10, 100) if math.isclose(sum(given), total)]
    if not whole or min(given) < 0:
        raise ValueError
    return [share / whole[0] for share in given]


def _stamp(given: Any, timeline: pd.Index) -> Any:
    if not isinstance(timeline, pd.DatetimeIndex):
        return int(str(given))
    stamp = pd.to_datetime(str(given), format="ISO8601")  # 01/02/2024 could be either day.
    return on_clock(pd.DatetimeIndex([stamp]), timeline)[0]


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
