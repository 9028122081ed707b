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

    The weights are `constants/weights`, one for each member and horizon step.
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
        shape = (len(self.members), self.horizon)
        weights = self.variable("constants", "weights", jnp.full, shape, 1 / shape[0]).value
        return (self.forecasts(x, calendar) * weights[:, None, :, None]).sum(0)

    def forecasts(self, x: Window, calendar: Calendar | None) -> Forecast:
        """The members' forecasts, stacked."""
        return jnp.stack(
            [
                member(x[:, -steps:], None if calendar is None else calendar[:, -steps:])
                for member, steps in zip(self.members, self.lookbacks, strict=True)
            ]
        )
