"""Any predictor, inside transforms that see only the rows before each origin."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.names import places_in
from tsjax.data.origins import Origins, cutoffs_of
from tsjax.data.outliers import lagged
from tsjax.data.panel import Panel
from tsjax.forecasters.calibrated import Calibrated
from tsjax.probabilistic.forecast import Forecast
from tsjax.transforms.base import Transform, chained

# Each look at a history goes through all of its cells.
LEAST_LOOKS, MOST_LOOKS, _MOST_CELLS = 8, 64, 2**19
# A value surprises if its change over a season is twice what a twentieth of the changes reach.
# For so many rows after it, the transforms may yet take it for an outlier, a step or a pause.
_SURPRISE, _USUAL_SHARE, _UNSETTLED_ROWS = 2, 0.95, 8


class Look(NamedTuple):
    """What the transforms make of a panel, for some of the origins.

    Attributes:
        chosen: Those origins' positions.
        seen: The whole panel, with the rows before the earliest of them transformed.
        undo: Maps their forecast back. It also says if more than the `lasting` steps changed it.
    """

    chosen: np.ndarray
    seen: Panel
    undo: Callable[[Forecast], tuple[Forecast, bool]]


@dataclass(frozen=True, eq=False, repr=False)
class Transformed:
    """A `Predictor` that gives the same from any origin as from a panel that ends there.

    That would take a look at the history for each date. To save time, a date shares the look before
    it, unless a value has surprised since or that look changed a forecast. So do neighbouring dates
    beyond `most_looks`. The rows since the look then stand as they are.

    Attributes:
        steps: The outermost first.
        lasting: Those that also map back the forecasts from the later dates of a shared look.
    """

    predictor: Calibrated
    steps: tuple[Transform, ...]
    lasting: tuple[Transform, ...] = ()
    most_looks: int = MOST_LOOKS

    def predict(self, panel: Panel, origins: Origins) -> Forecast:
        setup, levels = self.predictor.setup, self.predictor.levels
        if ends_at(panel, origins, setup.horizon):
            seen, undo = chained(self.steps, panel)
            return undo(self.predictor.predict(seen, origins)).replace(panel=panel)

        mean, changed = np.empty((len(origins), setup.horizon)), np.zeros(len(origins), bool)
        quantiles = np.empty((*mean.shape, len(levels)))
        dates = np.unique(cutoffs_of(panel, origins), return_inverse=True)[1]
        turns = dates * min(self.affordable(panel), dates.max() + 1) // (dates.max() + 1)

        def forecast_in(turns: np.ndarray) -> tuple[str, ...]:
            for looks in _seeing_alike(self.looks(panel, origins, turns)):
                chosen = np.concatenate([look.chosen for look in looks])
                forecast, done = self.predictor.predict(looks[0].seen, origins[chosen]), 0
                for look in looks:
                    own = forecast[done : (done := done + len(look.chosen))]
                    own, changed[look.chosen] = look.undo(own)
                    mean[look.chosen], quantiles[look.chosen] = own.mean, own.quantiles
            return own.notes

        shared = _shared_while_calm(panel, origins, turns, setup.season)
        notes = forecast_in(shared)
        if (again := changed & (shared != turns)).any():
            notes = forecast_in(np.where(again, turns, -1))
        return Forecast(panel, origins, mean, levels, quantiles, notes=notes)

    def affordable(self, panel: Panel) -> int:
        """How many looks at a panel one call may take."""
        return int(np.clip(_MOST_CELLS // len(panel.values), 1, self.most_looks))

    def looks(self, panel: Panel, origins: Origins, turns: np.ndarray) -> Iterator[Look]:
        """One for each of the origins' `turns`, oldest first. A turn of -1 is left out."""
        needed = panel.lengths.copy()
        np.maximum.at(needed, origins.series, origins.rows + self.predictor.setup.horizon)
        whole = panel.head(needed) if (needed > panel.lengths).any() else panel
        for turn in np.unique(turns[turns >= 0]):
            chosen = np.flatnonzero(turns == turn)
            yield self._look(whole, origins[chosen], chosen)

    def _look(self, panel: Panel, origins: Origins, chosen: np.ndarray) -> Look:
        earliest = panel.stamps[panel.first_places[origins.series] + origins.rows.clip(1) - 1].min()
        # A series without an origin is seen up to the earliest of them.
        rows = _first_rows(origins, np.minimum(panel.rows_until(earliest), panel.history))
        first, stop = panel.observed_span()
        if not len(begun := np.flatnonzero((stop > 0) & (first < rows))):
            return Look(chosen, panel, lambda forecast: (forecast, False))
        history = panel.until(rows, self.predictor.setup.horizon)
        seen, undo = chained(self.steps, history)
        series = places_in(begun, origins.series)
        leading = (series >= 0) & (origins.rows == rows[origins.series])
        leading &= ~pd.Index(np.where(leading, series, -1)).duplicated()

        def undo_all(forecast: Forecast) -> tuple[Forecast, bool]:
            mean, quantiles, changed = forecast.mean.copy(), forecast.quantiles.copy(), False
            own = forecast.replace(panel=seen, origins=Origins(series, origins.rows))
            part = chained(self.lasting, history)[1](own[series >= 0])
            mean[series >= 0], quantiles[series >= 0] = part.mean, part.quantiles
            if leading.any():
                part = undo(own[leading])
                changed = (mean[leading] != part.mean).any()
                changed |= (quantiles[leading] != part.quantiles).any()
                mean[leading], quantiles[leading] = part.mean, part.quantiles
            return forecast.replace(mean=mean, quantiles=quantiles, notes=part.notes), changed

        return Look(chosen, _spliced(panel, seen, begun), undo_all)


def ends_at(panel: Panel, origins: Origins, horizon: int) -> bool:
    """Whether `Panel.until` has cut a panel at just these origins, one for each series."""
    if panel.ahead is None or (panel.ahead != horizon).any():
        return False
    ends = Origins.at_end(panel)
    return np.array_equal(origins.series, ends.series) and np.array_equal(origins.rows, ends.rows)


def _first_rows(origins: Origins, otherwise: np.ndarray) -> np.ndarray:
    """For each series, the rows before its first origin."""
    rows = otherwise.copy()
    rows[origins.series] = origins.rows.max()
    np.minimum.at(rows, origins.series, origins.rows)
    return rows


def _shared_while_calm(
    panel: Panel, origins: Origins, turns: np.ndarray, season: int
) -> np.ndarray:
    """The turns, of which those that follow no surprise are merged into the one before."""
    if (count := turns.max() + 1) <= LEAST_LOOKS:
        return turns
    changes, none = np.abs(panel.values - lagged(panel, panel.values, season)), 0 * panel.lengths
    earlier = np.where(panel.ages < _first_rows(origins, none)[panel.owners], changes, np.nan)
    usual = pd.Series(earlier).groupby(panel.owners).quantile(_USUAL_SHARE).to_numpy()
    surprises = np.append(0, np.cumsum(~(changes <= _SURPRISE * usual[panel.owners])))  # Or blanks.

    def surprises_before(rows: np.ndarray) -> np.ndarray:
        return surprises[panel.offsets[:-1] + rows.clip(0, panel.lengths)]

    shared, looked_at = np.arange(count), none
    for turn in range(count):
        rows = _first_rows(origins[turns == turn], none)
        due = turn * LEAST_LOOKS // count > (turn - 1) * LEAST_LOOKS // count
        if due or (surprises_before(rows) > surprises_before(looked_at - _UNSETTLED_ROWS)).any():
            looked_at = rows
        else:
            shared[turn] = shared[turn - 1]
    return shared[turns]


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


def _seeing_alike(looks: Iterator[Look]) -> Iterator[list[Look]]:
    """Runs of looks that show the model the same cells, and so need only one call of it."""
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
