"""Seasonal ARIMA by two regressions, with no optimiser.

The method is that of Hannan and Rissanen, "Recursive estimation of mixed autoregressive-moving
average order", Biometrika 69, 1982.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.layers.solving import solve_positive
from tsjax.models.distribution import NORMAL_DECILES, Distribution
from tsjax.models.rows import Rows, mean_of
from tsjax.models.spec import ModelSpec
from tsjax.models.statistical.base import LocalModel, local_spec

_LONG_ORDER = 6
_PRIOR = 2.0  # Each coefficient is shrunk as if so many values had shown it to be zero.
_LEVEL_PRICE = 3.0  # In log-likelihood: about what chance gains by returning to a mean.


class ARIMA(LocalModel):
    """An average, by likelihood, of ARIMA(p, d, q)(1, D, 1) with d and D each 0 and 1.

    Attributes:
        horizon: Steps to forecast.
        season: Steps in a cycle, or 1 for none.
        p: Lags of the differenced series.
        q: Lags of its errors.

    >>> import jax.numpy as jnp, tsjax
    >>> x = jnp.tile(jnp.array([2.0, 4, 6]), 12)[None, :, None]
    >>> tsjax.ARIMA(horizon=3, season=3).apply({}, x).ravel().round().tolist()
    [2.0, 4.0, 6.0]
    """

    season: int = 1
    p: int = 3
    q: int = 1

    spec: ClassVar[ModelSpec] = local_spec("season")

    def forecast_one(self, row: Rows) -> Distribution:
        season = self.season if 2 * self.season + 2 <= len(row.x) else 1
        orders = np.array([(d, big) for d in (0, 1) for big in range(1 + (season > 1))], np.float32)
        level = mean_of(row.x, row.observed)
        y = jnp.where(row.observed, row.x - level, jnp.nan)
        # All orders are judged on the same rows.
        usable = row.observed & jnp.isfinite(_lagged(y, 1))
        both = usable & jnp.isfinite(_lagged(y, season) + _lagged(y, season + 1))
        seasonal = (both.sum() >= max(season // 2, 4)) & (season > 1)
        usable = jnp.where(seasonal, both, usable)

        def fitted(order: Array) -> tuple[Array, Array, Array]:
            return self._fitted(row.x - level, y, usable, order[0], order[1] * seasonal, season)

        means, growths, variances = jax.vmap(fitted)(jnp.asarray(orders))
        count, price = usable.sum(), _LEVEL_PRICE * (orders.sum(1) == 0)
        shares = jax.nn.softmax(-jnp.minimum(count, 100) / 2 * jnp.log(variances + 1e-12) - price)
        mean = shares @ means
        # A handful of values says little, so the deviation that `x` was scaled by stands in.
        spread = shares @ (growths * (variances[:, None] + 0.5**count) + (means - mean) ** 2)
        mean += level
        return Distribution(mean[:, None] + jnp.sqrt(spread)[:, None] * NORMAL_DECILES, mean)

    def _fitted(
        self, filled: Array, y: Array, usable: Array, d: Array, big: Array, season: int
    ) -> tuple[Array, Array, Array]:
        """One order's forecast, its variance in units of the first step's, and that variance."""
        known = jnp.nan_to_num(y)
        changes = known - d * _lagged(known, 1, 0)
        changes = jnp.where(usable, changes - big * _lagged(changes, season, 0), 0)
        seasonal = [season, season + 1] if season > max(self.p, self.q) else []
        own, shocks = [*range(1, self.p + 1), *seasonal], [*range(1, self.q + 1), *seasonal[:1]]
        weights = usable * 0.5 ** (np.arange(len(y))[::-1] * 2 / len(y)).astype(np.float32)
        size = jnp.sqrt(mean_of(changes**2, weights)) + 1e-12
        constant = size * (d * big == 0) * jnp.ones(len(y))

        def regressed(columns: list[Array]) -> tuple[Array, Array]:
            design = jnp.stack([*columns, constant], 1) / size
            gram = (design.T * weights) @ design + _PRIOR * jnp.eye(design.shape[1])
            kernel = solve_positive(gram, (design.T * weights) @ (changes / size))
            return kernel, jnp.where(usable, changes - size * design @ kernel, 0)

        long = sorted({*range(1, _LONG_ORDER + 1), *own, *(2 * lag for lag in seasonal[:1])})
        errors = regressed([_lagged(changes, lag, 0) for lag in long])[1]
        columns = [_lagged(changes, lag, 0) for lag in own]
        kernel, residuals = regressed(columns + [_lagged(errors, lag, 0) for lag in shocks])
        phi, theta = kernel[: len(own)], kernel[len(own) : -1]
        phi /= jnp.maximum(jnp.abs(phi.sum()), 1)
        reach = max(*own, *shocks, season + 1)

        def step(carry: tuple, shock: Any) -> tuple[tuple, Array]:
            """Two paths at once: the forecast, and the response to one unit error."""
            values, earlier, missed = carry
            change = phi @ earlier[-np.array(own)] + theta @ missed[-np.array(shocks)] + shock
            change += kernel[-1] * constant[0] * np.array([1, 0], np.float32)
            value = change + d * values[-1] + big * (values[-season] - d * values[-season - 1])
            pushed = zip(carry, (value, change, shock), strict=True)
            return tuple(jnp.concatenate([old[1:], new[None]]) for old, new in pushed), value

        def newest(array: Array) -> Array:
            return jnp.pad(array, (reach, 0), "edge")[-reach:, None] * np.array([1, 0], np.float32)

        unit = np.zeros((self.horizon, 2), np.float32)
        unit[0, 1] = 1
        paths = jax.lax.scan(step, (newest(filled), newest(changes), newest(residuals)), unit)[1]
        span = 2 * (filled.max() - filled.min())  # Nothing above keeps the recursion stable.
        mean = jnp.clip(jnp.nan_to_num(paths[:, 0]), filled.min() - span, filled.max() + span)
        growth = jnp.cumsum(jnp.clip(jnp.nan_to_num(paths[:, 1]), -10, 10) ** 2)
        fitting = 1 + 2 * len(kernel) / (usable.sum() + 2)
        return mean, growth, mean_of(residuals**2, weights) * fitting


def _lagged(values: Array, lag: int, fill: float = np.nan) -> Array:
    return jnp.pad(values, (lag, 0), constant_values=fill)[: len(values)]
