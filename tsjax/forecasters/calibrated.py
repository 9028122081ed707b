"""Any predictor, with bands that follow its held-out errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tsjax.data.names import places_in
from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.forecasters.base import BasePredictor
from tsjax.forecasters.cross_validation import cross_validate, origins_since
from tsjax.forecasters.neural.window_scaling import scale_of
from tsjax.forecasters.setup import Setup
from tsjax.probabilistic.calibration import PROBABILITIES, Calibration, banded, calibrate, rank_of
from tsjax.probabilistic.forecast import Forecast
from tsjax.probabilistic.held_out import HeldOut


@dataclass(frozen=True, eq=False, repr=False)
class Calibrated:
    """A `Predictor` of any quantile.

    Attributes:
        record: The newest held-out forecasts. None in a run that was saved without them.
        levels: The rising probabilities that it gives quantiles for.
    """

    predictor: BasePredictor
    calibration: Calibration
    record: HeldOut | None
    levels: np.ndarray = field(default_factory=PROBABILITIES.copy)

    @classmethod
    def of(cls, predictor: BasePredictor, record: HeldOut | None) -> "Calibrated":
        setup = predictor.setup
        if record is None:  # A series of one value. The model's own bands stand.
            return cls(predictor, Calibration.neutral(setup.horizon), None)
        if predictor.keeps_bands:
            return cls(predictor, Calibration.neutral(setup.horizon), record.newest())
        channels = places_in(setup.columns, record.names) if setup.by_row else None
        calibration = calibrate(
            record, channels, len(setup.columns), skewed=not setup.symmetric_bands
        )
        return cls(predictor, calibration, record.newest())

    @property
    def setup(self) -> Setup:
        return self.predictor.setup

    def predict(self, panel: Panel, origins: Origins) -> Forecast:
        forecast = self.predictor.predict(panel, origins)
        if forecast.levels is None and forecast.scale is None:
            forecast = forecast.replace(scale=scale_of(self.setup, panel, origins))
        quantiles = self.bands(forecast, self.setup.places(panel)[origins.series], self.levels)
        return forecast.replace(levels=self.levels, quantiles=quantiles)

    def bands(
        self, forecast: Forecast | HeldOut, places: np.ndarray, levels: np.ndarray
    ) -> np.ndarray:
        """The calibrated quantiles of the inner predictor's forecasts of these of its columns."""
        factors = self.calibration.factors(levels, forecast.levels is not None, places)
        return banded(
            factors, levels, forecast.mean, forecast.scale, forecast.levels, forecast.quantiles
        )

    def following(
        self, panel: Panel, revise: Callable[[HeldOut, Origins], HeldOut] | None = None
    ) -> "Calibrated":
        """After forecasting the rows that are new, as it would have at the time.

        Args:
            revise: Mends those forecasts, given their origins, before they join the record.
        """
        if self.record is None:
            return self
        predictor, record = self.predictor.aged(), self.record.on(panel)
        origins = origins_since(record, panel, sparse=predictor.costly)
        if len(origins) and not predictor.keeps_bands:
            more = with_scale(cross_validate(predictor, panel, origins), self.setup, panel, origins)
            record = record.joined(revise(more, origins) if revise else more)
        return Calibrated.of(predictor, record) if np.isfinite(record.actual).any() else self

    def learning(self, panel: Panel) -> "Calibrated":
        """After the model has learned from a longer history whatever is cheap to learn."""
        return replace(self, predictor=self.predictor.update(panel))

    def caveat(self, levels: Sequence[float]) -> str | None:
        """Why the intervals of some of these percentages are only rough, if any are."""
        setup, counts = self.setup, self.calibration.counts
        if len(counts) > 1:
            counts = counts[np.isin(setup.columns, setup.targets)]
        windows = int(counts.min())
        # Windows overlap, so a few horizons of rows hold only a few independent errors.
        rows = setup.split.validation - setup.split.train
        few = rows * (1 if setup.by_row else len(setup.targets)) < 3 * setup.horizon
        rough = [level for level in levels if few or rank_of(windows, level) > windows]
        if not rough or self.predictor.keeps_bands:
            return None
        return (
            f"There is too little held-out data ({windows} overlapping windows) to calibrate "
            f"{' and '.join(f'{level:g}%' for level in rough)} intervals: treat them as rough. "
            "More rows, a shorter horizon or a lower level would help."
        )


def with_scale(record: HeldOut, setup: Setup, panel: Panel, origins: Origins) -> HeldOut:
    if record.scale is not None:
        return record
    return record.replace(scale=scale_of(setup, panel, origins))
