"""How often a model's bands held on its held-out rows, for a fit that has no test rows left."""

from collections.abc import Sequence

import numpy as np

from tsjax.data.names import places_in
from tsjax.forecasters.calibrated import Calibrated
from tsjax.pipeline.fitted import Fitted
from tsjax.probabilistic import scoring

_MOST_VALUES, _MOST_A_SERIES = 500_000, 500


def held_out_coverage(fitted: Fitted, levels: Sequence[float]) -> dict[float, float]:
    """For each level in percent, the share of the newer held-out values that its band held.

    The bands are calibrated anew on the older half alone. On the values that they were calibrated
    with, they would hold their share whatever the model.
    """
    if (record := fitted.record) is None or not levels:
        return {}
    record = record[record.newest_places(_MOST_VALUES, _MOST_A_SERIES)]
    ages, known = record.ages[:, None] - np.arange(record.horizon), np.isfinite(record.actual)
    if not known.any() or not (older := known & (ages > np.median(ages[known]))).any():
        return {}
    earlier = record.replace(actual=np.where(older, record.actual, np.nan))[older.any(1)]
    calibrated = Calibrated.of(fitted.predictor.predictor, earlier)
    places, newer = places_in(fitted.setup.columns, record.names)[record.series], known & ~older
    shares = {}
    for level in levels:
        ends = calibrated.bands(record, places, 0.5 + np.array([-level, level]) / 200)[newer]
        inside, _ = scoring.coverage(ends[:, 0], ends[:, 1], record.actual[newer])
        shares[level] = float(inside.mean())
    return shares
