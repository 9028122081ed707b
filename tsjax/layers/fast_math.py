"""Element-wise functions that cost more than the matrix products if taken from the library."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# Taylor coefficients of sin(pi r) / r and cos(pi r) in r^2: within 1e-7 for |r| <= 1/2.
_SINE = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(6)]
_COSINE = [(-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(7)]


def _horner(coefficients: list[float], x: Array) -> Array:
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * x
    return total + coefficients[0]


def sin_cos_pi(x: Array) -> tuple[Array, Array]:
    """`sin(pi x)` and `cos(pi x)` as short polynomials, which vectorise on a CPU."""
    whole = jnp.floor(x + 0.5)
    rest = x - whole
    sign = 1 - 2 * (whole - 2 * jnp.floor(whole / 2))
    return sign * rest * _horner(_SINE, rest * rest), sign * _horner(_COSINE, rest * rest)


def gelu(x: Array) -> Array:
    """The exact GELU. `jax.nn.gelu` goes through `erfc`, which is slower than `erf`."""
    return 0.5 * x * (1 + jax.lax.erf(x * math.sqrt(0.5)))


def random_bytes(key: Array, shape: tuple[int, ...]) -> Array:
    """Uniform integers in [0, 256): a keyed hash of each element's position.

    The hash is MurmurHash3's finaliser. It is far cheaper than Threefry and fuses into its
    consumer, so no mask is ever stored. It is good enough for dropout, and for nothing secret.
    """
    stride, offset = jax.random.key_data(key)[-2:]  # Flax has hashed them from the seed.
    bits = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape) * (stride | 1) + offset
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits >> 24
