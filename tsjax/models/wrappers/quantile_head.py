"""Quantiles for any model that gives a point forecast."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from flax import linen as nn

from tsjax.layers.instance_norm import mean_and_deviation
from tsjax.layers.shapes import Calendar, Window
from tsjax.models.distribution import Distribution, around
from tsjax.models.spec import ModelSpec, keywords_for, spec_of
from tsjax.models.wrappers.base import Wrapper


class QuantileHead(Wrapper):
    """Take a backbone's forecast for the median, and learn the other deciles around it.

    Train it on the loss `pinball`. Called as any model it gives the median, and its method
    `distribution` gives the deciles `[batch, channels, horizon, 9]`, which cannot cross.

    Attributes:
        backbone: Any module that is called as `(x, calendar, train=...)`.
        hidden: Width of the layer that reads the window and the median.

    >>> import jax, jax.numpy as jnp, tsjax
    >>> model, x = tsjax.QuantileHead(tsjax.RLinear(horizon=6)), jnp.ones((4, 24, 3))
    >>> variables = model.init(jax.random.key(0), x)
    >>> model.apply(variables, x, method="distribution").deciles.shape
    (4, 3, 6, 9)
    """

    hidden: int = 32

    @property
    def spec(self) -> ModelSpec:
        return dataclasses.replace(spec_of(self.backbone), learns=True, quantiles=True)

    @nn.compact
    def distribution(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False, **context: Any
    ) -> Distribution:
        context = keywords_for(self.backbone, context)
        median = self.backbone(x, calendar, train=train, **context).swapaxes(1, 2)
        rows = x.swapaxes(1, 2)
        mean, deviation = mean_and_deviation(rows)
        deviation += 0.02  # A flat window must not promise a flat future.
        both = (jnp.concatenate([rows, jax.lax.stop_gradient(median)], -1) - mean) / deviation
        features = jnp.concatenate([both, jnp.abs(jnp.diff(both)), jnp.log(deviation)], -1)
        h = nn.relu(nn.Dense(self.hidden, name="spread")(features))
        gaps = nn.Dense(8 * self.horizon, kernel_init=nn.initializers.zeros, name="gaps")(h)
        gaps = nn.softplus(gaps.reshape(*median.shape, 8) - 1.5) * deviation[..., None]
        return Distribution(around(median, gaps))
