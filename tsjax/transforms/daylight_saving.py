"""Daily patterns that follow the local clock, where a clock change moves them by an hour."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.calendar import calendar_lengths
from tsjax.data.outliers import lagged
from tsjax.data.panel import Panel
from tsjax.data.steps import fixed_length

NOTE = "The clocks change, and the daily pattern is taken to follow the local time."


class Realigned(NamedTuple):
    """A panel whose days all line up with the newest, and the way back.

    Attributes:
        steps: `[series, horizon]`, the step of its forecast that belongs to each real step ahead.
    """

    panel: Panel
    steps: np.ndarray


def realigned(panel: Panel, horizon: int) -> Realigned | None:
    """None if no clock changes, or if the data kept to the sun when one did."""
    day = calendar_lengths(panel).get("day")
    if not day or panel.schedule is not None or not (length := fixed_length(str(panel.step))):
        return None
    assert isinstance(panel.stamps, pd.DatetimeIndex)
    wall = panel.stamps.tz_localize(None)
    places, owners = panel.places, panel.owners
    gained = np.asarray((wall - wall[0]) / length)[places] - places
    gained -= gained[panel.offsets[:-1] + panel.history - 1][owners]
    if not gained.any() or np.any(gained % 1) or np.abs(gained).max() > day / 12:
        return None
    moves, cells = gained.astype(int), np.arange(len(places))
    inside = (panel.ages + moves >= 0) & (panel.ages + moves < panel.lengths[owners])
    sources = cells.copy()  # The hour that is skipped keeps what stood there.
    sources[(cells + moves)[inside]] = cells[inside]
    values = panel.values[sources]

    changed = np.abs(moves - lagged(panel, moves, day)) > 0
    before, after = (
        np.nansum(np.abs(each - lagged(panel, each, day))[changed])
        for each in (panel.values, values)
    )
    if after > before:
        return None
    steps = (
        np.arange(horizon)
        + moves[(panel.offsets[:-1] + panel.history)[:, None] + np.arange(horizon)]
    )
    steps = np.where((steps >= horizon) & (steps >= day), steps - day, steps).clip(0, horizon - 1)
    inputs = None if panel.inputs is None else panel.inputs[:, sources]
    return Realigned(panel.replace(values=values, inputs=inputs), steps)
