"""The one predictor of a fitted model. Whatever is forecast, scored or explained comes from it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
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
from tsjax.pipeline.coherent import jointly, limited
from tsjax.pipeline.options import Options
from tsjax.probabilistic.bands import holding_the_mean
from tsjax.probabilistic.calibration import PROBABILITIES, Calibration
from tsjax.probabilistic.forecast import Forecast
from tsjax.probabilistic.held_out import HeldOut
from tsjax.transforms.analogues import BorrowedLevel
from tsjax.transforms.base import Transform
from tsjax.transforms.blanks import BlankWeekdays, Endings
from tsjax.transforms.bounds import NeverFalling, NonNegative
from tsjax.transforms.cold_start import ColdStart
from tsjax.transforms.daylight_saving import DaylightSaving
from tsjax.transforms.level_shift import LevelShift
from tsjax.transforms.novelty import NovelInputs
from tsjax.transforms.off_season import OffSeason
from tsjax.transforms.outliers import Outliers
from tsjax.transforms.reach import WithinReach
from tsjax.transforms.repairs import repaired
from tsjax.transforms.zero_runs import ZeroRuns


@dataclass(frozen=True, eq=False, repr=False)
class Chain:
    """A model inside its calibration, its transforms, its reconciliation and the user's limits.

    Attributes:
        joint: Let a forecast draw paths. One of a panel with totals always can.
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

        Totals add up only where there is one origin for each series, in the panel's order.
        """
        whole = np.array_equal(origins.series, np.arange(len(panel)))
        joint = whole and bool(self.joint or panel.totals)
        held = np.union1d(PROBABILITIES.round(9), levels.round(9)) if joint else levels
        forecast = self.transformed(panel, held).predict(panel, origins)
        if OVERFLOWED in forecast.notes:
            warn(OVERFLOWED)
        if joint:
            cut = ends_at(panel, origins, self.setup.horizon)
            history = panel if cut else panel.until(origins.rows, self.setup.horizon)
            if len(history) == len(panel):
                forecast = jointly(forecast.replace(panel=history), self.calibrated, self.seen)
        forecast = limited(forecast, self.options.floor, self.options.cap, self.setup)
        quantiles = forecast.quantile(levels) if joint else forecast.quantiles
        notes = tuple(note for note in forecast.notes if note != OVERFLOWED)
        forecast = forecast.replace(panel=panel, levels=levels, quantiles=quantiles, notes=notes)
        return holding_the_mean(forecast)

    def transformed(self, panel: Panel, levels: np.ndarray) -> Transformed:
        """The calibrated model inside the steps that suit it, the outermost first."""
        setup, options, season = self.setup, self.options, self.setup.season
        repairs, own_floor, known = setup.repairs, options.floor is None, setup.schema.known
        floor = NonNegative(setup.never_negative, returns=repairs)
        steps: list[tuple[bool, Transform]] = [
            (True, Endings(self.together or bool(panel.totals), options.settled)),
            (True, BlankWeekdays(options.settled)),
            (repairs, ZeroRuns(season, options.settled)),
            (repairs, Outliers(season)),
            (repairs and season > 1, DaylightSaving(setup.horizon)),
            (repairs and own_floor, NeverFalling()),
            (own_floor, floor),
            (repairs, OffSeason(season)),
            (True, WithinReach(season, known, own_floor, options.cap is None)),
            (True, BorrowedLevel()),
            (setup.cold_start, ColdStart(season, self.predictor.predict)),
            (repairs or bool(setup.features), NovelInputs(known)),
            (repairs, LevelShift(season)),
        ]
        return Transformed(
            dataclasses.replace(self.calibrated, levels=levels),
            tuple(step for wanted, step in steps if wanted),
            setup.horizon,
            lasting=(floor,) if own_floor else (),
            most_looks=self.most_looks,
        )

    def limits(self, history: Panel) -> np.ndarray:
        """`[2, series]`: the least and the greatest value that each may be forecast at."""
        floor, cap = self.options.floor, self.options.cap
        own = np.where(self.setup.never_negative(history), 0, -np.inf)
        members = ~is_total(history)  # A user's limits hold for each series, and not for their sum.
        low = own if floor is None else np.where(members, floor, -np.inf)
        return np.array([low, np.where(members, np.inf if cap is None else cap, np.inf)])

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
        around = self.transformed(panel, PROBABILITIES)
        return without_hindsight(record, origins, self.predictor, around, panel, seen)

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
    def calibration(self) -> Calibration:
        return self.calibrated.calibration

    @property
    def record(self) -> HeldOut | None:
        return self.calibrated.record
