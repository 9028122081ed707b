"""Where history ends and the steps to forecast begin, in a table whose last rows may be blank."""

import numpy as np

from tsjax.data.panel import Panel
from tsjax.data.schema import Schema
from tsjax.features.encoding import is_marked


def first_steps(panel: Panel, schema: Schema, targets: np.ndarray) -> np.ndarray:
    """Each series' first row to forecast.

    It is the row after the series' own last value. With known inputs it is where their future
    begins, and a blank before that is a missing value.
    """
    if not schema.known:
        return panel.observed_span()[1]
    passed = panel.rows_until(panel.take(np.flatnonzero(targets)).newest())
    before_its_future = _given_rows(panel, schema) - future_rows(panel, schema, targets)
    return np.maximum(panel.observed_span()[1], np.minimum(passed, before_its_future))


def future_rows(panel: Panel, schema: Schema, targets: np.ndarray) -> int:
    """How many rows follow the newest value of any target."""
    stop = panel.observed_span()[1]
    lasts = panel.stamp(np.maximum(stop, 1) - 1)
    newest = targets & (lasts == lasts[targets].max())
    return int((_given_rows(panel, schema) - stop)[newest].max(initial=0))


def _given_rows(panel: Panel, schema: Schema) -> np.ndarray:
    """Each series' rows up to its last known input, or all of them if it takes none."""
    if not schema.known or panel.inputs is None:
        return panel.lengths
    if any(is_marked(panel, row) for row in panel.inputs[: len(schema.known)]):
        return panel.lengths
    any_known = np.fmax.reduce(panel.inputs[: len(schema.known)])
    return panel.replace(values=any_known).observed_span()[1]
