"""Two stories that the data cannot tell apart: a series goes on as before, or it is zero."""

from dataclasses import dataclass

import numpy as np

from tsjax.data.names import among
from tsjax.data.panel import Panel
from tsjax.notes import Note
from tsjax.probabilistic.forecast import Forecast
from tsjax.transforms.base import about

# Each story keeps enough chance to lie inside the 80% band.
LEAST_CHANCE, MOST_CHANCE = 0.25, 0.85


@dataclass(frozen=True)
class Settled:
    """The ids for which the user has said which story is true.

    Attributes:
        ended: Zero from now on.
        ongoing: Their last zeros or blanks are a pause, and their blank weekdays only unreported.
        closed: Zero on the weekdays that are nearly always blank.
    """

    ended: tuple[str, ...] = ()
    ongoing: tuple[str, ...] = ()
    closed: tuple[str, ...] = ()

    def of(self, panel: Panel, story: str) -> np.ndarray:
        """Which of a panel's series are named, by their ids or their full names."""
        if not (names := getattr(self, story)):
            return np.zeros(len(panel), bool)
        return among(panel.names, names) | (panel.ids is not None and among(panel.ids, names))


class Doubt(Note):
    """A warning that names series for which one story or the other holds on all steps ahead."""


def doubts(panel: Panel, series: np.ndarray, cause: str) -> list[Doubt]:
    """As `about` gives them, with the flags that settle the doubt."""
    text = f"{cause} The bands cover both: settle it with --ongoing ID or --ended ID."
    return [Doubt(note, note.series, warning=True) for note in about(panel, series, text)]


def in_doubt(forecast: Forecast) -> np.ndarray:
    """Which series of a forecast's panel its notes hold a `Doubt` about."""
    names = [name for note in forecast.notes if isinstance(note, Doubt) for name in note.series]
    return among(forecast.panel.names, names) if names else np.zeros(len(forecast.panel), bool)


def chance_to_go_on(evidence: np.ndarray) -> np.ndarray:
    """From the length of a silence, as a share of the length that would end the doubt."""
    return np.clip(1 - evidence**2, LEAST_CHANCE, MOST_CHANCE)


def or_zero(forecast: Forecast, chance: np.ndarray) -> Forecast:
    """A forecast that holds with a `chance` `[forecasts, horizon or 1]`, and is otherwise zero."""
    chance = np.broadcast_to(chance, forecast.mean.shape)
    if (chance == 1).all():
        return forecast
    levels, quantiles = forecast.levels, forecast.quantiles.copy()
    quantiles[chance == 0] = 0
    for share in np.unique(chance[(chance > 0) & (chance < 1)]):
        own_levels = (levels - (1 - share)) / share
        weights = np.array([np.interp(own_levels, levels, unit) for unit in np.eye(len(levels))])
        own = quantiles[chance == share] @ weights
        quantiles[chance == share] = np.where(own_levels > 0, own.clip(0), 0)
    return forecast.replace(
        mean=np.where(chance > 0, forecast.mean * chance, 0), quantiles=quantiles
    )
