"""ModernTCN.

Luo and Wang, "ModernTCN: A Modern Pure Convolution Structure for General Time Series Analysis",
ICLR 2024.
https://openreview.net/forum?id=vpJMJerXHU
"""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array
from jaxtyping import Float

from tsjax.layers.basic import Dense, LayerNorm, fan_in_uniform, gelu, project
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.patches import cut_patches
from tsjax.layers.shapes import Calendar, Forecast, Window, check_window
from tsjax.models.backbones import presets
from tsjax.models.spec import ModelSpec


class ModernTCN(nn.Module):
    """Blocks that mix patches, then features, then channels, each by its own convolution.

    Attributes:
        horizon: Steps to forecast.
        patch: Steps in a patch.
        stride: Steps from one patch to the next.
        width: Features of a patch.
        layers: Blocks.
        kernel: Patches that the large depthwise kernel spans.
        small_kernel: Patches that the small kernel beside it spans.
        ratio: Each feed-forward network's hidden size over its input's.
        dropout: Rate in the feed-forward networks.

    >>> import jax, jax.numpy as jnp
    >>> model, x = ModernTCN(horizon=24), jnp.ones((8, 96, 3))
    >>> jax.eval_shape(model.init_with_output, jax.random.key(0), x)[0].shape
    (8, 24, 3)
    """

    horizon: int
    patch: int = 8
    stride: int = 4
    width: int = 16
    layers: int = 1
    kernel: int = 51
    small_kernel: int = 5
    ratio: int = 1
    dropout: float = 0.1

    spec: ClassVar[ModelSpec] = ModelSpec(
        mixes_channels=True, fast_settings=presets.moderntcn, search_space=presets.deep_space
    )

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        check_window(x)
        rows, restore = instance_norm(x)
        h = Dense(self.width, name="embed")(cut_patches(rows, self.patch, self.stride))
        # [channels, width, batch, patches]: groups lead, so a grouped convolution is one product.
        h = LayerNorm(axis=1, name="norm")(h.transpose(1, 3, 0, 2))
        for layer in range(1, self.layers + 1):
            y = DepthwiseConv((self.kernel, self.small_kernel), name=f"depthwise{layer}")(h)
            y = LayerNorm(axis=1, name=f"norm{layer}")(y)
            y = _ConvFFN(self.ratio, self.dropout, name=f"features{layer}")(y, train=train)
            across = _ConvFFN(self.ratio, self.dropout, name=f"channels{layer}")
            h += across(y.swapaxes(0, 1), train=train).swapaxes(0, 1)
        flat = h.transpose(2, 0, 1, 3).reshape(*rows.shape[:-1], self.width * h.shape[-1])
        return restore(Dense(self.horizon, name="head")(flat))


class DepthwiseConv(nn.Module):
    """The sum of zero-padded convolutions along the patches, for each channel and feature."""

    kernels: tuple[int, ...]

    @nn.compact
    def __call__(self, h: Float[Array, "channels width batch patches"]) -> Array:
        groups, patches = h.shape[:2], h.shape[-1]
        offsets = (np.arange(patches)[:, None] - np.arange(patches)).ravel()
        banded = jnp.zeros(())
        for branch, size in enumerate(self.kernels, start=1):
            taps = self.param(f"taps{branch}", fan_in_uniform(size), (*groups, size))
            diagonals = offsets == np.arange(size)[:, None] - size // 2
            banded += project(taps, jnp.asarray(diagonals, h.dtype))
        return h @ banded.reshape(*groups, patches, patches)


class _ConvFFN(nn.Module):
    """Two pointwise layers along the second axis, with other weights for each of the first."""

    ratio: int
    dropout: float

    @nn.compact
    def __call__(self, h: Float[Array, "groups size batch patches"], *, train: bool) -> Array:
        groups, size, batch, patches = h.shape
        dropout = nn.Dropout(self.dropout, deterministic=not train)

        def drop(a: Array) -> Array:
            """A trainer's draws follow the window, which it looks for on the first axis."""
            windows = jnp.moveaxis(a.reshape(*a.shape[:2], batch, patches), 2, 0)
            return jnp.moveaxis(dropout(windows), 0, 2).reshape(a.shape)

        def pointwise(name: str, a: Array, outputs: int) -> Array:
            init = fan_in_uniform(a.shape[1])
            kernel = self.param(f"{name}_kernel", init, (groups, outputs, a.shape[1]))
            return kernel @ a + self.param(f"{name}_bias", init, (groups, outputs, 1))

        flat = h.reshape(groups, size, batch * patches)
        hidden = gelu(drop(pointwise("expand", flat, self.ratio * size)))
        return drop(pointwise("contract", hidden, size)).reshape(h.shape)
