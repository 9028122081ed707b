"""Intermittent demand: Teunter, Syntetos and Babai, "Intermittent demand: Linking forecasting to
inventory obsolescence", European Journal of Operational Research 214, 2011.
"""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from tsjax.models.distribution import DECILES, Distribution
from tsjax.models.rows import Rows, is_zero, mean_of
from tsjax.models.spec import ModelSpec
from tsjax.models.statistical.base import LocalModel, local_spec

_CHANCE_WEIGHTS = np.array([0.005, 0.02, 0.05, 0.1, 0.2, 0.3], np.float32)
_SIZE_WEIGHT = 0.05


def smooth_demand(
    demand: Array,
    observed: Array,
    start: tuple[Array, Array],
    weights: tuple[ArrayLike, ArrayLike],
) -> tuple[tuple[Array, Array], Array]:
    """The last chance of a demand and its size, and the chance that was given to each step."""

    def step(state: tuple, now: tuple) -> tuple[tuple, Array]:
        (chance, size), (value, seen) = state, now
        size += weights[1] * (value - size) * (seen & (value != 0))
        return (chance + weights[0] * ((value != 0) - chance) * seen, size), chance

    return jax.lax.scan(step, start, (demand, observed))


class TSB(LocalModel):
    """Smooths the chance of a sale at every step, and its size whenever there is one.

    Attributes:
        horizon: Steps to forecast.

    >>> import jax.numpy as jnp, tsjax
    >>> x = jnp.tile(jnp.array([0.0, 0, 0, 8]), 25)[None, :, None]
    >>> round(float(tsjax.TSB(horizon=1).apply({}, x)[0, 0, 0]))
    2
    """

    spec: ClassVar[ModelSpec] = local_spec()

    def forecast_one(self, row: Rows) -> Distribution:
        sold = row.observed & ~is_zero(row.x, row.zero)
        demand = jnp.where(sold, row.x - row.zero, 0)
        level = mean_of(row.x, sold)
        usual = jnp.where(sold.any(), level - row.zero, 0)
        start = jnp.full(len(_CHANCE_WEIGHTS), mean_of(sold * 1.0, row.observed)), usual
        weights = (_CHANCE_WEIGHTS, _SIZE_WEIGHT)
        (chances, size), given = smooth_demand(demand, row.observed, start, weights)
        likelihood = jnp.log(jnp.where(sold[:, None], given, 1 - given) + 1e-3)
        idle = (1 - chances) @ jax.nn.softmax(row.observed @ likelihood)

        # Sizes are lognormal. A level below the chance of no sale is zero.
        variation = mean_of((demand - usual) ** 2, sold) + usual**2 / (sold.sum() + 1) / 4
        width = jnp.sqrt(jnp.log1p(variation / (usual**2 + 1e-20)))
        within = (DECILES - idle) / jnp.maximum(1 - idle, 1e-6)
        sizes = size * jnp.exp(width * ndtri(jnp.clip(within, 1e-3, 1 - 1e-3)) - width**2 / 2)
        deciles = jnp.sort(row.zero + jnp.where(within > 0, sizes, 0))
        # Down from the sales' level: far from zero, float32 would lose it on the way up.
        mean = jnp.where(sold.any(), level + (size - usual) - idle * size, row.zero)
        mean = jnp.full(self.horizon, mean)
        return Distribution(jnp.broadcast_to(deciles, (self.horizon, 9)), mean)
