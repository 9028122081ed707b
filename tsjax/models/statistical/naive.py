"""Forecasts that assume almost nothing, and so hold up where the others are misled."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.models.distribution import DECILES, MEDIAN, Distribution
from tsjax.models.rows import Rows, mean_of
from tsjax.models.spec import ModelSpec
from tsjax.models.statistical.base import LocalModel, local_spec

# A Laplace distribution's deciles, for a mean absolute deviation of 1.
_LAPLACE = -np.sign(DECILES - 0.5) * np.log1p(-2 * np.abs(DECILES - 0.5))
_LAGS = 6


class RecentValues(LocalModel):
    """The deciles of the window's values or, with a `season`, of those at the same step of it."""

    season: int = 1

    spec: ClassVar[ModelSpec] = local_spec("season")

    def forecast_one(self, row: Rows) -> Distribution:
        cycles = len(row.x) // self.season
        x, observed = (part[-cycles * self.season :].reshape(cycles, -1).T for part in row[:2])
        observed |= ~observed.any(-1, keepdims=True)  # A gap holds the value before it.
        ordered = jnp.sort(jnp.where(observed, x, jnp.inf))
        count = observed.sum(-1, keepdims=True)
        places = jnp.clip(DECILES * (count + 1) - 1, 0, count - 1)
        low, high = (
            jnp.take_along_axis(ordered, rounded(places).astype(int), -1)
            for rounded in (jnp.floor, jnp.ceil)
        )
        steps = np.arange(self.horizon) % self.season
        deciles = low + (high - low) * (places % 1)
        return Distribution(deciles[steps], mean_of(x, observed)[steps])


class RandomWalk(LocalModel):
    """The last value, with bands as wide as such forecasts' recent errors."""

    spec: ClassVar[ModelSpec] = local_spec()

    def forecast_one(self, row: Rows) -> Distribution:
        # Errors are measured at a few lags. Beyond the longest they grow as a random walk's.
        ahead, longest = np.arange(self.horizon) + 1, max(min(self.horizon, len(row.x) // 2), 1)
        lags = np.unique(np.geomspace(1, longest, _LAGS).round().astype(int))
        sizes = _mean_changes(row, lags)
        shares = np.array([np.interp(ahead, lags, unit) for unit in np.eye(len(lags))])
        spread = sizes @ (shares * np.sqrt(np.maximum(ahead / longest, 1))).astype(np.float32)
        deciles = row.x[-1] + spread[:, None] * _LAPLACE
        return Distribution(deciles, deciles[:, MEDIAN])


def _mean_changes(row: Rows, lags: np.ndarray) -> Array:
    time = np.arange(len(row.x))
    earlier = time - lags[:, None]
    pairs = row.observed & row.observed[earlier.clip(0)] & (earlier >= 0)
    recency = 0.5 ** (time[::-1] * 4 / len(time)).astype(np.float32)
    # With a handful of values, the deviation that `x` was scaled by stands in.
    return mean_of(jnp.abs(row.x - row.x[earlier.clip(0)]), pairs * recency) + 0.5 ** pairs.sum(-1)
