"""Fast forms of the layers and steps that every model uses."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array

from tsjax.kernels.forms import cpu_only

EPSILON = 1e-5
_LEAST_SPLIT = 256


def project(x: Array, kernel: Array | np.ndarray) -> Array:
    """`x @ kernel` as one two-dimensional product, whose gradient needs no transposed copy."""
    rows = x.reshape(math.prod(x.shape[:-1]), x.shape[-1])
    return (rows @ kernel).reshape(*x.shape[:-1], kernel.shape[-1])


def mix(x: Array, kernel: Array) -> Array:
    """`project` along the first axis, for features that are too few to vectorise along."""
    return (kernel.T @ x.reshape(len(x), -1)).reshape(kernel.shape[-1], *x.shape[1:])


@cpu_only
def flat_dense(layer: nn.Module, x: Array) -> Array:
    weights = layer.variables["params"]
    return project(x, weights["kernel"]) + weights["bias"]


@cpu_only
def closed_form_norm(layer: nn.Module, x: Array) -> Array:
    weights, size = layer.variables["params"], x.shape[layer.axis]
    if layer.axis == -1:  # As plain rows: broadcasting over several axes is slower.
        rows = standardise(x.reshape(-1, size), -1)
        return (rows * weights["scale"] + weights["bias"]).reshape(x.shape)
    shape = (size,) + (1,) * (x.ndim - 1 - layer.axis % x.ndim)
    scale, bias = weights["scale"].reshape(shape), weights["bias"].reshape(shape)
    return standardise(x, layer.axis) * scale + bias


def standardise(x: Array, axis: int) -> Array:
    """Zero mean and unit variance along one axis."""
    return _standardise(x, axis)[0]


def mean(x: Array, axis: int) -> Array:
    """XLA's reductions are slow along a short last axis, where a product is not."""
    size = x.shape[axis]
    if axis % x.ndim == x.ndim - 1:
        return jnp.dot(x, jnp.full(size, 1 / size, x.dtype), precision="highest")[..., None]
    return x.mean(axis, keepdims=True)


def for_each(x: Array, batch: int) -> Array:
    """Copies of `x` along a new first axis. Their gradients are added up as by `batch_sum`."""
    copies = jnp.dot(jnp.ones((batch, 1), x.dtype), x.reshape(1, -1), precision="highest")
    return copies.reshape(batch, *x.shape)


def batch_sum(x: Array) -> Array:
    """`x.sum(0)` as a product. With several threads, XLA's own sum over a few large rows crawls."""
    ones = jnp.ones(len(x), x.dtype)
    return jnp.dot(ones, x.reshape(len(x), -1), precision="highest").reshape(x.shape[1:])


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _standardise(x: Array, axis: int) -> tuple[Array, Array]:
    centred = x - mean(x, axis)
    factor = jax.lax.rsqrt(mean(jnp.square(centred), axis) + EPSILON)
    return centred * factor, factor


@_standardise.defjvp
def _standardise_jvp(axis: int, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """The derivative in closed form takes fewer passes over the data than autodiff's."""
    (y, factor), (dx,) = _standardise(primals[0], axis), tangents
    along = mean(y * dx, axis)
    return (y, factor), (factor * (dx - mean(dx, axis) - y * along), -factor * factor * along)


@cpu_only
def hashed_dropout(key: Array, rate: float, first: Array | int, windows: int, size: int) -> Array:
    """Which values to keep, from a keyed hash of each one's place in the whole batch.

    The hash is MurmurHash3's finaliser. It is far cheaper than Threefry and fuses into its
    consumer, so no mask is ever stored. It is good enough for dropout, and for nothing secret.
    """
    stride, offset = jax.random.key_data(key)[-2:]  # Flax has hashed them from the seed.
    stride |= 1
    offset += jnp.uint32(first) * np.uint32(size) * stride
    bits = jnp.arange(windows * size, dtype=jnp.uint32) * stride + offset
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return (bits >= np.uint32(rate * 2**32)).reshape(windows, size)


@cpu_only
def triangular_gram(features: Array) -> Array:
    """`features.T @ features` is symmetric, so the blocks below its diagonal are only mirrored."""
    size = features.shape[-1]
    if size < _LEAST_SPLIT:
        return NotImplemented
    left, right = jnp.split(features, [size // 2], -1)
    corner = left.swapaxes(-1, -2) @ right
    first, last = (
        triangular_gram(half) if size >= 2 * _LEAST_SPLIT else half.swapaxes(-1, -2) @ half
        for half in (left, right)
    )
    return jnp.block([[first, corner], [corner.swapaxes(-1, -2), last]])
