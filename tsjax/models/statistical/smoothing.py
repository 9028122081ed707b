"""Season, trend and level, estimated from the window alone. It needs no training."""

import functools
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from flax import linen as nn

from tsjax.layers.basic import project
from tsjax.layers.shapes import Calendar, Forecast, Window
from tsjax.models.spec import ModelSpec

# In logarithms a trend is exponential, so it is stopped at a twentyfold change.
_MOST_GROWTH = 3.0


class Smoothing(nn.Module):
    """A seasonal profile and a slope by weighted regression, and an exponentially smoothed level.

    Attributes:
        season: Steps in a cycle. It is ignored unless the window holds two.
        alpha: The newest step's weight in the level.
        trend: Carry the slope on into the forecast.
        zeros: Each channel's true zero, on the scale of `x`. If given, windows that stay above it
            are smoothed in logarithms, so that their season and trend grow with the level.
    """

    horizon: int
    season: int = 1
    alpha: float = 0.5
    trend: bool = False
    zeros: tuple[float, ...] = ()

    spec: ClassVar[ModelSpec] = ModelSpec(mixes_channels=False, learns=False)

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        rows = x.swapaxes(1, 2)
        last = rows[..., -1:]
        if not self.zeros:
            return (last + self._changes(rows - last)).swapaxes(1, 2)
        above = rows - jnp.array(self.zeros)[:, None]
        positive = above.min(-1, keepdims=True) > 0
        height = jnp.where(positive, above[..., -1:], 1)
        ratios = jnp.where(positive, (rows - last) / height, 0)
        changes = self._changes(jnp.where(positive, jnp.log1p(ratios), rows - last))
        grown = height * jnp.expm1(jnp.minimum(changes, _MOST_GROWTH))
        return (last + jnp.where(positive, grown, changes)).swapaxes(1, 2)

    def _changes(self, rows: jnp.ndarray) -> jnp.ndarray:
        season = self.season if rows.shape[-1] >= 2 * self.season else 1
        parts = project(rows, _estimator(rows.shape[-1], season, self.alpha, self.trend))
        ahead = np.arange(1, self.horizon + 1)
        return parts[..., ahead % season] + parts[..., -1:] * ahead


@functools.lru_cache(maxsize=16)
def _estimator(lookback: int, season: int, alpha: float, trend: bool) -> np.ndarray:
    """The map from a window to its level at each phase, then its slope. Time 0 is the last step."""
    time = np.arange(1 - lookback, 1)
    design = np.column_stack([np.eye(season)[time % season], time])
    root_weights = 0.5 ** (-time / lookback)[:, None]  # The oldest step counts a quarter.
    coefficients = np.linalg.pinv(root_weights * design).T * root_weights
    coefficients[:, -1] *= trend
    recency = (1 - alpha) ** -time
    recency /= recency.sum()
    level = recency - coefficients @ (design.T @ recency)  # Of what the regression leaves.
    coefficients[:, :-1] += level[:, None]
    return coefficients.astype(np.float32)
