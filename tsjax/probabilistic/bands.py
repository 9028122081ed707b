"""A forecast lies inside its own bands."""

from typing import Any, TypeAlias

import numpy as np

Forecast: TypeAlias = Any  # Its module imports this one.


def holding_the_mean(forecast: Forecast) -> Forecast:
    """With every band of 50% or more stretched, where need be, to reach the point forecast.

    The mean of sparse counts is left above its band: most of their steps really are zero.
    """
    if forecast.levels is None or forecast.quantiles is None:
        return forecast
    mean, quantiles, panel = forecast.mean[..., None], forecast.quantiles, forecast.panel
    too_high = (forecast.levels <= 0.25) & (quantiles > mean)
    too_low = (forecast.levels >= 0.75) & (quantiles < mean)
    if too_low.any():
        sparse = 2 * panel.total(panel.values == 0) > panel.total(np.isfinite(panel.values))
        too_low &= ~sparse[forecast.origins.series, None, None]
    if not (outside := too_high | too_low).any():
        return forecast
    return forecast.replace(quantiles=np.sort(np.where(outside, mean, quantiles)))
