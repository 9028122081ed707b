"""Daily patterns that follow the local clock, where a clock change moves them by an hour."""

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


def daylight_saving(panel: Panel, horizon: int) -> tuple[Panel, Undo]:
    """Line all days up with the newest, and the steps ahead with their own clock again.

    Nothing changes if no clock does, or if the data kept to the sun when one did.
    """
    day = calendar_lengths(panel).get("day")
    if not day or panel.schedule is not None or not (length := fixed_length(str(panel.step))):
        return panel, noting()
    assert isinstance(panel.stamps, pd.DatetimeIndex)
    wall, places, owners = panel.stamps.tz_localize(None), panel.places, panel.owners
    starts = panel.offsets[:-1] + panel.history  # The first cell to forecast.
    gained = np.asarray((wall - wall[0]) / length)[places] - places
    gained -= gained[starts - 1][owners]
    if not gained.any() or np.any(gained % 1) or np.abs(gained).max() > day / 12:
        return panel, noting()
    moves, cells = gained.astype(int), np.arange(len(places))
    inside = (panel.ages + moves >= 0) & (panel.ages + moves < panel.lengths[owners])
    sources = cells.copy()  # The hour that is skipped keeps what stood there.
    sources[(cells + moves)[inside]] = cells[inside]

    def daily_change(values: np.ndarray) -> float:
        across_a_change = np.abs(moves - lagged(panel, moves, day)) > 0
        return np.nansum(np.abs(values - lagged(panel, values, day))[across_a_change])

    if daily_change(panel.values[sources]) > daily_change(panel.values):
        return panel, noting()
    # `[series, horizon]`: the step of the model's forecast that belongs to each real one.
    steps = np.arange(horizon) + moves[starts[:, None] + np.arange(horizon)]
    steps = np.where((steps >= horizon) & (steps >= day), steps - day, steps).clip(0, horizon - 1)

    def undo(forecast: Forecast) -> Forecast:
        own = np.arange(len(forecast.origins))[:, None], steps[forecast.origins.series]
        moved = forecast.replace(mean=forecast.mean[own], quantiles=forecast.quantiles[own])
        return moved.noted(_NOTE)

    inputs = None if panel.inputs is None else panel.inputs[:, sources]
    return panel.replace(values=panel.values[sources], inputs=inputs), undo
