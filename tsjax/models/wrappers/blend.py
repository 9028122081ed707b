"""A weighted mean of models, as one module."""

from typing import Any

import jax.numpy as jnp
from flax import linen as nn
from jax import Array

from tsjax.layers.shapes import Calendar, Forecast, Window
from tsjax.models.distribution import MEDIAN, Distribution, confidence
from tsjax.models.spec import ModelSpec, keywords_for, spec_of


class Blend(nn.Module):
    """A weighted mean of forecasts, each made from the newest `lookbacks[i]` steps of the window.

    Deciles are averaged level by level. The weights are `constants/weights`, one for each member,
    horizon step, and channel or all channels. `constants/zero`, if present, holds the zeros of the
    channels that it was fitted on, for a call that gives none.

    Attributes:
        adaptive: Multiply each weight by the member's `confidence` in that very forecast.
    """

    members: tuple[nn.Module, ...]
    lookbacks: tuple[int, ...]
    adaptive: bool = False

    @property
    def horizon(self) -> int:
        return self.members[0].horizon

    @property
    def spec(self) -> ModelSpec:
        specs = [spec_of(member) for member in self.members]
        return ModelSpec(
            mixes_channels=any(spec.mixes_channels for spec in specs),
            reads=tuple(sorted({name for spec in specs for name in spec.reads})),
            quantiles=any(spec.quantiles for spec in specs),
        )

    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False, **context: Any
    ) -> Forecast:
        return self.distribution(x, calendar, **context).point.swapaxes(1, 2)

    @nn.compact
    def distribution(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False, **context: Any
    ) -> Distribution:
        shape = (len(self.members), 1, self.horizon)
        weights = self.variable("constants", "weights", jnp.full, shape, 1 / shape[0]).value
        zero: Array | None = self.get_variable("constants", "zero")
        if zero is not None and len(zero) == x.shape[-1]:
            context = {"zero": jnp.reshape(zero, (1, 1, -1))} | context
        forecasts = self.forecasts(x, calendar, **context)
        if self.adaptive:
            widths = jnp.stack([each.deciles[..., -1] - each.deciles[..., 0] for each in forecasts])
            weights = weights[:, None] * confidence(widths, 0)
            weights /= weights.sum(0)
        deciles: Any = 0
        mean: Any = 0
        for forecast, weight in zip(forecasts, weights, strict=True):
            # A member without weight adds nothing, even where it overflows.
            deciles += jnp.where(weight[..., None] == 0, 0, forecast.deciles * weight[..., None])
            mean += jnp.where(weight == 0, 0, forecast.point * weight)
        return Distribution(deciles, mean)

    def forecasts(self, x: Window, calendar: Calendar | None, **context: Any) -> list[Distribution]:
        """Each member's own forecast. One that has no deciles borrows the others' mean spread."""
        found: list[Any] = []
        for member, steps in zip(self.members, self.lookbacks, strict=True):

            def newest(window: Array | None, skipped: int = x.shape[1] - steps) -> Any:
                if window is None or window.shape[1] == 1:
                    return window
                return window.swapaxes(1, 2)[..., skipped:].swapaxes(1, 2)

            own = {name: newest(value) for name, value in keywords_for(member, context).items()}
            call = member.distribution if spec_of(member).quantiles else member
            found.append(call(newest(x), newest(calendar), **own))
        spreads = [
            f.deciles - f.deciles[..., MEDIAN, None] for f in found if isinstance(f, Distribution)
        ]
        spread = sum(spreads) / len(spreads) if spreads else jnp.zeros(9)
        return [
            f
            if isinstance(f, Distribution)
            else Distribution(f.swapaxes(1, 2)[..., None] + spread, f.swapaxes(1, 2))
            for f in found
        ]
