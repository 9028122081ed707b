"""TimeSter, from "How Much Can Time-related Features Enhance Time Series Forecasting?"."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array
from jaxtyping import Float

from tsjax.errors import TsjaxError
from tsjax.layers.basic import LayerNorm, Weights, fan_in_uniform, mix, project
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.shapes import Calendar, Forecast, Window

# The paper ties the widths to the channel count, but a LayerNorm of width 1 erases its input.
_WIDTHS = (6, 32)
# A trainer may list every distinct calendar window in this collection, if a batch holds more
# windows than that. Each is then encoded once a step.
REPEATS = "repeats"


class TimeSter(nn.Module):
    """Blend any backbone's forecast with one made from the calendar alone.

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

    encodes_calendar: ClassVar[bool] = True

    @property
    def horizon(self) -> int:
        return self.backbone.horizon

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        rows, restore = instance_norm(x, ddof=1)
        history = self.backbone(rows.swapaxes(1, 2), calendar, train=train).swapaxes(1, 2)
        return restore(blend_with_calendar(self, history, calendar))


def blend_with_calendar(model: nn.Module, history: Array, calendar: Calendar | None) -> Array:
    """Mix normalised forecast rows with the calendar's, by the TimeSter fields of `model`."""
    if not 0 <= model.beta <= 1:
        raise TsjaxError(f"beta is the backbone's share: set it from 0 to 1, not {model.beta}.")
    if calendar is None:
        if model.has_variable("params", "timester"):
            raise TsjaxError("These weights were made with a calendar. Pass one with `x`.")
        return history
    channels, horizon = history.shape[1:]
    default = min(max(channels, _WIDTHS[0]), _WIDTHS[1])
    widths = (model.hidden1 or default, model.hidden2 or default)
    encoder = CalendarForecast(horizon, channels, widths, model.kernel, name="timester")
    known: Calendar | None = model.get_variable(REPEATS, "calendars")
    timester = encoder(calendar) if known is None else _looked_up(encoder(known), known, calendar)
    shares = model.beta * history, (1 - model.beta) * timester
    model.sow("intermediates", "shares", shares)
    return shares[0] + shares[1]


def _looked_up(forecasts: Array, known: Calendar, calendar: Calendar) -> Array:
    """For each window of `calendar`, the forecast of its equal among the `known` windows."""
    gaps = calendar.reshape(len(calendar), 1, -1) - known.reshape(len(known), -1)
    distances = jnp.abs(gaps) @ jnp.ones(gaps.shape[-1])  # A sum, which is slow as a reduction.
    return mix(forecasts, jax.nn.one_hot(distances.argmin(1), len(known), axis=0))


class CalendarForecast(nn.Module):
    """TimeSter's encoder and decoder: normalised forecast rows from the lookback's stamps.

    The hidden width is the first axis throughout. It is too short to vectorise along.
    """

    horizon: int
    channels: int
    widths: tuple[int, ...]
    kernel: int

    @nn.compact
    def __call__(self, calendar: Calendar) -> Float[Array, "batch channels horizon"]:
        lookback = calendar.shape[1]
        a = jnp.moveaxis(calendar, -1, 0)
        for layer, width in enumerate(self.widths, start=1):
            kernel, bias = Weights(len(a), width, name=f"hidden{layer}")()
            a = mix(a, kernel) + bias[:, None, None]
            a = jax.nn.relu(LayerNorm(axis=0, name=f"norm{layer}")(a))

        v = _AcrossWidth(self.kernel, name="conv")(a)
        kernel, bias = Weights(len(v), self.channels, name="project")()
        decode, decode_bias = Weights(lookback, self.horizon, name="decode")()
        # `project` mixes widths and `decode` mixes steps, so they commute: decode the fewer rows.
        if len(v) < self.channels:
            forecast = mix(project(v, decode), kernel)
        else:
            forecast = project(mix(v, kernel), decode)
        return forecast.swapaxes(0, 1) + bias[:, None] * decode.sum(0) + decode_bias


class _AcrossWidth(nn.Module):
    """The convolution whose channels are the time steps, and which slides along the width."""

    taps: int

    @nn.compact
    def __call__(self, a: Float[Array, "width batch lookback"]) -> Array:
        width, _, lookback = a.shape
        init = fan_in_uniform(self.taps * lookback)
        kernel = self.param("kernel", init, (self.taps, lookback, lookback))
        v = self.param("bias", init, (lookback,))
        for tap in range(self.taps):
            shift = tap - self.taps // 2
            if abs(shift) < width:  # Rows that would read only padding are never multiplied.
                part = project(a[max(shift, 0) : width + min(shift, 0)], kernel[tap])
                v = v + jnp.pad(part, ((max(-shift, 0), max(shift, 0)), (0, 0), (0, 0)))
        return v
