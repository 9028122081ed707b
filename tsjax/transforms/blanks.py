"""Blanks that may mean zero: at the end of a series, and on the same day of every week."""

import calendar

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import is_total, silence, summing
from tsjax.data.panel import Panel
from tsjax.notes import Note
from tsjax.probabilistic.forecast import Forecast
from tsjax.transforms.base import about
from tsjax.transforms.doubt import MOST_CHANCE, Settled, chance_to_go_on, doubts, or_zero

_NEARLY_ALWAYS, _SELDOM, _LEAST_WEEKS = 0.8, 0.2, 4
_ENDED = "ended before the rest, and {is|are} zero from then on. If not, give --ongoing ID."
_LATE = "{lacks|lack} the newest values, and may be late or may have ended."


def endings(forecast: Forecast, panel: Panel, settled: Settled, together: bool) -> Forecast:
    """A series that has ended is zero, and one that may have has a band that reaches zero.

    Args:
        together: All series are forecast from the newest date of any, as they are with totals.
            Otherwise each goes on from its own last value, and a blank end means nothing.
    """
    named, own = settled.of(panel, "ended"), ~is_total(panel)
    evidence = silence(panel) if together or panel.totals else np.zeros(len(panel))
    evidence = evidence * ~(settled.of(panel, "ongoing") | named)
    ended, doubtful = evidence > 1, (evidence > 0) & (evidence <= 1) & ~panel.signed()
    chance = np.where(doubtful, chance_to_go_on(evidence), 1.0) * ~named
    series = forecast.origins.series
    forecast = or_zero(forecast, ~ended[series, None])
    return _with_totals(forecast, panel, chance[series, None]).noted(
        *about(panel, ended & own, _ENDED),
        *doubts(panel, doubtful & own, _LATE),
        *about(panel, named, "{is|are} forecast as zero, as --ended says."),
    )


def blank_weekdays(forecast: Forecast, panel: Panel, settled: Settled) -> Forecast:
    """In daily data, a weekday that is nearly always blank may be one on which a shop is closed."""
    if panel.step != "D" or np.isfinite(panel.values).sum() == panel.history.sum():
        return forecast
    weekdays = pd.DatetimeIndex(panel.stamps).day_of_week.to_numpy()
    blank = _mostly_blank(panel, weekdays) & ~settled.of(panel, "ongoing")[:, None]
    series, closed = forecast.origins.series, settled.of(panel, "closed")
    first = weekdays[panel.first_places + panel.history][series, None]
    ahead = blank[series[:, None], (first + np.arange(forecast.horizon)) % 7]
    chance = np.where(ahead, MOST_CHANCE * ~closed[series, None], 1)
    return _with_totals(forecast, panel, chance).noted(*_weekday_notes(panel, blank, closed))


def _with_totals(forecast: Forecast, panel: Panel, chance: np.ndarray) -> Forecast:
    """`or_zero`, and the totals lose as much: their histories bridge their members' blanks."""
    series = forecast.origins.series
    mixed = or_zero(forecast, np.where(is_total(panel)[series, None], 1, chance))
    if mixed is forecast or not panel.totals:
        return mixed
    change = np.zeros((len(panel), forecast.horizon))
    change[series] = mixed.mean - forecast.mean
    change = (summing(panel, ~is_total(panel)) @ change - change)[series]
    return mixed.replace(mean=mixed.mean + change, quantiles=mixed.quantiles + change[..., None])


def _mostly_blank(panel: Panel, weekdays: np.ndarray) -> np.ndarray:
    """`[series, 7]`: the weekdays that are nearly always blank, while most others are seldom so."""
    (first, stop), owners = panel.observed_span(), panel.owners
    inside = (panel.ages >= first[owners]) & (panel.ages < stop[owners])
    slots, gaps = 7 * owners + weekdays[panel.places], inside & np.isnan(panel.values)
    weeks, blanks = (np.bincount(slots, w, 7 * len(panel)).reshape(-1, 7) for w in (inside, gaps))
    share = blanks / np.maximum(weeks, 1)
    regular = (np.median(share, 1) <= _SELDOM) & ~panel.signed() & ~is_total(panel)
    return (share >= _NEARLY_ALWAYS) & (weeks >= _LEAST_WEEKS) & regular[:, None]


def _weekday_notes(panel: Panel, blank: np.ndarray, closed: np.ndarray) -> list[Note]:
    notes = []
    for days in np.unique(blank[blank.any(1) & ~closed], axis=0):
        names = " and ".join(f"{calendar.day_name[day]}s" for day in np.flatnonzero(days).tolist())
        text = (
            f"{{is|are}} nearly always blank on {names}, and may be closed then. The bands cover "
            "both: settle it with --closed ID or --ongoing ID."
        )
        notes += about(panel, (blank == days).all(1) & ~closed, text, warning=True)
    return notes
