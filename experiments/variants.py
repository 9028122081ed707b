"""The models with parts replaced or removed. Each subclass inherits its model's recipes.

Parts that stay keep their names, so with one seed they start from the same weights.
"""

from typing import Any

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array

import tsjax
from tsjax.kernels.basic import mix, project
from tsjax.kernels.timester import convolve
from tsjax.layers.basic import Dense, LayerNorm, fan_in_uniform, gelu
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.shapes import Calendar, Forecast, Window
from tsjax.models.papers.acnet import ACNet, GatedDeformableConv, TemporalFeatures, add, denoise
from tsjax.models.papers.fets import DSFFN, AdaFE, FeTS
from tsjax.models.papers.timelinear import TimeLinear


class FeTSVariant(FeTS):
    """FeTS whose `adafe` and `dsffn` are each `kept`, `replaced` by a plain layer, or `removed`."""

    adafe: str = "kept"
    dsffn: str = "kept"

    @nn.nowrap
    def network(self, patches: Array, train: bool) -> Array:
        y = x_emb = Dense(self.width, name="embed")(patches)
        if self.adafe != "removed":
            y = {"kept": AdaFE, "replaced": _Unmasked}[self.adafe](self.train_scorer, name="adafe")(
                y
            )
        y = LayerNorm(name="norm")(y)
        if self.dsffn != "removed":
            y = {"kept": DSFFN, "replaced": _FeedForward}[self.dsffn](self.ratio, name="dsffn")(y)
        y = nn.Dropout(self.dropout, deterministic=not train)(y)
        flat = (x_emb + y).reshape(*patches.shape[:2], -1)
        forecast = Dense(self.horizon, zero_start=self.zero_head, name="head")(flat)
        return nn.Dropout(self.head_dropout, deterministic=not train)(forecast)


class _Unmasked(AdaFE):
    """AdaFE's own convolution with no mask, so that only the selection differs."""

    @nn.compact
    def __call__(self, e: Array) -> Array:
        taps = self.param("taps", nn.initializers.normal(1.0), (self.taps,))
        band = sum(w * jnp.eye(e.shape[-1], k=self.taps // 2 - j) for j, w in enumerate(taps))
        return project(e, jnp.asarray(band))


class _FeedForward(DSFFN):
    @nn.compact
    def __call__(self, y: Array) -> Array:
        width = y.shape[-1]
        return Dense(width, name="out")(gelu(Dense(self.ratio * width, name="local")(y)))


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
        return add(stack + deformed)


class TimeLinearVariant(TimeLinear):
    """TimeLinear with another encoder, or one of the paper's other ways to use it.

    Attributes:
        joining: `decoded` maps the lookback's encoding to the horizon, as TimeLinear does.
            `future` encodes the horizon's own stamps. `input` adds the encoding to the window.
        without: `relu`, `norm` or `conv`.
        layers: `two` or `none`, the encoder's hidden layers.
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
        widths = {"two": (self.hidden1, self.hidden2), "none": ()}[self.layers]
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
    """TimeSter's encoder with each part optional, and its decoder if there is a `horizon`.

    The hidden width is the first axis, as in TimeSter's fast form.
    """

    channels: int
    widths: tuple[Any, ...]
    kernel: int
    without: str
    horizon: int | None

    @nn.compact
    def __call__(self, calendar: Calendar) -> Array:
        a, steps = jnp.moveaxis(calendar, -1, 0), calendar.shape[1]
        for layer, width in enumerate(self.widths, start=1):
            a = _Mix(width, name=f"hidden{layer}")(a)
            a = a if self.without == "norm" else LayerNorm(axis=0, name=f"norm{layer}")(a)
            a = a if self.without == "relu" else jax.nn.relu(a)
        if self.without != "conv":
            init = fan_in_uniform(self.kernel * steps)
            kernel = self.param("conv_kernel", init, (self.kernel, steps, steps))
            a = convolve(a, kernel, self.param("conv_bias", init, (steps,)))
        rows = _Mix(self.channels, name="project")(a).swapaxes(0, 1)
        return Dense(self.horizon, name="decode")(rows) if self.horizon else rows


class _Mix(nn.Module):
    """A dense layer along the first axis."""

    width: int

    @nn.compact
    def __call__(self, a: Array) -> Array:
        init = fan_in_uniform(len(a))
        mixed = mix(a, self.param("kernel", init, (len(a), self.width)))
        return mixed + self.param("bias", init, (self.width,))[:, None, None]
