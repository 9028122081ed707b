"""TimeLinear, and its plug-in TimeSter.

C. Zeng, Y. Tian, G. Zheng and Y. Gao, "How Much Can Time-related Features Enhance Time Series
Forecasting?", 2024. https://arxiv.org/abs/2412.01557
"The authors' code" is https://github.com/zclzcl0223/TimeLinear at fe8d370.

Shapes: B windows, lookback L, horizon H, C channels, and F calendar features.

A `fast_form` line names a faster way to the same result. It runs only while the code below it is
unchanged, so an equation that you edit takes effect.
"""

import dataclasses
from typing import ClassVar

import jax
from flax import linen as nn
from jax import Array
from jaxtyping import Float

from tsjax.errors import TsjaxError
from tsjax.kernels import timester as fast
from tsjax.kernels.forms import fast_form
from tsjax.layers.basic import Dense, LayerNorm, fan_in_uniform
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.shapes import Calendar, Forecast, Window, check_window
from tsjax.models.papers.presets import timelinear as presets
from tsjax.models.spec import ModelSpec, spec_of


class TimeLinear(nn.Module):
    """One linear map of the window, blended with TimeSter's forecast (Algorithm 1).

    Without a calendar it is the linear map alone.

    Attributes:
        horizon: Steps to forecast.
        beta: The linear map's share of the forecast.
        hidden1: Width of the encoder's first layer. By default the channel count, within 6 to 32.
        hidden2: Width of its second layer, with the same default.
        kernel: Length of its convolution.

    >>> import jax, jax.numpy as jnp, tsjax
    >>> model = tsjax.TimeLinear(horizon=24)
    >>> x, calendar = jnp.ones((8, 96, 3)), jnp.zeros((8, 96, 2))
    >>> variables = jax.jit(model.init)(jax.random.key(0), x, calendar)
    >>> jax.jit(model.apply)(variables, x, calendar).shape
    (8, 24, 3)
    """

    horizon: int
    beta: float = 0.5
    hidden1: int | None = None
    hidden2: int | None = None
    kernel: int = 5

    spec: ClassVar[ModelSpec] = ModelSpec(
        mixes_channels=False,
        fast_settings=presets.fast,
        paper_settings=presets.paper,
        search_space=presets.space,
    )

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        check_window(x, calendar)
        # Section 4.3, with the sample variance of the authors' code: [B, C, L]
        rows, restore = instance_norm(x, ddof=1)
        backbone = Dense(self.horizon, name="history")(rows)  # Section 4.2: [B, C, H]
        return restore(blend_with_calendar(self, backbone, calendar))  # Section 4.3


class TimeSter(nn.Module):
    """Blend any backbone's forecast with one made from the calendar alone (Figure 2b).

    `beta * backbone + (1 - beta) * calendar forecast`, on instance-normalised windows.
    Without a calendar it is the backbone alone. Both shares are sown as `intermediates/shares`.

    Attributes:
        backbone: Any module that is called as `(x, calendar, train=...)`.
        beta: The backbone's share.
        hidden1: Width of the encoder's first layer. By default the channel count, within 6 to 32.
        hidden2: Width of its second layer, with the same default.
        kernel: Length of its convolution.

    >>> import jax, jax.numpy as jnp, tsjax
    >>> model = tsjax.TimeSter(tsjax.FeTS(horizon=12))
    >>> x, calendar = jnp.ones((4, 48, 3)), jnp.zeros((4, 48, 2))
    >>> jax.eval_shape(model.init_with_output, jax.random.key(0), x, calendar)[0].shape
    (4, 12, 3)
    """

    backbone: nn.Module
    beta: float = 0.5
    hidden1: int | None = None
    hidden2: int | None = None
    kernel: int = 5

    @property
    def horizon(self) -> int:
        return self.backbone.horizon

    @property
    def spec(self) -> ModelSpec:
        return dataclasses.replace(spec_of(self.backbone), learns=True, reads=(), quantiles=False)

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        check_window(x, calendar)
        rows, restore = instance_norm(x, ddof=1)
        backbone = self.backbone(rows.swapaxes(1, 2), calendar, train=train).swapaxes(1, 2)
        return restore(blend_with_calendar(self, backbone, calendar))


def blend_with_calendar(
    model: nn.Module, backbone: Float[Array, "B C H"], calendar: Calendar | None
) -> Float[Array, "B C H"]:
    """The weighted sum that ends Section 4.2, by the TimeSter fields of `model`."""
    if not 0 <= model.beta <= 1:
        raise TsjaxError(f"beta is the backbone's share: set it from 0 to 1, not {model.beta}.")
    if calendar is None:
        if model.has_variable("params", "timester"):
            raise TsjaxError("These weights were made with a calendar. Pass one with `x`.")
        return backbone
    channels, horizon = backbone.shape[1:]
    # Departure: the authors divide C by a rate, but a LayerNorm of width 1 erases its input.
    default = min(max(channels, 6), 32)
    widths = (model.hidden1 or default, model.hidden2 or default)
    timester = TimeStampForecaster(horizon, channels, widths, model.kernel, name="timester")
    shares = model.beta * backbone, (1 - model.beta) * timester(calendar)
    model.sow("intermediates", "shares", shares)
    return shares[0] + shares[1]


class TimeStampForecaster(nn.Module):
    """Section 4.1 and Figure 2a: a normalised forecast from the lookback's stamps alone."""

    horizon: int
    channels: int
    widths: tuple[int, ...]
    kernel: int

    @nn.compact
    @fast_form(fast.distinct_windows)
    @fast_form(fast.width_first_timester)
    def __call__(self, calendar: Float[Array, "B L F"]) -> Float[Array, "B C H"]:
        # The time stamp encoder: two hidden layers, a convolution and a projection.
        h = calendar
        for layer, width in enumerate(self.widths, start=1):
            h = Dense(width, name=f"hidden{layer}")(h)
            h = jax.nn.relu(LayerNorm(name=f"norm{layer}")(h))  # [B, L, width]
        h = across_width(h, self.kernel)
        observations = Dense(self.channels, name="project")(h)  # [B, L, C]

        # The time-related observation decoder: one linear map over time.
        return Dense(self.horizon, name="decode")(observations.swapaxes(1, 2))


def across_width(h: Float[Array, "B L width"], taps: int) -> Float[Array, "B L width"]:
    """The convolution whose channels are the L steps, and which slides along the width."""
    steps = h.shape[1]
    init, padding = fan_in_uniform(taps * steps), [(taps // 2, (taps - 1) // 2)]
    conv = nn.Conv(steps, (taps,), padding=padding, kernel_init=init, bias_init=init, name="conv")
    return conv(h.swapaxes(1, 2)).swapaxes(1, 2)
