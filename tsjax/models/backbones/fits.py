"""FITS.

Xu, Zeng and Xu, "FITS: Modeling Time Series with 10k Parameters", ICLR 2024.
https://arxiv.org/abs/2307.03756
"""

import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array

from tsjax.layers.basic import fan_in_uniform, project
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.shapes import Calendar, Forecast, Window, check_window
from tsjax.models.backbones import presets
from tsjax.models.spec import ModelSpec


class FITS(nn.Module):
    """One complex linear map from the window's spectrum to that of window and horizon together.

    Every channel goes through the same map.

    Attributes:
        horizon: Steps to forecast.
        cutoff: Frequencies that the low-pass filter keeps, the constant included. By default all.

    >>> import jax, jax.numpy as jnp
    >>> model, x = FITS(horizon=24), jnp.ones((8, 96, 3))
    >>> jax.eval_shape(model.init_with_output, jax.random.key(0), x)[0].shape
    (8, 24, 3)
    """

    horizon: int
    cutoff: int | None = None

    spec: ClassVar[ModelSpec] = ModelSpec(mixes_channels=False, fast_settings=presets.fits)

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        check_window(x)
        rows, restore = instance_norm(x, ddof=1)
        lookback = rows.shape[-1]
        length = lookback + self.horizon
        kept = min(self.cutoff or lookback, lookback // 2 + 1)
        made = min(math.ceil(kept * length / lookback), length // 2 + 1)

        # Real parts beside imaginary parts throughout, so that all is real matrix products.
        real, real_bias = _Weights(kept, made, name="real")()
        imaginary, imaginary_bias = _Weights(kept, made, name="imaginary")()
        kernel = jnp.block([[real, imaginary], [-imaginary, real]])
        spectrum = project(rows, jnp.asarray(_waves(lookback, kept)))
        longer = project(spectrum, kernel) + jnp.concatenate([real_bias, imaginary_bias])
        return restore(project(longer, _horizon_waves(lookback, length, made)))


class _Weights(nn.Module):
    """One part of the complex layer's kernel and bias."""

    inputs: int
    outputs: int

    @nn.compact
    def __call__(self) -> tuple[Array, Array]:
        init = fan_in_uniform(self.inputs)
        kernel = self.param("kernel", init, (self.inputs, self.outputs))
        return kernel, self.param("bias", init, (self.outputs,))


def _waves(length: int, frequencies: int) -> np.ndarray:
    """The matrix that gives the first terms of `rfft`: real parts, then imaginary parts."""
    angles = 2 * np.pi / length * np.outer(np.arange(length), np.arange(frequencies))
    return np.hstack([np.cos(angles), -np.sin(angles)]).astype(np.float32)


def _horizon_waves(lookback: int, length: int, frequencies: int) -> Array:
    """The horizon's part of `irfft`, times `length / lookback` so that amplitudes are kept."""
    # Each frequency also stands for its mirror image, unless it is its own.
    copies = np.where(2 * np.arange(frequencies) % length == 0, 1, 2)
    waves = _waves(length, frequencies)[lookback:] * np.tile(copies, 2) / lookback
    return jnp.asarray(waves.T.astype(np.float32))
