"""The one predictor of a fitted model. Whatever is forecast, scored or explained comes from it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from tsjax.data.hierarchy import is_total
from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.errors import warn
from tsjax.forecasters.calibrated import Calibrated
from tsjax.forecasters.hindsight import Revised, without_hindsight
from tsjax.forecasters.neural.network import OVERFLOWED
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.transformed import MOST_LOOKS, Transformed, ends_at
from tsjax.pipeline.coherent import at_many_dates, jointly, limited
from tsjax.pipeline.options import Options
from tsjax.probabilistic.bands import holding_the_mean
from tsjax.probabilistic.calibration import PROBABILITIES
from tsjax.probabilistic.forecast import Forecast
from tsjax.probabilistic.held_out import HeldOut
from tsjax.transforms.analogues import borrowed_level
from tsjax.transforms.base import Transform, chained, guard
from tsjax.transforms.blanks import blank_weekdays, endings
from tsjax.transforms.bounds import floored, never_falling
from tsjax.transforms.cold_start import cold_start
from tsjax.transforms.daylight_saving import daylight_saving
from tsjax.transforms.level_shift import level_shift
from tsjax.transforms.novelty import novel_inputs
from tsjax.transforms.off_season import off_season
from tsjax.transforms.outliers import outliers
from tsjax.transforms.reach import within_reach
from tsjax.transforms.repairs import repaired
from tsjax.transforms.zero_runs import zero_runs


@dataclass(frozen=True, eq=False, repr=False)
class Chain:
    """A model inside its calibration, its transforms, its reconciliation and the user's limits.

    Attributes:
        joint: Let a forecast with one origin for each series draw paths even without totals.
            Let totals add up from any other origins too. Their bands are then only moved with them.
        together: The series are to be added up, as those of a panel with totals always are.
        most_looks: The most dates in one call for which the transforms look at the history.
    """

    calibrated: Calibrated
    options: Options = field(default_factory=Options)
    joint: bool = False
    together: bool = False
    most_looks: int = MOST_LOOKS

    def predict(
        self, panel: Panel, origins: Origins, levels: np.ndarray = PROBABILITIES
    ) -> Forecast:
        """The forecast, with the quantiles of these rising probabilities.

        Totals add up where there is one origin for each series, in the panel's order.
        """
        limits = self.options.limits(False, is_total(panel))  # The user's alone.
        if (history := self._joint_history(panel, origins)) is not None:
            forecast = self._jointly(history, levels)
        elif self.joint and panel.totals:
            predict = self.transformed(np.union1d(levels, PROBABILITIES[[0, -1]])).predict
            forecast = at_many_dates(predict, panel, origins, self.calibrated, self.seen, limits)
        else:
            forecast = self.transformed(levels).predict(panel, origins)
        if OVERFLOWED in forecast.notes:
            warn(OVERFLOWED)
        forecast = limited(forecast, limits, self.setup)
        if len(forecast.levels) > len(levels):
            forecast = forecast.replace(quantiles=forecast.quantile(levels))
        notes = tuple(note for note in forecast.notes if note != OVERFLOWED)
        return holding_the_mean(forecast.replace(panel=panel, levels=levels, notes=notes))

    def steps(self) -> tuple[list[Transform], list[Transform]]:
        """The transforms that suit the model, the outermost first, in two parts.

        After the first part, a history is as the model learned from it.
        """
        setup, options, settled = self.setup, self.options, self.options.settled
        repairs, season, known = setup.repairs, setup.season, setup.schema.known
        own_floor = options.floor is None
        outer: list[tuple[bool, Transform]] = [
            (True, guard(endings, settled, self.together)),
            (True, guard(blank_weekdays, settled)),
            (repairs, partial(zero_runs, season=season, settled=settled)),
            (repairs, partial(outliers, season=season)),
        ]
        inner: list[tuple[bool, Transform]] = [
            (repairs and season > 1, partial(daylight_saving, horizon=setup.horizon)),
            (repairs and own_floor, guard(never_falling)),
            (own_floor, self._floor),
            (repairs, guard(off_season, season)),
            (True, guard(within_reach, season, known, (own_floor, options.cap is None))),
            (True, guard(borrowed_level)),
            (setup.cold_start, guard(cold_start, season, self.predictor.predict)),
            (repairs or bool(setup.features), guard(novel_inputs, known)),
            (repairs, partial(level_shift, season=season)),
        ]
        return [step for used, step in outer if used], [step for used, step in inner if used]

    def transformed(self, levels: np.ndarray) -> Transformed:
        """The calibrated model inside all its transforms."""
        (outer, inner), lasting = self.steps(), (self._floor,) * (self.options.floor is None)
        calibrated = dataclasses.replace(self.calibrated, levels=levels)
        return Transformed(calibrated, (*outer, *inner), lasting, self.most_looks)

    def limits(self, history: Panel) -> np.ndarray:
        """`[2, series]`: the least and the greatest value that each may be forecast at."""
        return self.options.limits(self.setup.never_negative(history), is_total(history))

    def seen(self, panel: Panel) -> Panel:
        """A history as the model learns from it."""
        return repaired(panel, self.setup.season) if self.setup.repairs else panel

    def update(self, panel: Panel) -> "Chain":
        """After following its errors on any new rows, and learning whatever is cheap to learn."""
        seen = self.seen(panel)
        return self.replace(calibrated=self.following(panel, seen).learning(seen))

    def following(self, panel: Panel, seen: Panel) -> Calibrated:
        """The calibrated model, after it has followed its errors on any new rows."""

        def revise(record: HeldOut, origins: Origins) -> HeldOut:
            return self.revised(record, origins, panel, seen).record

        return self.calibrated.following(seen, revise if self.setup.repairs else None)

    def revised(self, record: HeldOut, origins: Origins, panel: Panel, seen: Panel) -> Revised:
        """The model's held-out forecasts from the rows `seen`, as the chain gives them."""
        series, places = np.unique(origins.series, return_inverse=True)
        if len(series) < self.setup.is_target(panel).sum() / 2:  # A sample of a large panel.
            panel, seen = panel.take(series), seen.take(series)
            origins = Origins(places, origins.rows)
        return without_hindsight(record, origins, self.transformed(PROBABILITIES), panel, seen)

    def replace(self, **changes: Any) -> "Chain":
        return dataclasses.replace(self, **changes)

    def caveat(self, levels: Sequence[float]) -> str | None:
        return self.calibrated.caveat(levels)

    @property
    def predictor(self) -> Any:
        """The model's own, at the heart of the chain."""
        return self.calibrated.predictor

    @property
    def setup(self) -> Setup:
        return self.calibrated.setup

    @property
    def _floor(self) -> Transform:
        return guard(floored, self.limits, self.setup.repairs)

    def _joint_history(self, panel: Panel, origins: Origins) -> Panel | None:
        """The panel cut at the origins, if paths are wanted and each series has just one."""
        one_each = np.array_equal(origins.series, np.arange(len(panel)))
        if not (one_each and (self.joint or panel.totals)):
            return None
        cut = ends_at(panel, origins, self.setup.horizon)
        history = panel if cut else panel.until(origins.rows, self.setup.horizon)
        return history if len(history) == len(panel) else None

    def _jointly(self, history: Panel, levels: np.ndarray) -> Forecast:
        (outer, inner), levels = self.steps(), np.union1d(PROBABILITIES.round(9), levels.round(9))
        seen, undo = chained(outer, history)
        around = Transformed(dataclasses.replace(self.calibrated, levels=levels), tuple(inner))
        forecast = undo(around.predict(seen, Origins.at_end(seen))).replace(panel=history)
        return jointly(forecast, self.calibrated, seen)
