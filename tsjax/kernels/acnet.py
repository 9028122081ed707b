"""Fast forms of ACNet. `models/papers/acnet.py` has the equations.

Feature maps are `[maps, batch, height, width]`: there are too few maps to vectorise along.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array

from tsjax.kernels.basic import mix
from tsjax.kernels.forms import cpu_only, in_use

_TAPS = np.array([(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1)])


@cpu_only
def counted_median(sizes: Array) -> Array:
    """The median of non-negative values, by counting ranks: XLA sorts short rows slowly."""
    count = sizes.shape[-1]
    ranks = sum((sizes[..., j, None] < sizes).astype(sizes.dtype) for j in range(count))
    middle = [
        jnp.where(ranks <= rank, sizes, 0).max(-1, keepdims=True)
        for rank in {(count - 1) // 2, count // 2}
    ]
    return (middle[0] + middle[-1]) / 2


@cpu_only
def gated_by_products(layer: nn.Module, maps: Array) -> Array:
    """The gated deformable convolution, from matrix products and flat look-ups."""
    weights = layer.variables["params"]
    height, width = maps.shape[2:]
    padded = jnp.pad(maps, ((0, 0), (0, 0), (1, 1), (1, 1)))
    around = jnp.concatenate([padded[..., r : r + height, c : c + width] for r, c in _TAPS + 1])
    # The offsets and the gate read the same neighbours, so they are one product.
    both = jax.tree.map(lambda *pair: jnp.concatenate(pair, -1), weights["shift"], weights["gate"])
    offsets, openness = jnp.split(_mixed(around, **both), [18])
    offsets = offsets.reshape(2, 9, *maps.shape[1:])
    sample = _looked_up
    if layer.nearby:
        offsets = jnp.clip(offsets, -1, 1)
        sample = _shifted_forward if in_use("shifted_copies") else sample
    sampled = sample(maps, offsets, weights["kernel"])
    return maps + _mixed(jax.nn.sigmoid(openness) * sampled, **weights["mix"])


def _mixed(maps: Array, kernel: Array, bias: Array) -> Array:
    return mix(maps, kernel) + bias[:, None, None, None]


def _looked_up(maps: Array, offsets: Array, kernel: Array) -> Array:
    """Eq. 9, with each sample's place worked out once for all the maps."""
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
    corner, down, right = (part.reshape(9, -1) for part in (corner.astype(jnp.uint32), down, right))
    cells = jnp.pad(maps, ((0, 0), (0, 0), (2, 2), (2, 2))).reshape(count, -1)

    def add_map(total: Array, one_map: tuple[Array, Array]) -> tuple[Array, None]:
        plane, weights = one_map
        square = (0, 1, stride, stride + 1)
        a, b, c, d = (plane[shift:].at[corner].get(mode="promise_in_bounds") for shift in square)
        samples = (1 - down) * (a + right * (b - a)) + down * (c + right * (d - c))
        return total + weights @ samples, None

    # Unrolled, XLA would work the positions out again for every value that it looks up.
    zeros = jnp.zeros((kernel.shape[-1], corner.shape[1]))
    total, _ = jax.lax.scan(add_map, zeros, (cells, kernel.transpose(1, 2, 0)))
    return total.reshape(-1, batch, height, width)


def shifted_copies(maps: Array, offsets: Array, kernel: Array, nearby: bool = True) -> Array:
    """Eq. 9 for offsets within one cell, without look-ups.

    Such a sample is a weighted sum of nine shifted copies of the plane, which vectorises. Its
    gradient needs no scatter-add, which is slow on a GPU when indices repeat.
    """
    if not nearby:
        return NotImplemented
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


# On a CPU, the gradient of so many shifts is slower than that of the look-ups.
_shifted_forward = jax.custom_jvp(lambda *arguments: shifted_copies(*arguments))
_shifted_forward.defjvp(functools.partial(jax.jvp, _looked_up))
