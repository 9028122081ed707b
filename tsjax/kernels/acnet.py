"""Fast forms of ACNet. `models/papers/acnet.py` has the equations.

Feature maps are `[maps, batch, height, width]`: there are too few maps to vectorise along.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array

from tsjax.kernels.basic import mix
from tsjax.kernels.forms import cpu_only, in_use
from tsjax.kernels.planes import REACH, TAPS, Planes, neighbours, sampled

_STRIP_CELLS, _LEAST_ROWS = 2**12, 32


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
    """The gated deformable convolution, from matrix products of shifted copies."""
    weights = layer.variables["params"]
    # The offsets and the gate read the same neighbours, so they are one product.
    both = jax.tree.map(lambda *pair: jnp.concatenate(pair, -1), weights["shift"], weights["gate"])

    def convolve(maps: Array) -> Array:
        planes = Planes(*maps.shape[1:])
        cells = planes.flattened(maps)
        offsets, openness = jnp.split(_mixed(neighbours(planes, cells), **both), [18])
        offsets = jnp.clip(offsets, -1, 1) if layer.nearby else offsets
        if layer.nearby and in_use("shifted_copies"):
            deformed = sampled(planes, cells, offsets, weights["kernel"])
        else:
            offsets = planes.restored(offsets).reshape(2, 9, *maps.shape[1:])
            deformed = planes.flattened(_looked_up(maps, offsets, weights["kernel"]))
        return maps + planes.restored(_mixed(jax.nn.sigmoid(openness) * deformed, **weights["mix"]))

    return _in_strips(convolve, maps) if layer.nearby else convolve(maps)


def _in_strips(convolve: Callable[[Array], Array], maps: Array) -> Array:
    """A tall plane as strips that stay in the cache, each with the rows that its taps can reach."""
    count, batch, height, width = maps.shape
    strips = min(height * width // _STRIP_CELLS, height // _LEAST_ROWS)
    if strips < 2:
        return convolve(maps)
    rows = -(-height // strips)
    padded = jnp.pad(maps, ((0, 0), (0, 0), (REACH, strips * rows - height + REACH), (0, 0)))

    cut = padded[:, :, np.arange(strips)[:, None] * rows + np.arange(rows + 2 * REACH)]
    # For the gradient, working a strip out again is quicker than fetching it from memory.
    done = jax.lax.map(jax.checkpoint(convolve), jnp.moveaxis(cut, 2, 0))
    done = jnp.moveaxis(done[:, :, :, REACH:-REACH], 0, 2)
    return done.reshape(count, batch, -1, width)[:, :, :height]


def _mixed(cells: Array, kernel: Array, bias: Array) -> Array:
    return mix(cells, kernel) + bias[:, None]


def _looked_up(maps: Array, offsets: Array, kernel: Array) -> Array:
    """Eq. 9, with each sample's place worked out once for all the maps."""
    count, batch, height, width = maps.shape
    grid = np.indices((height, width))[:, None, None] + np.transpose(TAPS)[:, :, None, None, None]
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
    planes = Planes(*maps.shape[1:])
    offsets = planes.flattened(offsets.reshape(18, *maps.shape[1:]))
    return planes.restored(sampled(planes, planes.flattened(maps), offsets, kernel))
