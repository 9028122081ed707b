"""Known inputs that, in the steps ahead, are unlike anything in a series' history."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import is_total
from tsjax.data.panel import Panel
from tsjax.data.text import counted, quoted, spelt_stamp
from tsjax.notes import Note
from tsjax.probabilistic.forecast import Forecast
from tsjax.probabilistic.levels import normal_quantiles
from tsjax.transforms.base import named

_SLACK = 0.15  # Of the range. Records are broken by a little all the time.
_ENOUGH_VALUES = 20
_MOST_NOVELTY = 3.0


def novel_inputs(forecast: Forecast, panel: Panel, known: tuple[str, ...]) -> Forecast:
    """Widen the bands on such steps.

    An input that moves by its whole range again may move the series by as much as it has varied.
    """
    if not (novel := list(_novelties(panel, known))):
        return forecast
    series = forecast.origins.series
    novelty = _by_step(panel, novel, forecast.horizon)[series, :, None]
    moments = pd.Series(panel.values).groupby(panel.owners)
    level, std = (np.nan_to_num(m)[series, None] for m in (moments.mean(), moments.std(0)))
    # Effects multiply, so the doubt grows with a forecast that is above the usual level.
    growth = np.abs(forecast.mean) / np.maximum(np.abs(level), std + 1e-300)
    extra = novelty * (std * growth.clip(1))[..., None] * normal_quantiles(forecast.levels)
    # Independent doubts add as squares.
    distance = forecast.quantiles - forecast.mean[..., None]
    spread = distance * np.abs(distance) + extra * np.abs(extra)
    wider = forecast.mean[..., None] + np.sign(spread) * np.sqrt(np.abs(spread))
    widened = forecast.replace(quantiles=np.where(novelty > 0, wider, forecast.quantiles))
    return widened.noted(*(note for parts in novel for note in _notes(panel, *parts)))


def novelty_ahead(panel: Panel, known: tuple[str, ...], horizon: int) -> np.ndarray:
    """`[series, horizon]`: how far the most novel input lies outside its range, in such ranges."""
    return _by_step(panel, list(_novelties(panel, known)), horizon)


def _by_step(panel: Panel, novel: list[tuple], horizon: int) -> np.ndarray:
    cells = (panel.offsets[:-1] + panel.history)[:, None] + np.arange(horizon)
    return np.max([0 * cells, *(novelty[cells] for *_, novelty in novel)], 0).clip(0, _MOST_NOVELTY)


def _notes(panel: Panel, column: str, row: np.ndarray, novelty: np.ndarray) -> list[Note]:
    novelty = novelty * ~is_total(panel)[panel.owners]  # Its inputs are not the user's to give.
    if not len(cells := np.flatnonzero(novelty)):
        return []
    cells, labels = cells[np.argsort(-novelty[cells], kind="stable")], panel.categories.get(column)
    names, listed = named(panel, pd.unique(panel.owners[cells]))
    value = quoted(labels[int(row[cells[0]])]) if labels else format(row[cells[0]], "g")
    text = (
        f"{quoted(column)} is outside anything in its history on "
        f"{counted(len(cells), 'step')} ahead, as with {value} at "
        f"{spelt_stamp(panel.stamps[panel.places[cells[0]]])}. Its effect there is a guess, so "
        f"the bands are wider. This concerns {listed}."
    )
    return [Note(text, names, warning=True)]


def _novelties(
    panel: Panel, known: tuple[str, ...]
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each known column that has any, its values, and each cell's novelty.

    That is how far a number lies outside its history's range, in such ranges. It is 1 for a new
    category, and for any change in what was constant. A short series goes by all the others.
    """
    ahead, owners = panel.ages >= panel.history[panel.owners], panel.owners
    for column, row in zip(known, () if panel.inputs is None else panel.inputs, strict=False):
        past = np.where(np.isfinite(panel.values), row, np.nan)
        if column in panel.categories:
            novelty = 1.0 * (np.isfinite(row) & ~np.isin(row, past))
        else:
            low, high = panel.extremes(past)
            own = panel.total(np.isfinite(past)) >= _ENOUGH_VALUES
            low = np.where(own, low, np.fmin.reduce(low))[owners]
            high = np.where(own, high, np.fmax.reduce(high))[owners]
            beyond = np.nan_to_num(np.maximum(low - row, row - high)).clip(0)
            novelty = np.divide(beyond, high - low, out=np.sign(beyond), where=high > low)
        novelty = np.where(ahead & (novelty > _SLACK), novelty, 0)
        if novelty.any():
            yield column, row, novelty
