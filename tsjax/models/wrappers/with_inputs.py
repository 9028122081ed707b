"""Known, past and static inputs for any model."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array

from tsjax.layers.instance_norm import mean_and_deviation
from tsjax.layers.shapes import Calendar, Forecast, Window
from tsjax.layers.solved_head import SolvedHead
from tsjax.models.distribution import Distribution
from tsjax.models.rows import READS, mean_of
from tsjax.models.spec import ModelSpec, keywords_for, spec_of
from tsjax.models.wrappers.base import Wrapper

_MOST_HEAD_FEATURES = 1000
_MOST_LAGS = 48


class WithInputs(Wrapper):
    """Give a backbone inputs, much as TimeSter gives it the calendar.

    A small network turns each step's inputs into an effect, part of which grows with the series'
    level. The effects are taken out of the window, and added back over the horizon. Without
    `inputs` it is the backbone alone.

    Attributes:
        backbone: Any module that is called as `(x, calendar, train=...)`.
        hidden: Width of the effects' network.
        past: How many of the last inputs are unknown over the horizon. A linear map of their
            newest values joins the forecast.
        solved: Add the inputs to the features of the backbone's `SolvedHead` instead.

    >>> import jax, jax.numpy as jnp, tsjax
    >>> model = tsjax.WithInputs(tsjax.RLinear(horizon=6))
    >>> x, inputs = jnp.ones((4, 24, 1)), jnp.zeros((4, 24 + 6, 2))
    >>> model.init_with_output(jax.random.key(0), x, inputs=inputs)[0].shape
    (4, 6, 1)
    """

    hidden: int = 32
    past: int = 0
    solved: bool = False

    @property
    def spec(self) -> ModelSpec:
        return dataclasses.replace(
            spec_of(self.backbone), learns=True, reads=READS, quantiles=False
        )

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False, **context: Any
    ) -> Forecast:
        def backbone(window: Window) -> Forecast:
            return self.backbone(
                window, calendar, train=train, **keywords_for(self.backbone, context)
            )

        if (inputs := context.get("inputs")) is None:
            return backbone(x)
        lookback, known = x.shape[1], jnp.isfinite(inputs)
        values = jnp.where(known, inputs, 0)
        usual = mean_of(values[:, :lookback], known[:, :lookback], 1)[:, None]
        centred = jnp.where(known, values - usual, 0)  # What is unknown is as usual.
        mean, deviation = (moment.swapaxes(1, 2) for moment in mean_and_deviation(x.swapaxes(1, 2)))
        if self.solved:
            with nn.intercept_methods(self._widening(centred, usual)):
                return backbone(x)

        zeros = nn.initializers.zeros
        step = jnp.concatenate([centred, centred + usual], -1)
        h = nn.gelu(nn.Dense(self.hidden, name="hidden")(step))
        parts = nn.Dense(3, kernel_init=zeros, name="effects")(jnp.concatenate([h, step], -1))
        level = jnp.clip(mean - context.get("zero", 0.0), -10 * deviation, 10 * deviation)
        effects = parts[..., :1] + parts[..., 1:2] * deviation + parts[..., 2:] * level
        forecast = backbone(x - effects[:, :lookback]) + effects[:, lookback:]
        if self.past:
            lags = centred[:, max(lookback - _MOST_LAGS, 0) : lookback, -self.past :]
            lags = lags.reshape(x.shape[0], lags.shape[1] * self.past)
            forecast += nn.Dense(self.horizon, kernel_init=zeros, name="past")(lags)[..., None]
        return forecast

    @nn.nowrap
    def _widening(self, centred: Array, usual: Array) -> Callable:
        """An interceptor that appends the inputs, over the horizon and just before, to a head's."""
        batch, span, count = centred.shape
        recent = np.clip(_MOST_HEAD_FEATURES // count - self.horizon, 1, span - self.horizon)
        extra = jnp.concatenate([centred[:, -(recent + self.horizon) :], usual], 1)
        extra = extra.reshape(batch, 1, extra.shape[1] * count)

        def widen(method: Callable, args: tuple, kwargs: dict, context: Any) -> Array:
            if isinstance(context.module, SolvedHead) and context.method_name == "__call__":
                wide = jnp.broadcast_to(extra, (*args[0].shape[:2], extra.shape[-1]))
                args = (jnp.concatenate([args[0], wide], -1),)
            return method(*args, **kwargs)

        return widen


class Closures(Wrapper):
    """Forecast zero wherever an input says that the shop is shut, and learn nothing from it.

    Attributes:
        rules: Pairs of an input's place and the value, 0 or 1, at which the target is always zero.
    """

    rules: tuple[tuple[int, int], ...]

    @property
    def spec(self) -> ModelSpec:
        return dataclasses.replace(spec_of(self.backbone), reads=READS)

    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False, **context: Any
    ) -> Forecast:
        shut, zero, context = self._split(x, context)
        return jnp.where(shut, zero, self.backbone(x, calendar, train=train, **context))

    def distribution(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False, **context: Any
    ) -> Distribution:
        shut, zero, context = self._split(x, context)
        deciles, mean, unit = self.backbone.distribution(x, calendar, train=train, **context)
        shut, zero = shut.swapaxes(1, 2), zero.swapaxes(1, 2)
        deciles = jnp.where(shut[..., None], zero[..., None], deciles)
        return Distribution(deciles, None if mean is None else jnp.where(shut, zero, mean), unit)

    @nn.nowrap
    def _split(self, x: Window, context: dict[str, Any]) -> tuple[Array, Array, dict[str, Any]]:
        """The steps ahead that are shut, the zero, and the context that the backbone gets."""
        lookback, inputs = x.shape[1], context.get("inputs")
        shut = jnp.zeros((x.shape[0], lookback + self.horizon, 1), bool)
        for place, value in () if inputs is None else self.rules:
            shut |= inputs[..., place, None] == value  # type: ignore[index]
        observed = context.get("observed", jnp.ones(x.shape, bool)) & ~shut[:, :lookback]
        zero = context.get("zero", jnp.zeros((1, 1, 1)))
        return (
            shut[:, lookback:],
            zero,
            keywords_for(self.backbone, context | {"observed": observed}),
        )
