"""What a transform is, and how several are chained.

A transform is a function of a panel that `Panel.until` has cut where the forecasts begin, so it
cannot see a later value. It returns the same cells as the model should see them, and an `Undo`.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from tsjax.data.panel import Panel
from tsjax.data.text import listing
from tsjax.notes import Note
from tsjax.probabilistic.forecast import Forecast

# Maps a forecast with quantiles back, and adds its notes. The forecast may be of only some series.
Undo: TypeAlias = Callable[[Forecast], Forecast]
Transform: TypeAlias = Callable[[Panel], tuple[Panel, Undo]]


def guard(correct: Callable[..., Forecast], *options: Any) -> Transform:
    """A transform that leaves the panel alone, and undoes by `correct(forecast, panel, ...)`."""
    return lambda panel: (panel, lambda forecast: correct(forecast, panel, *options))


def chained(steps: Iterable[Transform], panel: Panel) -> tuple[Panel, Undo]:
    """Apply the steps in their order. The way back takes them in reverse."""
    undos = []
    for step in steps:
        panel, undo = step(panel)
        undos.append(undo)
    return panel, lambda forecast: functools.reduce(lambda f, undo: undo(f), undos[::-1], forecast)


def noting(*notes: Note) -> Undo:
    """The undo of a transform that changes nothing in a forecast."""
    return lambda forecast: forecast.noted(*notes)


def about(panel: Panel, series: np.ndarray, text: str, warning: bool = False) -> list[Note]:
    """A note that begins with the names of these series, or none if there are none.

    Args:
        series: A mask or positions.
        text: `{one|several}` stands for the first word if there is one series, else the second.
    """
    names, listed = named(panel, series)
    pieces = [piece.split("|") for piece in text.replace("}", "{").split("{")]
    text = "".join(piece[-1] if len(names) > 1 else piece[0] for piece in pieces)
    return [Note(f"{listed} {text}", names, warning)] if names else []


def named(panel: Panel, series: np.ndarray, most: int = 3) -> tuple[list[str], str]:
    """The names of some series, and the first few as a user's table has them."""
    places = np.arange(len(panel))[series] if np.size(series) else np.zeros(0, int)
    names = [panel.names[place] for place in places]
    bare = len(names) and panel.ids is not None and (panel.columns == panel.columns[0]).all()
    return names, listing(panel.ids[places] if bare else names, most)  # type: ignore[index]
