"""The gated deformable convolution of ACNet (Eq. 9-11), after Dai et al., ICCV 2017.

Feature maps are `[maps, batch, height, width]`: there are too few maps to vectorise along.
"""

from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array
from jaxtyping import Float

from tsjax.layers.basic import fan_in_uniform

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


class GatedDeformableConv(nn.Module):
    """`maps + linear(sigmoid(conv(maps)) * deformable convolution(maps))`.

    The offsets start at zero, and are sown as `intermediates/offsets`.
    """

    @nn.compact
    def __call__(self, maps: Maps) -> Maps:
        count, _, height, width = maps.shape
        padded = jnp.pad(maps, ((0, 0), (0, 0), (1, 1), (1, 1)))
        around = jnp.concatenate([padded[..., r : r + height, c : c + width] for r, c in _TAPS + 1])
        uniform = fan_in_uniform(9 * count)

        offsets = _MixMaps(18, nn.initializers.zeros, name="shift")(around)
        offsets = offsets.reshape(2, 9, *maps.shape[1:])
        self.sow("intermediates", "offsets", offsets)
        gate = jax.nn.sigmoid(_MixMaps(count, uniform, name="gate")(around))
        kernel = self.param("kernel", uniform, (9, count, count))
        gated = gate * deformable_convolution(maps, offsets, kernel)  # Eq. 10
        return maps + _MixMaps(count, nn.initializers.normal(0.1), name="mix")(gated)  # Eq. 11


class _MixMaps(nn.Module):
    """A dense layer over the first axis."""

    outputs: int
    kernel_init: nn.initializers.Initializer

    @nn.compact
    def __call__(self, maps: Maps) -> Maps:
        kernel = self.param("kernel", self.kernel_init, (len(maps), self.outputs))
        bias = self.param("bias", nn.initializers.zeros, (self.outputs,))
        return jnp.tensordot(kernel.T, maps, 1) + bias[:, None, None, None]
