"""The models with parts replaced or removed. Each subclass inherits its model's recipes.

Parts that stay keep their names, so with one seed they start from the same weights.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array

import tsjax
from tsjax.layers.basic import Dense, LayerNorm, gelu
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.shapes import Calendar, Forecast, Window
from tsjax.models.papers.acnet import ACNet, GatedDeformableConv, TemporalFeatures, denoise
from tsjax.models.papers.fets import DSFFN, AdaFE, FeTS
from tsjax.models.papers.timelinear import TimeLinear, across_width


class FeTSVariant(FeTS):
    """FeTS whose `adafe` and `dsffn` are each `kept`, `replaced` by a plain layer, or `removed`."""

    adafe: str = "kept"
    dsffn: str = "kept"

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        parts = {AdaFE: (self.adafe, _unmasked), DSFFN: (self.dsffn, _feed_forward)}

        def swap(method: Callable, args: tuple, kwargs: dict, context: Any) -> Any:
            fate, stand_in = parts.get(type(context.module), ("kept", _unmasked))
            if fate == "kept" or context.method_name != "__call__":
                return method(*args, **kwargs)
            return stand_in(context.module, *args) if fate == "replaced" else args[0]

        with nn.intercept_methods(swap):
            return super().__call__(x, calendar, train=train)


def _unmasked(adafe: nn.Module, e: Array) -> Array:
    """AdaFE's own convolution with no mask, so that only the selection differs."""
    taps = adafe.param("taps", nn.initializers.normal(1.0), (adafe.taps,))
    half = adafe.taps // 2
    return e @ sum(taps[j] * jnp.eye(e.shape[-1], k=half - j) for j in range(adafe.taps))


def _feed_forward(dsffn: nn.Module, y: Array) -> Array:
    width = y.shape[-1]
    return Dense(width, name="out")(gelu(Dense(dsffn.ratio * width, name="local")(y)))


class ACNetVariant(ACNet):
    """ACNet with some of its extraction replaced by the identity, which keeps G's scale."""

    denoised: bool = True
    temporal: bool = True
    deformable: bool = True

    @nn.nowrap
    def extract(self, rows: Array) -> Array:
        rows = denoise(rows) if self.denoised else rows
        temporal = TemporalFeatures(mix_channels=self.mix_channels, name="temporal")
        stack = temporal(rows) if self.temporal else jnp.stack([rows] * 4)
        convolve = GatedDeformableConv(self.nearby_taps, name="deformable")
        deformed = convolve(stack) if self.deformable else stack
        return (stack + deformed).sum(0)


class TimeLinearVariant(TimeLinear):
    """TimeLinear with another encoder, or one of the paper's other ways to use it.

    Attributes:
        joining: `decoded` maps the lookback's encoding to the horizon, as TimeLinear does.
            `future` encodes the horizon's own stamps. `input` adds the encoding to the window.
        without: `relu`, `norm` or `conv`.
        layers: `two`, `one` or `none`, the encoder's hidden layers.
    """

    joining: str = "decoded"
    without: str = ""
    layers: str = "two"

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        assert calendar is not None
        rows, restore = instance_norm(x, ddof=1)
        if self.joining == "future":
            calendar = hours_after(calendar, self.horizon)
        widths = (self.hidden1, self.hidden2)[: ("none", "one", "two").index(self.layers)]
        decoded = self.horizon if self.joining == "decoded" else None
        encoder = _Encoder(x.shape[-1], widths, self.kernel, self.without, decoded, name="timester")
        stamps = (1 - self.beta) * encoder(calendar)
        history = Dense(self.horizon, name="history")
        if self.joining == "input":
            return restore(history(self.beta * rows + stamps))
        return restore(self.beta * history(rows) + stamps)


def hours_after(calendar: Calendar, horizon: int) -> Calendar:
    """The horizon's stamps, for hourly rows whose one feature is `hour`. Models never get them."""
    if calendar.shape[-1] != 1:
        raise tsjax.TsjaxError("This variant needs hourly rows and the one feature `hour`.")
    last = jnp.round((calendar[:, -1:] + 0.5) * 23)
    return (last + jnp.arange(1, horizon + 1)[:, None]) % 24 / 23 - 0.5


class _Encoder(nn.Module):
    """TimeSter's encoder with each part optional, and its decoder if there is a `horizon`."""

    channels: int
    widths: tuple[Any, ...]
    kernel: int
    without: str
    horizon: int | None

    @nn.compact
    def __call__(self, a: Calendar) -> Array:
        for layer, width in enumerate(self.widths, start=1):
            a = Dense(width, name=f"hidden{layer}")(a)
            a = a if self.without == "norm" else LayerNorm(name=f"norm{layer}")(a)
            a = a if self.without == "relu" else jax.nn.relu(a)
        if self.without != "conv":
            a = across_width(a, self.kernel)
        rows = Dense(self.channels, name="project")(a).swapaxes(1, 2)
        return Dense(self.horizon, name="decode")(rows) if self.horizon else rows
