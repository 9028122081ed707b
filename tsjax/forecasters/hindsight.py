"""Held-out forecasts as the transforms would have given them at the time.

A fit repairs its rows once, with hindsight, and forecasts the held-out ones from those. A real
forecast sees only the rows before it: it may not yet know an outlier, or may level a recent step.
"""

from typing import NamedTuple

import numpy as np

from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.forecasters.base import BasePredictor
from tsjax.forecasters.calibrated import with_scale
from tsjax.forecasters.transformed import Transformed, turns_in_time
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
    record: HeldOut,
    origins: Origins,
    model: BasePredictor,
    around: Transformed,
    raw: Panel,
    seen: Panel,
) -> Revised:
    """Make the newest forecasts of a record again, where the transforms see another history.

    Args:
        record: The `model`'s forecasts from `origins` of the panel `seen`, with their scales.
        around: The transforms around that model.
        raw: The same cells as `seen`, before any repair.
    """
    turns, final = turns_in_time(raw, origins), record.mean.copy()
    is_new = turns > turns.max() - max(around.affordable(raw) // _SHARE_OF_LOOKS, 1)
    newest, older = np.flatnonzero(is_new), np.flatnonzero(~is_new)
    names = [name for name in ("mean", "quantiles", "scale") if name in record.arrays()]
    parts = {name: getattr(record, name).copy() for name in names}
    for look in around.looks(raw, origins[newest]):
        rows = newest[look.chosen]
        if len(stale := rows[_differ(look.seen, seen, origins[rows], model)]):
            again = HeldOut.of(model.predict(look.seen, origins[stale]))
            again = with_scale(again, model.setup, look.seen, origins[stale])
            for name in names:
                parts[name][stale] = getattr(again, name)
        final[rows] = look.undo(_point(raw, origins[rows], parts["mean"][rows])).mean
    for step in around.lasting if len(older) else ():
        final[older] = step.apply(raw)[1](_point(raw, origins[older], final[older])).mean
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
