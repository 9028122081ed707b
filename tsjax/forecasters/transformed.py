"""Any predictor, inside transforms that see only the rows before each origin."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.names import places_in
from tsjax.data.origins import Origins, cutoffs_of
from tsjax.data.panel import Panel
from tsjax.forecasters.base import Predictor
from tsjax.probabilistic.forecast import Forecast
from tsjax.transforms.base import Transform, Undo, chained

# Each look at a history goes through all of its cells.
MOST_LOOKS, _MOST_CELLS = 64, 2**19


class Look(NamedTuple):
    """What the transforms make of a panel, for some of the origins.

    Attributes:
        chosen: Those origins' positions.
        leading: Which of them are the first of their series. The transforms saw the rows before it.
        seen: The whole panel, with those rows transformed.
        undo: For a forecast from all of `chosen`.
    """

    chosen: np.ndarray
    leading: np.ndarray
    seen: Panel
    undo: Undo


@dataclass(frozen=True, eq=False, repr=False)
class Transformed:
    """A `Predictor` that gives the same from any origin as from a panel that ends there.

    That takes a look at the history for each date. Where one call asks for more than are
    affordable, neighbouring origins share the look of the earliest: the rows since then stand as
    they are, and only the `lasting` steps map their forecasts back.

    Attributes:
        predictor: One that gives quantiles.
        steps: The outermost first.
    """

    predictor: Predictor
    steps: tuple[Transform, ...]
    horizon: int
    lasting: tuple[Transform, ...] = ()
    most_looks: int = MOST_LOOKS

    def predict(self, panel: Panel, origins: Origins) -> Forecast:
        if ends_at(panel, origins, self.horizon):
            seen, undo = chained(self.steps, panel)
            return undo(self.predictor.predict(seen, origins)).replace(panel=panel)

        parts, chosen = [], []
        for alike in _runs_alike(self.looks(panel, origins)):
            places = np.concatenate([look.chosen for look in alike])
            forecast, done = self.predictor.predict(alike[0].seen, origins[places]), 0
            for look in alike:
                parts.append(look.undo(forecast[done : (done := done + len(look.chosen))]))
            chosen.append(places)
        order = np.argsort(np.concatenate(chosen))
        mean = np.concatenate([part.mean for part in parts])[order]
        quantiles = np.concatenate([part.quantiles for part in parts])[order]
        return Forecast(panel, origins, mean, parts[-1].levels, quantiles, notes=parts[-1].notes)

    def update(self, panel: Panel) -> "Transformed":
        return replace(self, predictor=self.predictor.update(panel))

    def affordable(self, panel: Panel) -> int:
        """How many looks at a panel."""
        return int(np.clip(_MOST_CELLS // len(panel.values), 1, self.most_looks))

    def looks(self, panel: Panel, origins: Origins) -> Iterator[Look]:
        """Oldest first."""
        needed = panel.lengths.copy()
        np.maximum.at(needed, origins.series, origins.rows + self.horizon)
        whole = panel.head(needed) if (needed > panel.lengths).any() else panel
        turns = turns_in_time(panel, origins)
        groups = turns * min(self.affordable(panel), turns.max() + 1) // (turns.max() + 1)
        for group in np.unique(groups):
            chosen = np.flatnonzero(groups == group)
            yield self._look(whole, origins[chosen], chosen)

    def _look(self, panel: Panel, origins: Origins, chosen: np.ndarray) -> Look:
        earliest = panel.stamps[panel.first_places[origins.series] + origins.rows.clip(1) - 1].min()
        # A series without an origin is seen up to the earliest of them.
        rows = np.minimum(panel.rows_until(earliest), panel.history)
        rows[origins.series] = origins.rows.max()
        np.minimum.at(rows, origins.series, origins.rows)
        first, stop = panel.observed_span()
        if not len(begun := np.flatnonzero((stop > 0) & (first < rows))):
            return Look(chosen, np.zeros(len(chosen), bool), panel, lambda forecast: forecast)
        history = panel.until(rows, self.horizon)
        seen, undo = chained(self.steps, history)
        series = places_in(begun, origins.series)
        leading = (series >= 0) & (origins.rows == rows[origins.series])
        leading &= ~pd.Index(np.where(leading, series, -1)).duplicated()

        def undo_all(forecast: Forecast) -> Forecast:
            mean, quantiles, notes = forecast.mean.copy(), forecast.quantiles.copy(), forecast.notes
            own = forecast.replace(panel=seen, origins=Origins(series, origins.rows))
            if (later := (series >= 0) & ~leading).any():
                part = chained(self.lasting, history)[1](own[later])
                mean[later], quantiles[later] = part.mean, part.quantiles
            if leading.any():
                part = undo(own[leading])
                mean[leading], quantiles[leading], notes = part.mean, part.quantiles, part.notes
            return forecast.replace(mean=mean, quantiles=quantiles, notes=notes)

        return Look(chosen, leading, _spliced(panel, seen, begun), undo_all)


def ends_at(panel: Panel, origins: Origins, horizon: int) -> bool:
    """Whether `Panel.until` has cut a panel at just these origins, one for each series."""
    if panel.ahead is None or (panel.ahead != horizon).any():
        return False
    ends = Origins.at_end(panel)
    return np.array_equal(origins.series, ends.series) and np.array_equal(origins.rows, ends.rows)


def turns_in_time(panel: Panel, origins: Origins) -> np.ndarray:
    """From 0 for the oldest: by date or, if the series end apart, back from each one's newest."""
    if panel.aligned:
        return np.unique(cutoffs_of(panel, origins), return_inverse=True)[1]
    back = pd.Series(origins.rows).groupby(origins.series).rank("dense", ascending=False)
    return (back.max() - back).to_numpy(int)


def _spliced(panel: Panel, seen: Panel, series: np.ndarray) -> Panel:
    """The panel with the transformed histories of these series, and their inputs ahead."""
    cells = panel.offsets[series][seen.owners] + seen.ages
    past = seen.ages < seen.history[seen.owners]
    values, inputs = panel.values.copy(), panel.inputs
    values[cells[past]] = seen.values[past]
    if inputs is not None and seen.inputs is not None:
        inputs = inputs.copy()
        # A series without an origin may end inside the horizon.
        own = seen.ages < panel.lengths[series][seen.owners]
        cells, new = cells[own], seen.inputs[:, own]
        inputs[:, cells] = np.where(past[own] | np.isfinite(new), new, inputs[:, cells])
    return panel.replace(values=values, inputs=inputs)


def _runs_alike(looks: Iterator[Look]) -> Iterator[list[Look]]:
    """Mostly a later look changes nothing, and its origins can be forecast in the same call."""
    run: list[Look] = []
    for look in looks:
        if run and not _same_cells(run[0].seen, look.seen):
            yield run
            run = []
        run.append(look._replace(seen=run[0].seen) if run else look)
    yield run


def _same_cells(one: Panel, other: Panel) -> bool:
    pairs = (one.values, other.values), (one.inputs, other.inputs)
    return all(a is None or b is None or np.array_equal(a, b, equal_nan=True) for a, b in pairs)
