"""Known inputs that, in the steps ahead, are unlike anything in a series' history."""

from collections.abc import Iterator

import numpy as np

from tsjax.data.panel import Panel
from tsjax.data.schema import Schema
from tsjax.transforms.repairs import extremes

_SLACK = 0.15  # Of the range. Records are broken by a little all the time.
_ENOUGH_VALUES = 20


def novelties(panel: Panel, schema: Schema) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each known column that has any, its values, and each cell's novelty.

    That is how far a number lies outside its history's range, in such ranges. It is 1 for a new
    category, and for any change in what was constant. A short series goes by all the others.
    """
    ahead, owners = panel.ages >= panel.history[panel.owners], panel.owners
    for column, row in zip(
        schema.known, () if panel.inputs is None else panel.inputs, strict=False
    ):
        past = np.where(np.isfinite(panel.values), row, np.nan)
        if column in panel.categories:
            novelty = 1.0 * (np.isfinite(row) & ~np.isin(row, past))
        else:
            low, high = extremes(panel, past)
            own = panel.total(np.isfinite(past)) >= _ENOUGH_VALUES
            low = np.where(own, low, np.fmin.reduce(low))[owners]
            high = np.where(own, high, np.fmax.reduce(high))[owners]
            beyond = np.nan_to_num(np.maximum(low - row, row - high)).clip(0)
            novelty = np.divide(beyond, high - low, out=np.sign(beyond), where=high > low)
        novelty = np.where(ahead & (novelty > _SLACK), novelty, 0)
        if novelty.any():
            yield column, row, novelty
