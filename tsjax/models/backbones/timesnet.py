"""TimesNet.

Wu, Hu, Liu, Zhou, Wang and Long, "TimesNet: Temporal 2D-Variation Modeling for General Time
Series Analysis", ICLR 2023.
https://arxiv.org/abs/2210.02186
"""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array
from jaxtyping import Float, Int

from tsjax.errors import TsjaxError
from tsjax.layers.basic import Dense, LayerNorm, gelu, project
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.shapes import Calendar, Forecast, Window, check_window
from tsjax.models.backbones import presets
from tsjax.models.papers.fets import AdaFE
from tsjax.models.spec import ModelSpec


class TimesNet(nn.Module):
    """Fold the series at its strongest periods, and convolve within and across the cycles.

    Each window chooses its own periods.

    Attributes:
        horizon: Steps to forecast.
        width: Features of a step.
        hidden: Features between a block's two convolutions.
        layers: Blocks.
        periods: Periods that a block folds at.
        kernel: Side of the largest inception kernel. Every smaller odd side is there too.
        dropout: Rate after the embedding.
        adafe: Put `AdaFE` after the folding.

    >>> import jax, jax.numpy as jnp
    >>> model, x = TimesNet(horizon=24), jnp.ones((8, 96, 3))
    >>> jax.eval_shape(model.init_with_output, jax.random.key(0), x)[0].shape
    (8, 24, 3)
    """

    horizon: int
    width: int = 32
    hidden: int = 8
    layers: int = 1
    periods: int = 2
    kernel: int = 3
    dropout: float = 0.1
    adafe: bool = False

    spec: ClassVar[ModelSpec] = ModelSpec(
        mixes_channels=True, fast_settings=presets.timesnet, search_space=presets.deep_space
    )

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        check_window(x)
        rows, restore = instance_norm(x)
        lookback, steps = x.shape[1], rows.swapaxes(1, 2)
        inputs = jnp.concatenate([jnp.roll(steps, shift, 1) for shift in (1, 0, -1)], -1)
        init = nn.initializers.he_normal()
        h = project(inputs, self.param("embed", init, (inputs.shape[-1], self.width)))
        h += _positions(lookback, self.width)
        h = nn.Dropout(self.dropout, deterministic=not train)(h)
        h = Dense(lookback + self.horizon, name="extend")(h.swapaxes(1, 2)).swapaxes(1, 2)

        norm = LayerNorm(name="norm")
        for layer in range(1, self.layers + 1):
            block = TimesBlock(
                self.hidden, self.periods, self.kernel, self.adafe, name=f"block{layer}"
            )
            h = norm(h + block(h))
        return restore(Dense(x.shape[-1], name="head")(h[:, lookback:]).swapaxes(1, 2))


class TimesBlock(nn.Module):
    """Two inception layers at each period, weighted by the softmax of the periods' amplitudes."""

    hidden: int
    periods: int
    kernel: int
    adafe: bool = False

    @nn.compact
    def __call__(self, h: Float[Array, "batch steps width"]) -> Array:
        batch, steps, width = h.shape
        periods, amplitudes = strongest_periods(h, self.periods)
        count = periods.shape[1]
        if self.adafe:  # It treats each step alone and keeps zeros, so it commutes with folding.
            h = AdaFE(name="adafe")(h)

        # A grid is padded to whole cycles. The longest that any period needs holds them all.
        possible = {steps // frequency for frequency in range(1, steps // 2 + 1)}
        cells = max(math.ceil(steps / p) * p for p in possible)
        grids = jnp.repeat(jnp.pad(h, ((0, 0), (0, cells - steps), (0, 0))), count, axis=0)
        period = periods.reshape(batch * count)
        inside = jnp.arange(cells) // period[:, None] <= (steps - 1) // period[:, None]
        grids = gelu(_Inception(self.hidden, self.kernel, name="expand")(grids, period))
        grids = _Inception(width, self.kernel, name="contract")(grids * inside[..., None], period)
        unfolded = grids[:, :steps].reshape(batch, count, steps, width)
        return (unfolded * jax.nn.softmax(amplitudes)[..., None, None]).sum(1)


def strongest_periods(h: Float[Array, "batch steps width"], count: int) -> tuple[Array, Array]:
    """Each window's `count` strongest periods, or all that it has, and their amplitudes."""
    spectrum = jnp.fft.rfft(h.swapaxes(1, 2))[..., 1:]
    # Not `abs`, whose gradient is undefined at zero.
    amplitudes = jnp.sqrt(spectrum.real**2 + spectrum.imag**2 + 1e-12).mean(1)
    strongest, index = jax.lax.top_k(amplitudes, min(count, amplitudes.shape[-1]))
    return h.shape[1] // (index + 1), strongest


def folded_conv(
    h: Float[Array, "batch cells inputs"],
    period: Int[Array, " batch"],
    kernel: Float[Array, "side side inputs outputs"],
) -> Float[Array, "batch cells outputs"]:
    """The zero-padded 2D convolution of each series laid out in rows of its own period.

    Nothing is reshaped, so no shape depends on a period: the cell above is `period` steps back,
    and the cell to the left is one step back unless a row starts here.
    """
    cells, (side, _, inputs, outputs) = h.shape[1], kernel.shape
    half = side // 2
    padded = jnp.pad(h, ((0, 0), (cells, cells), (0, 0)))
    cut = jax.vmap(lambda series, start: jax.lax.dynamic_slice_in_dim(series, start, cells))
    rows = [
        cut(padded, jnp.clip(cells + down * period, 0, 2 * cells)) if down else h
        for down in range(-half, half + 1)
    ]
    stacked = jnp.concatenate(rows, -1)

    column = jnp.arange(cells) % period[:, None]
    total = jnp.zeros(())
    for right in range(-half, half + 1):
        part = project(stacked, kernel[:, half + right].reshape(side * inputs, outputs))
        part = jnp.pad(part, ((0, 0), (half, half), (0, 0)))[:, half + right :][:, :cells]
        in_row = (column + right >= 0) & (column + right < period[:, None])
        total += jnp.where(in_row[..., None], part, 0)
    return total


class _Inception(nn.Module):
    """The mean of convolutions of sides 1, 3, ..., which is one by the mean of their kernels."""

    features: int
    kernel: int

    @nn.compact
    def __call__(self, h: Array, period: Array) -> Array:
        if self.kernel % 2 == 0:
            raise TsjaxError(f"TimesNet's kernel must be odd, not {self.kernel}.")
        init = nn.initializers.variance_scaling(2, "fan_out", "normal")
        kernels = []
        for side in range(1, self.kernel + 1, 2):
            kernel = self.param(f"kernel{side}", init, (side, side, h.shape[-1], self.features))
            margin = (self.kernel - side) // 2
            kernels.append(jnp.pad(kernel, [(margin, margin)] * 2 + [(0, 0)] * 2))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        return folded_conv(h, period, jnp.stack(kernels).mean(0)) + bias


def _positions(steps: int, width: int) -> np.ndarray:
    """The Transformer's fixed sines and cosines."""
    feature = np.arange(width)
    angles = np.arange(steps)[:, None] / 10000 ** (feature // 2 * 2 / width)
    return np.where(feature % 2, np.cos(angles), np.sin(angles)).astype(np.float32)
