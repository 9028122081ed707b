"""How an ensemble follows its newest errors: each series tilts the weights, and mends a bias.

All that is found for an origin comes from the values before it, so the held-out forecasts of the
adapted ensemble are as honest as its members'.
"""

from typing import Any, NamedTuple

import numpy as np

from tsjax.models.distribution import MEDIAN
from tsjax.models.wrappers.blend import blended, shifted, with_borrowed_spread
from tsjax.probabilistic.forecast import DECILES
from tsjax.probabilistic.held_out import HeldOut

# Times are in horizons. An error counts half after `_MEMORY`, and towards a bias after `_BRIEF`.
_MEMORY, _BRIEF, _DEPTH = 4.0, 0.7, 30
# A weight is divided by this power of the member's recent loss, once `_EVIDENCE` is well passed.
_POWER, _EVIDENCE = 3.0, 2.0
# A bias is mended as far as earlier ones have lasted. This much evidence that none did is assumed.
_SCEPTICISM = 0.2
_MOST_CELLS = 10**6


class Adaptation(NamedTuple):
    """For each of a record's `names`, `tilts` on the members' weights and a `shift` of the blend.

    Attributes:
        tilts: `[members, series]`.
        shift: `[series]`, in the data's units.
        held_out: The blend's forecasts, each adapted to the errors before it.
    """

    tilts: np.ndarray
    shift: np.ndarray
    held_out: HeldOut


def adapted(
    records: list[HeldOut], deciles: list[Any], weights: np.ndarray, adaptive: bool
) -> Adaptation:
    """From the members' forecasts at the same origins, of which at least one has `deciles`.

    Args:
        weights: The pooled ones, `[members, forecasts or 1, horizon]`.
        adaptive: As for `Blend`. Without it, as for sparse sales, no bias is mended either.
    """
    record, centre = records[0], records[0].mean  # So that a level far from zero is not rounded.
    means, actual = [each.mean - centre for each in records], record.actual - centre
    deciles = [d if d is None else (d - centre[..., None]).astype(np.float32) for d in deciles]
    deciles, past = with_borrowed_spread(means, deciles), _Past(record)

    sums, count = past.sums(np.stack([_pinball(each, actual) for each in deciles], -1), _MEMORY)
    sums += 1e-3 * sums.mean(-1, keepdims=True) + 1e-300
    tilts = (sums.min(-1, keepdims=True) / sums) ** (_POWER * count / (count + _EVIDENCE))
    tilts = np.maximum(tilts, 1e-6)
    weights = weights * past.at_origins(tilts).T[..., None]
    mean, blend = blended(means, deciles, weights / weights.sum(0), adaptive)

    shift = np.zeros(count.shape[:2])
    if adaptive:
        width = blend[..., -1] - blend[..., 0]
        errors = np.clip(actual - blend[..., MEDIAN], -width / 2, width / 2)
        sums, count = past.sums(np.stack([errors, np.abs(errors)], -1), _BRIEF)
        # Errors on both sides cancel twice: in their mean, and in its share of their size.
        bias = sums[..., 0] * np.abs(sums[..., 0]) / (sums[..., 1] * count[..., 0] + 1e-300)
        unit = np.where(width > 0, width, np.inf)
        offered = np.clip(past.at_origins(bias)[:, None] / unit, -0.5, 0.5)
        products = np.stack([errors / unit, offered + 0 * errors], -1) * offered[..., None]
        sums, count = past.sums(products, _MEMORY)
        # Within one horizon, forecasts share their errors, and every bias seems to last.
        lasting = np.clip(sums[..., 0] / (sums[..., 1] + _SCEPTICISM), 0, 1)
        shift = bias * lasting * np.clip(count[..., 0] - 1, 0, 1)
        mean, blend = shifted(mean, blend, past.at_origins(shift)[:, None])
    parts = {"mean": centre + mean, "levels": DECILES, "quantiles": centre[..., None] + blend}
    held_out = record.replace(**parts, scale=None)
    return Adaptation(past.now(tilts, 1.0).T, past.now(shift, 0.0), held_out)


def _pinball(deciles: np.ndarray, actual: np.ndarray) -> np.ndarray:
    errors = actual[..., None].astype(deciles.dtype) - deciles
    return (errors * (DECILES.astype(deciles.dtype) - (errors < 0))).mean(-1)


class _Past:
    """A record's targets, laid out by series and by age."""

    def __init__(self, record: HeldOut) -> None:
        self._record = record
        self._series, self._rows = np.unique(record.series, return_inverse=True)
        most = max(_MOST_CELLS // len(self._series), record.horizon)
        self._depth = int(np.clip(record.ages.max(), 1, min(_DEPTH * record.horizon, most)))

    def sums(self, values: np.ndarray, half_life: float) -> tuple[np.ndarray, np.ndarray]:
        """Fading sums `[series, age, k]` of `[forecasts, horizon, k]`, over all that is older.

        Each step counts once, however many forecasts it had, and a horizon of steps counts as 1.
        The second array counts them.
        """
        horizon, shape = self._record.horizon, (len(self._series), self._depth + 1)
        ages = self._record.ages[:, None] - np.arange(horizon) - 1
        known = np.isfinite(values).all(-1) & (ages >= 0) & (ages < self._depth)
        cells, size = (self._rows[:, None] * shape[1] + ages)[known], shape[0] * shape[1]
        counts = np.bincount(cells, minlength=size)
        means = [np.bincount(cells, each, size) / np.maximum(counts, 1) for each in values[known].T]
        sums = np.stack([*means, counts > 0], -1).reshape(*shape, -1) / horizon
        fading = 0.5 ** (1 / (half_life * horizon))
        for age in range(self._depth - 1, -1, -1):
            sums[:, age] += fading * sums[:, age + 1]
        return sums[..., :-1], sums[..., -1:]

    def at_origins(self, table: np.ndarray) -> np.ndarray:
        return table[self._rows, self._record.ages.clip(0, self._depth)]

    def now(self, table: np.ndarray, default: float) -> np.ndarray:
        newest = np.full((len(self._record.names), *table.shape[2:]), default)
        newest[self._series] = table[:, 0]
        return newest
