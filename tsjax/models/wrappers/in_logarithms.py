"""Any model of deciles, on a scale that suits skewed data."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.layers.shapes import Calendar, Window
from tsjax.models.distribution import MEDIAN, NORMAL_DECILES, Distribution
from tsjax.models.rows import mean_of
from tsjax.models.spec import ModelSpec, spec_of
from tsjax.models.wrappers.base import Wrapper

_LINEAR_BELOW = 0.1  # As a share of the window's mean size.
_MOST_GROWTH = 3.0  # In logarithms, so about twentyfold.


class InLogarithms(Wrapper):
    """Show a backbone the `asinh` of its window: a logarithm that also takes zeros and negatives.

    Changes and bands then grow with the level. The backbone must read `observed` and `zero`.
    """

    @property
    def spec(self) -> ModelSpec:
        return spec_of(self.backbone)

    def distribution(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False, **context: Any
    ) -> Distribution:
        observed = context.get("observed", jnp.isfinite(x)) + 1e-9
        # Far from zero a logarithm is as good as a line, and float32 could not resolve it.
        zero = jnp.clip(context.get("zero", jnp.zeros((1, 1, 1))), -100, 100)
        unit = _LINEAR_BELOW * mean_of(jnp.abs(x - zero), observed, 1)[:, None] + 1e-6
        logs = jnp.arcsinh((x - zero) / unit)
        context = context | {"zero": jnp.zeros_like(zero)}
        inner = self.backbone.distribution(logs, calendar, train=train, **context)

        bounded = inner.deciles if train else _within_reach(inner.deciles, logs, observed)
        zero, unit = zero.swapaxes(1, 2), unit.swapaxes(1, 2)
        deciles = zero[..., None] + unit[..., None] * jnp.sinh(jnp.clip(bounded, -20, 20))
        if inner.unit is None:
            return Distribution(deciles, deciles.mean(-1))
        # Divided by the slope, an error trains the backbone as it would on its own scale.
        slope = jax.lax.stop_gradient(unit * jnp.cosh(jnp.clip(bounded[..., MEDIAN], -20, 20)))
        return Distribution(deciles, jax.lax.stop_gradient(deciles.mean(-1)), slope * inner.unit)


def _within_reach(deciles: Array, logs: Array, observed: Array) -> Array:
    """Where the median has run away, the window's own mean and spread stand in.

    Clipped, such deciles would coincide, and a blend would trust them as a sure forecast.
    """
    reach = jnp.abs(logs).max(1)[..., None, None] + _MOST_GROWTH
    mean = mean_of(logs, observed, 1)
    deviation = jnp.sqrt(mean_of((logs - mean[:, None]) ** 2, observed, 1) + 1e-12)
    usual = mean[..., None, None] + deviation[..., None, None] * NORMAL_DECILES
    ran_away = jnp.abs(deciles[..., MEDIAN, None]) > reach
    return jnp.where(ran_away, usual, jnp.clip(deciles, -reach, reach))
