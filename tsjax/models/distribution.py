"""What a model that gives quantiles returns."""

from statistics import NormalDist
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

DECILES = np.arange(1, 10, dtype=np.float32) / 10
NORMAL_DECILES = np.array([NormalDist().inv_cdf(level) for level in DECILES.tolist()], np.float32)
MEDIAN = 4


class Distribution(NamedTuple):
    """The nine deciles of each forecast, in rising order, and its mean if the model has one.

    In training, errors are divided by `unit` if it is given, so that each window counts alike.
    """

    deciles: Float[Array, "batch channels horizon 9"]
    mean: Float[Array, "batch channels horizon"] | None = None
    unit: Float[Array, "batch channels 1"] | None = None

    @property
    def point(self) -> Float[Array, "batch channels horizon"]:
        return self.deciles[..., MEDIAN] if self.mean is None else self.mean


def pinball(deciles: Array, targets: Array) -> Array:
    """Twice the pinball loss, averaged over the levels. For the median it is the absolute error."""
    errors = targets[..., None] - deciles
    return 2 * jnp.maximum(DECILES * errors, (DECILES - 1) * errors).mean(-1)


def around(median: Array, gaps: Array) -> Array:
    """Deciles that cannot cross, from the median and the eight gaps between neighbours."""
    signs = np.tri(9, 8, -1, np.float32) - (np.arange(8) < MEDIAN)
    return median[..., None] + gaps @ signs.T.astype(np.float32)


def confidence(widths: Any, axis: int) -> Any:
    """How far to trust each of several forecasts: the narrower its 80% band, the further.

    It is roughly the inverse of the width, on NumPy's arrays or JAX's.
    """
    return 1 / (widths / (widths.mean(axis, keepdims=True) + 1e-12) + 0.1)
