"""Keeping a few wild values in the validation rows from choosing the weights for all the rest."""

from typing import NamedTuple

import numpy as np

from tsjax.training.batch import Layout, Table
from tsjax.training.sampling import Origins

_WILD = 20.0  # In deviations of the training rows.
# A channel's wild values are left out once their squares come to this share of all calm ones'.
# The weather benchmark's storms come to an eighth.
_TELLING = 0.25


class Watched(NamedTuple):
    """The table and the windows to validate on, and the channel and row of each spike left out."""

    table: Table
    origins: Origins
    spikes: np.ndarray


def without_spikes(table: Table, origins: Origins, layout: Layout) -> Watched:
    """Leave out the targets of the windows that hold a spike, unless nothing would be left."""
    whole = Watched(table, origins, np.empty((0, 2), int))
    first, stop = origins[0] - layout.lookback, origins[-1] + layout.horizon
    squares = np.square(table.values[:, first:stop], dtype=np.float64)
    if squares.max() <= _WILD**2:
        return whole
    observed = np.ones(table.values.shape, bool) if table.observed is None else table.observed
    starts, span = np.asarray(origins) - origins[0], layout.lookback + layout.horizon
    squares *= observed[:, first:stop] & _within(np.isin(np.arange(stop - first), starts), span)
    wild = squares > _WILD**2
    wild &= squares.sum(1, where=wild, keepdims=True) > _TELLING * squares.sum(where=~wild)
    if not wild.any():
        return whole

    spikes, reached = np.argwhere(wild) + np.array([0, first]), _within(wild, span)
    if table.ragged is not None:  # Its models read the mask, so whole windows go instead.
        calm = np.asarray(origins)[~reached[0, starts + span - 1]]
        return Watched(table, calm, spikes) if len(calm) else whole
    observed = observed.copy()
    observed[:, origins[0] : stop] &= ~reached[:, layout.lookback :]
    enough = observed[:, origins[0] : stop].any()
    return Watched(table._replace(observed=observed), origins, spikes) if enough else whole


def _within(marks: np.ndarray, span: int) -> np.ndarray:
    """Whether each place, or one of the `span - 1` before it, is marked."""
    counts = marks.cumsum(-1)
    counts[..., span:] -= counts[..., :-span].copy()
    return counts > 0
