"""Transforms around a predictor that always says the same."""

import numpy as np

from tsjax.data.origins import Origins
from tsjax.probabilistic.forecast import Forecast
from tsjax.transforms.base import chained

HORIZON = 12


def through(panel, *steps, mean=10.0, rows=None):
    """What the predictor sees, and the forecast that comes back."""
    seen, undo = chained(steps, panel.until(panel.lengths if rows is None else rows, HORIZON))
    means, levels = np.full((len(panel), HORIZON), mean), np.array([0.025, 0.5, 0.975])
    quantiles = means[..., None] + [-200, 0, 200]
    return seen, undo(Forecast(seen, Origins.at_end(seen), means, levels, quantiles))
