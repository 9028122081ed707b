"""The gated deformable convolution of ACNet (Eq. 9-11), after Dai et al., ICCV 2017.

Feature maps are `[maps, batch, height, width]`: there are too few maps to vectorise along.
"""

import functools
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array
from jaxtyping import Float

from tsjax.layers.basic import fan_in_uniform, mix

Maps: TypeAlias = Float[Array, "maps batch height width"]

_TAPS = np.array([(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1)])


def deformable_convolution(
    maps: Maps,
    offsets: Float[Array, "2 9 batch height width"],
    kernel: Float[Array, "9 maps outputs"],
) -> Maps:
    """A 3 x 3 convolution whose taps are moved by (down, right) `offsets` (Eq. 9).

    Samples are bilinear, and zero outside the plane.
    """
    count, batch, height, width = maps.shape
    grid = np.indices((height, width))[:, None, None] + _TAPS.T[:, :, None, None, None]
    # Two cells beyond the edge every corner is padding, so farther samples may stop there.
    row = jnp.clip(grid[0] + offsets[0], -2, height)
    column = jnp.clip(grid[1] + offsets[1], -2, width)
    top, left = jnp.floor(row), jnp.floor(column)
    down, right = row - top, column - left

    stride = width + 4
    plane = jnp.arange(batch)[:, None, None] * (height + 4)
    corner = (plane + top.astype(jnp.int32) + 2) * stride + left.astype(jnp.int32) + 2
    corner, down, right = (each.reshape(9, -1) for each in (corner.astype(jnp.uint32), down, right))
    cells = jnp.pad(maps, ((0, 0), (0, 0), (2, 2), (2, 2))).reshape(count, -1)

    def add_map(total: Array, each: tuple[Array, Array]) -> tuple[Array, None]:
        plane, weights = each
        square = (0, 1, stride, stride + 1)
        a, b, c, d = (plane[shift:].at[corner].get(mode="promise_in_bounds") for shift in square)
        samples = (1 - down) * (a + right * (b - a)) + down * (c + right * (d - c))
        return total + weights @ samples, None

    # Unrolled, XLA would work the positions out again for every value that it looks up.
    zeros = jnp.zeros((kernel.shape[-1], corner.shape[1]))
    total, _ = jax.lax.scan(add_map, zeros, (cells, kernel.transpose(1, 2, 0)))
    return total.reshape(-1, batch, height, width)


@jax.custom_jvp
def nearby_deformable_convolution(maps: Maps, offsets: Array, kernel: Array) -> Maps:
    """`deformable_convolution` for offsets within one cell, without look-ups.

    Such a sample is a weighted sum of nine shifted copies of the plane, which vectorises.
    """
    _, _, height, width = maps.shape
    padded = jnp.pad(maps, ((0, 0), (0, 0), (2, 2), (2, 2)))

    def between(before: Array, at: Array, after: Array, offset: Array) -> Array:
        return at + jnp.abs(offset) * (jnp.where(offset < 0, before, after) - at)

    def sample(top: int, left: int, down: Array, right: Array) -> Array:
        rows = (padded[:, :, top + r : top + r + height] for r in range(3))
        cells = ([row[..., left + c : left + c + width] for c in range(3)] for row in rows)
        before, at, after = (between(a, b, c, right) for a, b, c in cells)
        return between(before, at, after, down)

    samples = [sample(r, c, *offsets[:, tap]) for tap, (r, c) in enumerate(_TAPS + 1)]
    return mix(jnp.concatenate(samples), kernel.reshape(-1, kernel.shape[-1]))


# The gradient of so many shifts is slower than that of the look-ups.
nearby_deformable_convolution.defjvp(functools.partial(jax.jvp, deformable_convolution))


class GatedDeformableConv(nn.Module):
    """`maps + linear(sigmoid(conv(maps)) * deformable convolution(maps))`.

    The offsets start at zero, and are sown as `intermediates/offsets`.

    Attributes:
        nearby: Let a tap move by one cell at most, which makes a forecast far cheaper.
    """

    nearby: bool = False

    @nn.compact
    def __call__(self, maps: Maps) -> Maps:
        count, _, height, width = maps.shape
        padded = jnp.pad(maps, ((0, 0), (0, 0), (1, 1), (1, 1)))
        around = jnp.concatenate([padded[..., r : r + height, c : c + width] for r, c in _TAPS + 1])
        uniform = fan_in_uniform(9 * count)

        shift = _Mixing(9 * count, 18, nn.initializers.zeros, name="shift")()
        gate = _Mixing(9 * count, count, uniform, name="gate")()
        # Both read the same neighbours, so they are one product.
        both = (jnp.concatenate(pair, -1) for pair in zip(shift, gate, strict=True))
        offsets, openness = jnp.split(_mixed(around, *both), [18])
        offsets = offsets.reshape(2, 9, *maps.shape[1:])
        offsets = jnp.clip(offsets, -1, 1) if self.nearby else offsets
        self.sow("intermediates", "offsets", offsets)
        kernel = self.param("kernel", uniform, (9, count, count))
        convolve = nearby_deformable_convolution if self.nearby else deformable_convolution
        gated = jax.nn.sigmoid(openness) * convolve(maps, offsets, kernel)  # Eq. 10
        linear = _Mixing(count, count, nn.initializers.normal(0.1), name="mix")()
        return maps + _mixed(gated, *linear)  # Eq. 11


class _Mixing(nn.Module):
    """The kernel and bias of a dense layer over the maps."""

    inputs: int
    outputs: int
    kernel_init: nn.initializers.Initializer

    @nn.compact
    def __call__(self) -> tuple[Array, Array]:
        kernel = self.param("kernel", self.kernel_init, (self.inputs, self.outputs))
        return kernel, self.param("bias", nn.initializers.zeros, (self.outputs,))


def _mixed(maps: Maps, kernel: Array, bias: Array) -> Maps:
    return mix(maps, kernel) + bias[:, None, None, None]
