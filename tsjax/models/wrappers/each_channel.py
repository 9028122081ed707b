"""A backbone that sees one channel at a time."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from flax import linen as nn

from tsjax.layers.shapes import Calendar, Forecast, Window
from tsjax.models.spec import ModelSpec, spec_of
from tsjax.models.wrappers.base import Wrapper


class EachChannel(Wrapper):
    """Show a backbone one channel at a time.

    Series with different spans share rows but not stamps, so a model that mixed them could read
    one series' future in another. Its weights then belong to no series in particular.
    """

    @property
    def spec(self) -> ModelSpec:
        inner = spec_of(self.backbone)
        return dataclasses.replace(inner, mixes_channels=False, reads=(), quantiles=False)

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False, **context: Any
    ) -> Forecast:
        batch, lookback, channels = x.shape
        single = x.swapaxes(1, 2).reshape(batch * channels, lookback, 1)
        if calendar is not None:
            repeated = jnp.broadcast_to(calendar[:, None], (batch, channels, *calendar.shape[1:]))
            calendar = repeated.reshape(batch * channels, *calendar.shape[1:])
        forecast = self.backbone(single, calendar, train=train)
        return forecast.reshape(batch, channels, self.horizon).swapaxes(1, 2)
