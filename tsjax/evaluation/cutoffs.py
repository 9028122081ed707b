"""Where a backtest cuts the data."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from tsjax.data.panel import Panel
from tsjax.data.text import counted
from tsjax.errors import TsjaxError, choose

_LEAST_HISTORY = 2


class Cutoff(NamedTuple):
    """How many rows of each series have been seen, and the date if it is the same for all."""

    rows: np.ndarray
    date: Any = None

    def has_history(self, panel: Panel) -> np.ndarray:
        first, stop = panel.observed_span()
        return (stop > 0) & (first < self.rows)

    def has_truth(self, panel: Panel, horizon: int) -> np.ndarray:
        ahead = panel.ages - self.rows[panel.owners]
        return panel.total((ahead >= 0) & (ahead < horizon) & np.isfinite(panel.values)) > 0


def whole_number(name: str, value: Any, least: int) -> int:
    if not isinstance(value, numbers.Integral) or value < least:
        raise TsjaxError(f"The {name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def choose_cutoffs(
    panel: Panel, targets: np.ndarray, horizon: int, windows: int, stride: int, kind: str
) -> list[Cutoff]:
    """The cutoffs, earliest first. The last window ends with the targets' last value."""
    by_date = choose("kind of cutoff", kind, {"date": True, "own-end": False})
    first, stop = panel.observed_span()
    valued = np.flatnonzero(targets & (stop > 0))
    if not len(valued):
        raise TsjaxError("The columns to forecast have no values. Give them some.")
    spans = panel.cut(first[valued], stop[valued], valued)
    timeline = spans.timeline() if by_date else None
    steps = int(spans.lengths.max()) if timeline is None else len(timeline)
    back = horizon + stride * np.arange(min(windows, steps))[::-1]
    if steps - horizon - stride * (windows - 1) < _LEAST_HISTORY:
        most = (steps - _LEAST_HISTORY - horizon) // stride + 1
        remedy = f"Use at most {counted(most, 'window')}, or a shorter stride or horizon."
        if most < 1:
            remedy = f"Use a horizon of at most {max(steps - _LEAST_HISTORY, 1)}, with one window."
        raise TsjaxError(
            f"The data spans {counted(steps, 'step')}, too few for {counted(windows, 'window')} of "
            f"{horizon} at a stride of {stride}. {remedy}"
        )
    if timeline is None:
        return [Cutoff(np.maximum(stop - rows, 0)) for rows in back]
    return [Cutoff(panel.rows_until(date), date) for date in timeline[steps - 1 - back]]
