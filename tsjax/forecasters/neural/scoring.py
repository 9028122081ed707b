"""The windows to score a module on, and its errors over billions of targets, on the devices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from flax import linen as nn
from jax import Array

from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.data.scaling import Scaler
from tsjax.data.series import Series
from tsjax.data.splits import Split, ends_by_date, split_dates, split_rows
from tsjax.errors import warn
from tsjax.forecasters.calibrated import Calibrated
from tsjax.forecasters.neural.window_scaling import recent_span, variability
from tsjax.forecasters.neural.windows import Windows
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.sizes import observed_rows
from tsjax.kernels.basic import batch_sum
from tsjax.models.spec import spec_of
from tsjax.models.statistical.baselines import SeasonalNaive
from tsjax.probabilistic import scoring
from tsjax.probabilistic.calibration import banded
from tsjax.probabilistic.forecast import DECILES
from tsjax.training.batch import Batch, Layout, target_mask
from tsjax.training.devices import Devices
from tsjax.training.feed import Measure
from tsjax.training.steps import predict_distribution


def divided(
    setup: Setup, panel: Panel, series: Series, split: Split | None, devices: Devices
) -> tuple[Windows, Split, pd.Index]:
    """A panel's windows, its split if none is given, and the stamps that the split counts."""
    if not setup.by_row or panel.aligned:
        panel = panel.head(observed_rows(panel, each=not setup.by_row))
        timeline = panel.timeline()
    else:
        timeline = series.stamps()
        warn(
            "The series end at different dates, and this model splits them by row. It may have "
            "learned from one series during another's test rows: fit it again, or use backtest."
        )
    if setup.by_row:
        split = split or split_rows(len(timeline), setup.horizon)
        ends = np.minimum(split, len(timeline))[:, None].repeat(len(panel), 1)
    else:
        split = split or split_dates(panel, timeline, setup.horizon)
        ends = ends_by_date(panel, timeline, split)
    return Windows.of(setup, panel, ends, devices), split, timeline


@dataclass(frozen=True)
class OnDevices:
    """Adds up a module's errors over the windows at these places, on a scaler's scale."""

    windows: Windows
    places: np.ndarray
    scaler: Scaler

    def model(self, calibrated: Calibrated, ends: np.ndarray, limits: Any = None) -> scoring.Sums:
        """`limits` are each series' floor and cap, `[2, series]` in the data's units."""
        inner, own = calibrated.predictor, spec_of(calibrated.predictor.model).quantiles
        factors = calibrated.calibration.factors(ends, own, self.setup.places(self.panel))
        levels = tuple(ends.tolist())
        return self._sums(
            inner.model, inner.variables, self.setup.lookback, factors, levels, limits
        )

    def naive(self, season: int) -> scoring.Sums:
        return self._sums(SeasonalNaive(self.setup.horizon, season), {}, season)

    @property
    def setup(self) -> Setup:
        return self.windows.setup

    @property
    def panel(self) -> Panel:
        return self.windows.panel

    @property
    def origins(self) -> Origins:
        """Those of the first window."""
        return self.windows.located(self.places[:1])

    @property
    def values(self) -> int:
        """How many different values the windows cover."""
        rows = self.origins
        spans = self.panel.replace(inputs=None).cut(
            rows.rows, rows.rows + np.ptp(self.places) + self.setup.horizon, rows.series
        )
        return int(np.isfinite(spans.values).sum())

    def _sums(
        self,
        model: nn.Module,
        variables: Any,
        lookback: int,
        factors: Any = None,
        levels: tuple = (),
        limits: Any = None,
    ) -> scoring.Sums:
        windows, scaler, line = self.windows, self.scaler, None
        if scaler is not windows.scaler:
            mean, scale = windows.scaler.arrays
            line = np.array([scale / scaler.arrays[1], scaler.standardise(mean)], "f4")[..., None]
        zero = windows.scaler.standardise(np.zeros(1)).astype(np.float32)[:, None]
        if limits is not None:
            limits = windows.scaler.standardise(limits).astype(np.float32)[..., None]
        measure = Measure(_summed, (model, recent_span(self.setup), levels))
        layout = Layout(lookback, self.setup.horizon)
        arguments = variables, factors, zero, line, limits
        batch, series = windows.batch(model, layout), np.arange(len(self.panel))
        periods = np.array_split(self.places, min(scoring.PERIODS, len(self.places)))
        pieces = (
            (windows.feed.total(measure, arguments, places, layout, batch), series, 0 * series + n)
            for n, places in enumerate(periods)
        )
        return scoring.Sums.of(pieces, len(series))


def _summed(
    model: nn.Module, span: int, levels: tuple[float, ...], arguments: Any, batch: Batch
) -> dict[str, Array]:
    variables, factors, zero, line, limits = arguments
    forecast, ends = predict_distribution(model, variables, batch), None
    point, targets = forecast.point, batch.y.swapaxes(1, 2)
    if levels:
        scale = variability(batch.x.swapaxes(1, 2)[..., -span:])
        own = DECILES if spec_of(model).quantiles else None
        ends = banded(factors, np.array(levels), point, scale, own, forecast.deciles, False)
    if limits is not None:
        point, ends = point.clip(*limits), None if ends is None else ends.clip(*limits[..., None])
    size = abs(targets - zero)
    if line is not None:
        gain, offset = line
        point, targets = gain * point + offset, gain * targets + offset
        size *= gain
        ends = None if ends is None else gain[..., None] * ends + offset[..., None]
    arrays = scoring.of_windows(point, ends, targets, target_mask(batch), size)
    return {name: batch_sum(array) for name, array in arrays.items()}
