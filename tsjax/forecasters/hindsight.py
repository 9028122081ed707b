"""Held-out forecasts as the transforms would have given them at the time.

A fit repairs its rows once, with hindsight, and forecasts the held-out ones from those. A real
forecast sees only the rows before it: it may not yet know an outlier, or may level a recent step.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.origins import Origins, cutoffs_of
from tsjax.data.panel import Panel
from tsjax.forecasters.base import BasePredictor
from tsjax.forecasters.calibrated import with_scale
from tsjax.forecasters.transformed import Transformed
from tsjax.probabilistic.forecast import Forecast
from tsjax.probabilistic.held_out import HeldOut

_SHARE_OF_LOOKS = 4  # A fit takes a quarter of the looks that one forecast may.
_MATERIAL = 0.5  # In a series' deviations. A smaller difference is not worth another forecast.
_MEDIAN = np.array([0.5])


class Revised(NamedTuple):
    """The model's own `record`, to calibrate on, and the `mean` that a user would have got."""

    record: HeldOut
    mean: np.ndarray


def without_hindsight(
    record: HeldOut, origins: Origins, around: Transformed, raw: Panel, seen: Panel
) -> Revised:
    """Make the newest forecasts of a record again, where the transforms see another history.

    Args:
        record: A model's own forecasts from `origins` of the panel `seen`, with their scales.
        around: The transforms around that model.
        raw: The same cells as `seen`, before any repair.
    """
    model, final = around.predictor.predictor, record.mean.copy()
    # In time or, if the series end apart, back from each one's newest origin.
    groups = np.zeros(len(origins)) if raw.aligned else origins.series
    back = pd.Series(cutoffs_of(raw, origins)).groupby(groups).rank("dense", ascending=False)
    turns = max(around.affordable(raw) // _SHARE_OF_LOOKS, 1) - back.to_numpy(int)
    older = turns < 0
    names = [name for name in ("mean", "quantiles", "scale") if name in record.arrays()]
    parts = {name: getattr(record, name).copy() for name in names}
    for look in around.looks(raw, origins, turns):
        rows = look.chosen
        if len(stale := rows[_differ(look.seen, seen, origins[rows], model)]):
            again = HeldOut.of(model.predict(look.seen, origins[stale]))
            again = with_scale(again, model.setup, look.seen, origins[stale])
            for name in names:
                parts[name][stale] = getattr(again, name)
        final[rows] = look.undo(_point(raw, origins[rows], parts["mean"][rows]))[0].mean
    for step in around.lasting if older.any() else ():
        final[older] = step(raw)[1](_point(raw, origins[older], final[older])).mean
    return Revised(record.replace(**parts), final)


def _point(panel: Panel, origins: Origins, mean: np.ndarray) -> Forecast:
    return Forecast(panel, origins, mean, _MEDIAN, mean[..., None])


def _differ(one: Panel, other: Panel, origins: Origins, model: BasePredictor) -> np.ndarray:
    """The origins before which the model reads clearly other values in the two panels."""
    setup = model.setup
    rows = origins.rows[:, None] - 1 - np.arange(min(setup.lookback, origins.rows.max()))
    first, second = (
        panel.values[panel.offsets[origins.series, None] + rows.clip(0)] for panel in (one, other)
    )
    scales = np.append(setup.scaler.arrays[1], np.inf)[setup.places(other)[origins.series]]
    return (np.abs(first - second) > _MATERIAL * scales[:, None]).any(1)
