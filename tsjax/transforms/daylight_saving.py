"""Daily patterns that follow the local clock, where a clock change moves them by an hour."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsjax.data.calendar import calendar_lengths
from tsjax.data.outliers import lagged
from tsjax.data.panel import Panel
from tsjax.data.steps import fixed_length
from tsjax.notes import Note
from tsjax.probabilistic.forecast import Forecast
from tsjax.transforms.base import Undo, noting

_NOTE = Note("The clocks change, and the daily pattern is taken to follow the local time.")


@dataclass(frozen=True)
class DaylightSaving:
    """Lines all days up with the newest, and the steps ahead with their own clock again."""

    horizon: int

    def apply(self, panel: Panel) -> tuple[Panel, Undo]:
        if (realigned := _realigned(panel, self.horizon)) is None:
            return panel, noting()
        seen, steps = realigned

        def undo(forecast: Forecast) -> Forecast:
            cells = np.arange(len(forecast.origins))[:, None], steps[forecast.origins.series]
            moved = forecast.replace(mean=forecast.mean[cells], quantiles=forecast.quantiles[cells])
            return moved.noted(_NOTE)

        return seen, undo


def _realigned(panel: Panel, horizon: int) -> tuple[Panel, np.ndarray] | None:
    """The panel, and `[series, horizon]`, the step of its forecast that belongs to each real one.

    None if no clock changes, or if the data kept to the sun when one did.
    """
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
    return panel.replace(values=values, inputs=inputs), steps
