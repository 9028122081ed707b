"""Convolutions over planes that are laid end to end, so that every shift is a plain slice.

Autodiff would turn each slice into a padded copy. So both operations here give their gradient by
hand, as slices again, and JAX transposes that for the forward mode.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

TAPS = list(itertools.product((-1, 0, 1), repeat=2))  # Down and right.
REACH = 2  # A tap's own step, and an offset of one cell.


class Planes(NamedTuple):
    """A batch of planes as one line of cells: row by row, with zeros between the windows.

    XLA joins arrays much faster than it pads one, so it is never shown that a part is all zeros.
    """

    batch: int
    height: int
    width: int

    def flattened(self, maps: Array) -> Array:
        """From `[maps, batch, height, width]` to `[maps, cells]`."""
        gaps = jnp.zeros((len(maps), self.height, self.batch, REACH), maps.dtype)
        gaps = jax.lax.optimization_barrier(gaps)
        return jnp.concatenate([maps.swapaxes(1, 2), gaps], -1).reshape(len(maps), -1)

    def restored(self, cells: Array) -> Array:
        rows = cells.reshape(len(cells), self.height, self.batch, -1)
        return rows[..., : self.width].swapaxes(1, 2)

    def framed(self, cells: Array) -> Array:
        """With as many copies of the last gap, before and after them, as a shift can reach."""
        zeros = jnp.broadcast_to(cells[:, -1:], (len(cells), self._start(0, 0)))
        return jnp.concatenate([zeros, cells, zeros], -1)

    def shifted(self, framed: Array, down: int, right: int) -> Array:
        """For each cell, the one so far down and to the right of it."""
        start, cells = self._start(down, right), framed.shape[-1] - 2 * self._start(0, 0)
        return jax.lax.slice_in_dim(framed, start, start + cells, axis=-1)

    def _start(self, down: int, right: int) -> int:
        return (REACH + down) * self.batch * (self.width + REACH) + REACH + right


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def neighbours(planes: Planes, cells: Array) -> Array:
    """What each tap of a 3 x 3 kernel reads, `[taps * maps, cells]`."""
    framed = planes.framed(cells)
    return jnp.concatenate([planes.shifted(framed, *tap) for tap in TAPS])


@neighbours.defjvp
def _neighbours_jvp(planes: Planes, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    def pull(gradient: Array) -> tuple[Array]:
        parts = zip(jnp.split(planes.framed(gradient), len(TAPS)), TAPS, strict=True)
        return (jnp.asarray(sum(planes.shifted(part, -r, -c) for part, (r, c) in parts)),)

    result = neighbours(planes, *primals)
    return result, jax.linear_transpose(pull, result)(tuple(tangents))[0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def sampled(planes: Planes, cells: Array, offsets: Array, kernel: Array) -> Array:
    """The deformable convolution, for `offsets` `[2 * taps, cells]` within one cell."""
    return kernel.reshape(-1, kernel.shape[-1]).T @ _samples(planes, cells, offsets)


@sampled.defjvp
def _sampled_jvp(planes: Planes, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    cells, offsets, kernel = primals
    weights, samples = kernel.reshape(-1, kernel.shape[-1]), _samples(planes, cells, offsets)

    def pull(gradient: Array) -> tuple[Array, Array, Array]:
        by_tap = jnp.split(weights @ planes.framed(gradient), len(TAPS))
        return (
            _spread(planes, by_tap, planes.framed(offsets)),
            _along_slopes(planes, by_tap, planes.framed(cells), offsets),
            (samples @ gradient.T).reshape(kernel.shape),
        )

    result = weights.T @ samples
    return result, jax.linear_transpose(pull, result)(tuple(tangents))[0]


def _samples(planes: Planes, cells: Array, offsets: Array) -> Array:
    framed = planes.framed(cells)
    return jnp.concatenate([_bilinear(planes, framed, offsets, tap) for tap in range(len(TAPS))])


@jax.jit
def _between(before: Array, at: Array, after: Array, offset: Array) -> Array:
    return at + jnp.abs(offset) * (jnp.where(offset < 0, before, after) - at)


@jax.jit
def _slope(before: Array, at: Array, after: Array, offset: Array) -> Array:
    return jnp.where(offset < 0, at - before, after - at)


def _bilinear(
    planes: Planes,
    framed: Array,
    offsets: Array,
    tap: int,
    downwards: Callable[..., Array] = _between,
    across: Callable[..., Array] = _between,
) -> Array:
    """One tap's samples or, with `_slope` for a direction, their derivative in it."""
    (top, left), down, right = TAPS[tap], offsets[tap], offsets[len(TAPS) + tap]
    rows = ([planes.shifted(framed, top + r, left + c) for c in (-1, 0, 1)] for r in (-1, 0, 1))
    return downwards(*(across(*row, right) for row in rows), down)


def _along_slopes(planes: Planes, by_tap: list[Array], framed: Array, offsets: Array) -> Array:
    """The offsets' gradient, from that of each tap's samples."""
    products = (
        planes.shifted(gradient, 0, 0) * _bilinear(planes, framed, offsets, tap, *direction)
        for direction in ((_slope, _between), (_between, _slope))
        for tap, gradient in enumerate(by_tap)
    )
    return jnp.concatenate([sum(jnp.split(product, len(product))) for product in products])


def _spread(planes: Planes, by_tap: list[Array], offsets: Array) -> Array:
    """The cells' gradient: each takes its share of the samples that were drawn around it."""

    def shares(offset: Array) -> dict[int, Array]:
        return {-1: jnp.maximum(-offset, 0), 0: 1 - jnp.abs(offset), 1: jnp.maximum(offset, 0)}

    def of_tap(tap: int) -> Array:
        (top, left), down, right = TAPS[tap], shares(offsets[tap]), shares(offsets[len(TAPS) + tap])

        def term(r: int, c: int) -> Array:
            parts = (down[r], right[c], by_tap[tap])
            a, b, gradient = (planes.shifted(part, -top - r, -left - c) for part in parts)
            return a * b * gradient

        return jnp.asarray(sum(term(r, c) for r, c in TAPS))

    # A product adds the taps up, since XLA would fuse a sum into one loop too large to vectorise.
    adding = np.tile(np.eye(len(by_tap[0]), dtype=offsets.dtype), len(TAPS))
    return adding @ jnp.concatenate([of_tap(tap) for tap in range(len(TAPS))])
