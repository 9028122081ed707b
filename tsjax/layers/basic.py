"""Dense layers, norms and dropout, with the PyTorch defaults that the papers rely on."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array
from jax.nn.initializers import Initializer

from tsjax.layers.fast_math import random_bytes

EPSILON = 1e-5


def fan_in_uniform(fan_in: int) -> Initializer:
    """Uniform in +-1/sqrt(fan_in): how PyTorch starts kernels and biases alike."""
    bound = 1 / math.sqrt(max(fan_in, 1))

    def init(key: Array, shape: tuple[int, ...], dtype: type = jnp.float32) -> Array:
        return jax.random.uniform(key, shape, dtype, -bound, bound)

    return init  # type: ignore[return-value]


def project(x: Array, kernel: Array | np.ndarray) -> Array:
    """`x @ kernel` as one two-dimensional product, whose gradient needs no transposed copy."""
    rows = x.reshape(math.prod(x.shape[:-1]), x.shape[-1])
    return (rows @ kernel).reshape(*x.shape[:-1], kernel.shape[-1])


def mix(x: Array, kernel: Array) -> Array:
    """`project` along the first axis, for features that are too few to vectorise along."""
    return (kernel.T @ x.reshape(len(x), -1)).reshape(kernel.shape[-1], *x.shape[1:])


class Weights(nn.Module):
    """A dense layer's kernel and bias, unapplied, so that the caller can fold them."""

    inputs: int
    outputs: int

    @nn.compact
    def __call__(self) -> tuple[Array, Array]:
        init = fan_in_uniform(self.inputs)
        kernel = self.param("kernel", init, (self.inputs, self.outputs))
        return kernel, self.param("bias", init, (self.outputs,))


class Dense(nn.Module):
    """`x @ kernel + bias` over the last axis."""

    features: int
    zero_start: bool = False

    @nn.compact
    def __call__(self, x: Array) -> Array:
        init = nn.initializers.zeros if self.zero_start else fan_in_uniform(x.shape[-1])
        kernel = self.param("kernel", init, (x.shape[-1], self.features))
        return project(x, kernel) + self.param("bias", init, (self.features,))


def standardise(x: Array, axis: int = -1) -> Array:
    """Zero mean and unit variance along one axis."""
    return _standardise(x, axis)[0]


def _mean(x: Array, axis: int) -> Array:
    """XLA's reductions are slow along a short last axis, where a product is not."""
    size = x.shape[axis]
    if axis % x.ndim == x.ndim - 1:
        return jnp.dot(x, jnp.full(size, 1 / size, x.dtype), precision="highest")[..., None]
    return x.mean(axis, keepdims=True)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _standardise(x: Array, axis: int) -> tuple[Array, Array]:
    centred = x - _mean(x, axis)
    factor = jax.lax.rsqrt(_mean(jnp.square(centred), axis) + EPSILON)
    return centred * factor, factor


@_standardise.defjvp
def _standardise_jvp(axis: int, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """The derivative in closed form takes fewer passes over the data than autodiff's."""
    (y, factor), (dx,) = _standardise(primals[0], axis), tangents
    along = _mean(y * dx, axis)
    return (y, factor), (factor * (dx - _mean(dx, axis) - y * along), -factor * factor * along)


class LayerNorm(nn.Module):
    """Layer normalisation along one axis, with a learned scale and bias."""

    axis: int = -1

    @nn.compact
    def __call__(self, x: Array) -> Array:
        size = x.shape[self.axis]
        scale = self.param("scale", nn.initializers.ones, (size,))
        bias = self.param("bias", nn.initializers.zeros, (size,))
        if self.axis == -1:  # As plain rows: broadcasting over several axes is slower.
            return (standardise(x.reshape(-1, size)) * scale + bias).reshape(x.shape)
        shape = (size,) + (1,) * (x.ndim - 1 - self.axis % x.ndim)
        return standardise(x, self.axis) * scale.reshape(shape) + bias.reshape(shape)


class Dropout(nn.Module):
    """Dropout from eight random bits an element, so the rate is rounded to a 256th."""

    rate: float

    @nn.compact
    def __call__(self, x: Array, *, train: bool) -> Array:
        dropped = min(round(self.rate * 256), 255)
        if not train or dropped == 0:
            return x
        keep = random_bytes(self.make_rng("dropout"), x.shape) >= dropped
        return jnp.where(keep, x * (256 / (256 - dropped)), 0)
