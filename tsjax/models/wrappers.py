"""Models made of other models."""

import jax.numpy as jnp
from flax import linen as nn

from tsjax.layers.shapes import Calendar, Forecast, Window


class EachChannel(nn.Module):
    """Show a backbone one channel at a time.

    Series with different spans share rows but not stamps, so a model that mixed them could read
    one series' future in another.
    """

    backbone: nn.Module

    @property
    def horizon(self) -> int:
        return self.backbone.horizon

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        batch, lookback, channels = x.shape
        single = x.swapaxes(1, 2).reshape(batch * channels, lookback, 1)
        if calendar is not None:
            repeated = jnp.broadcast_to(calendar[:, None], (batch, channels, *calendar.shape[1:]))
            calendar = repeated.reshape(batch * channels, *calendar.shape[1:])
        forecast = self.backbone(single, calendar, train=train)
        return forecast.reshape(batch, channels, self.horizon).swapaxes(1, 2)


class Blend(nn.Module):
    """A weighted mean of forecasts, each made from the newest `lookbacks[i]` steps of the window.

    The weights are `constants/weights`, one for each member, channel and horizon step.
    """

    members: tuple[nn.Module, ...]
    lookbacks: tuple[int, ...]

    @property
    def horizon(self) -> int:
        return self.members[0].horizon

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        shape = (len(self.members), x.shape[-1], self.horizon)
        weights = self.variable("constants", "weights", jnp.full, shape, 1 / shape[0]).value
        parts = [f.swapaxes(1, 2) * weights[i] for i, f in enumerate(self.forecasts(x, calendar))]
        return sum(parts[1:], parts[0]).swapaxes(1, 2)

    def forecasts(self, x: Window, calendar: Calendar | None) -> list[Forecast]:
        """Each member's own forecast."""

        def newest(window: Window, steps: int) -> Window:
            return window.swapaxes(1, 2)[..., -steps:].swapaxes(1, 2)

        return [
            member(newest(x, steps), None if calendar is None else newest(calendar, steps))
            for member, steps in zip(self.members, self.lookbacks, strict=True)
        ]
