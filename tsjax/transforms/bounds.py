"""What a series' own history rules out."""

from collections.abc import Callable

import numpy as np

from tsjax.data.hierarchy import is_total
from tsjax.data.outliers import few
from tsjax.data.panel import Panel
from tsjax.notes import Note
from tsjax.probabilistic.forecast import Forecast
from tsjax.transforms.base import about

_LEAST_TO_BE_CUMULATIVE, _LEAST_RISES = 30, 10
_LIFT = "--floor none lifts that."


def floored(
    forecast: Forecast, panel: Panel, limits: Callable[[Panel], np.ndarray], returns: bool
) -> Forecast:
    """A series that was never negative stops at zero.

    Args:
        limits: As `Chain.limits`, where the user has given no floor.
        returns: Let a series in which a negative value is rare stop at its lowest.
    """
    floors = limits(panel)[0]
    at_lowest = _has_returns(panel) if returns else np.zeros(len(panel), bool)
    floors[at_lowest] = panel.extremes(panel.values)[0][at_lowest]
    raised, clipped = _at_least(forecast, floors, panel)
    never = "{was|were} never negative, so the forecast stops at zero."
    seldom = "{was|were} seldom negative, so the forecast stops at the lowest value seen."
    return raised.noted(
        # Without its series, as it gives nobody a reason to look at them.
        *map(Note, about(panel, clipped & ~at_lowest, f"{never} {_LIFT}")),
        *about(panel, clipped & at_lowest, f"{seldom} {_LIFT}"),
    )


def never_falling(forecast: Forecast, panel: Panel) -> Forecast:
    """A running total, which has often risen and never fallen, does not fall."""
    if not (cumulative := _is_cumulative(panel)).any():
        return forecast
    floors = np.where(cumulative, panel.extremes(panel.values)[1], -np.inf)
    raised, clipped = _at_least(forecast, floors, panel)
    rows = cumulative[forecast.origins.series]
    for part in (raised.mean, raised.quantiles):
        part[rows] = np.maximum.accumulate(part[rows], 1)
    text = f"never fell, so the forecast does not fall either. {_LIFT}"
    return raised.noted(*about(panel, clipped, text))


def is_whole(panel: Panel) -> np.ndarray:
    """The series of whole numbers."""
    return panel.total(np.abs(panel.values - panel.values.round()) > 0) == 0


def _at_least(forecast: Forecast, floors: np.ndarray, panel: Panel) -> tuple[Forecast, np.ndarray]:
    """A forecast raised to each series' floor, and the series for which that changed it."""
    series, clipped = forecast.origins.series, np.zeros(len(panel), bool)
    low = np.where(is_total(panel), -np.inf, floors)[series, None]  # Its members' floors hold it.
    lowest = np.minimum(forecast.mean, forecast.quantiles.min(-1, initial=np.inf))
    clipped[series[(lowest < low).any(1)]] = True
    return forecast.clip(low, np.inf), clipped


def _has_returns(panel: Panel) -> np.ndarray:
    """The series of whole numbers in which a negative one is rare, as a return among sales is."""
    count, negative = panel.total(np.isfinite(panel.values)), panel.total(panel.values < 0)
    return is_whole(panel) & (negative > 0) & (negative < np.minimum(few(count), 0.03 * count))


def _is_cumulative(panel: Panel) -> np.ndarray:
    cells = np.flatnonzero(np.isfinite(panel.values))
    owners = panel.owners[cells]
    moves = np.sign(np.diff(panel.values[cells], prepend=0)) * (np.diff(owners, prepend=-1) == 0)
    count, rises, falls = (np.bincount(owners, w, len(panel)) for w in (None, moves > 0, moves < 0))
    return (count >= _LEAST_TO_BE_CUMULATIVE) & (rises >= _LEAST_RISES) & (falls == 0)
