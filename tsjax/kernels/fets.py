"""Fast forms of FeTS. `models/papers/fets.py` has the equations.

Every patch of the batch is one row of a matrix here: `e` is the paper's X_flat.
"""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array

from tsjax.kernels.basic import EPSILON, mean, standardise
from tsjax.kernels.forms import cpu_only, fast_form, for_a_cpu

Weights: TypeAlias = Mapping[str, Any]
# A sum of products `basis @ coefficients`, and a constant to add to it.
Terms: TypeAlias = tuple[list[tuple[Array, Array]], Array | float]

_CACHED_FEATURES, _LEAST_CHANNELS = 2**16, 32
_WIDE = 128  # From this width on, shifted copies beat a banded matrix.
# Taylor coefficients of sin(pi r) / r and cos(pi r) in r^2: within 1e-7 for |r| <= 1/2.
_SINE = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(6)]
_COSINE = [(-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(7)]


def fets_from_patches(model: nn.Module, patches: Array, train: bool) -> Array:
    """The whole network, with linear maps that follow one another folded into one.

    A CPU forecasts many channels a few at a time, so that their features stay in its cache.
    """
    batch, channels, count, _ = patches.shape
    groups = min(channels * count * model.width // _CACHED_FEATURES, channels // _LEAST_CHANNELS)
    if train or groups < 2 or not for_a_cpu():
        return _folded(model, patches, train)
    padded = jnp.pad(patches, ((0, 0), (0, -channels % groups), (0, 0), (0, 0)))
    parts = padded.reshape(batch * groups, 1, -1, *patches.shape[2:])
    forecast = jax.lax.map(lambda part: _folded(model, part, train), parts)
    return forecast.reshape(batch, -1, model.horizon)[:, :channels]


def _folded(model: nn.Module, patches: Array, train: bool) -> Array:
    weights = model.variables["params"]
    embed, adafe, norm, dsffn = (weights[name] for name in ("embed", "adafe", "norm", "dsffn"))
    shape = (-1, patches.shape[-2], model.width)
    flat = patches.reshape(-1, patches.shape[-1])
    e = flat @ embed["kernel"] + embed["bias"]
    polynomial = _polynomial_after_embedding(e, adafe["scorer"]["poly"], flat, embed)
    kept = _kept(e, adafe["scorer"], polynomial, model.train_scorer)
    y = _convolved_and_standardised(kept, adafe["taps"])

    # The norm's scale and bias move into the local branch's kernel, and behind the global mean.
    kernel, bias = dsffn["local"]["kernel"], dsffn["local"]["bias"]
    local = y @ (norm["scale"][:, None] * kernel) + (norm["bias"] @ kernel + bias)
    local = 0.5 * local * (1 + jax.lax.erf(local * math.sqrt(0.5)))  # GELU
    overall = y.reshape(shape).mean(1) * norm["scale"] + norm["bias"]
    # Eq. 12-14 have no activation between them: one product, and the global half once a series.
    fuse, out = dsffn["fuse"], dsffn["out"]
    from_local, from_overall = jnp.split(fuse["kernel"] @ out["kernel"], [local.shape[-1]])
    shared = overall @ from_overall + (fuse["bias"] @ out["kernel"] + out["bias"])
    u = (local @ from_local).reshape(shape) + shared[:, None]
    h = e.reshape(shape) + (nn.Dropout(model.dropout)(u, deterministic=False) if train else u)

    head = weights["head"]
    forecast = h.reshape(-1, len(head["kernel"])) @ head["kernel"] + head["bias"]
    forecast = forecast.reshape(*patches.shape[:2], model.horizon)
    return nn.Dropout(model.head_dropout)(forecast, deterministic=False) if train else forecast


def folded_adafe(layer: nn.Module, e: Array) -> Array:
    """AdaFE as a plug-in, where nothing is known of the layers around it."""
    weights, rows = layer.variables["params"], e.reshape(-1, e.shape[-1])
    polynomial = _polynomial(rows, weights["scorer"]["poly"])
    kept = _kept(rows, weights["scorer"], polynomial, layer.train_scorer)
    return (kept @ _banded(weights["taps"], e.shape[-1])).reshape(e.shape)


def _kept(e: Array, scorer: Weights, polynomial: Terms, train_scorer: bool) -> Array:
    """`e` times its mask (Eq. 2-8), given Eq. 5's terms of first and second degree."""
    cos, sin, interaction = scorer["cos"], scorer["sin"], scorer["interaction"]
    # The k = 0 terms are constants, and the second harmonics follow from the first.
    s, c = _sin_cos_pi(e)
    terms = [(c, cos[1]), (c * c, 2 * cos[2]), (s, sin[0]), (s * c, 2 * sin[1]), *polynomial[0]]
    constant = polynomial[1] + scorer["bias"] + (cos[0] + scorer["poly"][0] - cos[2]).sum(0)

    # Eq. 6 and the mean of Eq. 7 are linear, so they fold into the coefficients.
    fold = interaction["kernel"] - interaction["kernel"].mean(-1, keepdims=True)
    bases, kernels = [basis for basis, _ in terms], [kernel @ fold for _, kernel in terms]
    bias = constant @ fold + interaction["bias"] - interaction["bias"].mean()
    margin = _summed_products(bases, kernels) + bias
    mask = (margin >= 0).astype(e.dtype)
    if train_scorer:
        soft = jax.nn.sigmoid(margin)
        mask += soft - jax.lax.stop_gradient(soft)
    return e * mask


@jax.custom_jvp
def _summed_products(bases: list[Array], kernels: list[Array]) -> Array:
    return jnp.asarray(sum(map(jnp.matmul, bases, kernels)))


@_summed_products.defjvp
def _summed_products_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The kernels' gradients share one transposed copy of the result's, and take half the time."""
    (bases, kernels), (dbases, dkernels) = primals, tangents
    apart = jax.lax.optimization_barrier  # Or XLA would fold the transpositions away.
    columns = sum(apart(kernel.T) @ basis.T for basis, kernel in zip(bases, dkernels, strict=True))
    tangent = sum(map(jnp.matmul, dbases, kernels)) + apart(columns).T
    return _summed_products(bases, kernels), tangent


def _polynomial(e: Array, poly: Array) -> Terms:
    return [(e, poly[1]), (e * e, poly[2])], 0.0


def patch_polynomial(e: Array, poly: Array, patches: Array, embed: Weights) -> Terms:
    """`e` is linear in a patch, so its powers are polynomials of the patch, which is shorter."""
    kernel, bias = embed["kernel"], embed["bias"]
    steps, width = kernel.shape
    if steps >= width:
        return NotImplemented
    if steps * steps >= width:
        return [(patches, kernel @ poly[1]), (e * e, poly[2])], bias @ poly[1]
    pairs = (patches[:, :, None] * patches[:, None]).reshape(-1, steps * steps)
    linear = kernel @ poly[1] + 2 * (kernel * bias) @ poly[2]
    square = (kernel[:, None] * kernel).reshape(-1, width) @ poly[2]
    return [(patches, linear), (pairs, square)], bias @ poly[1] + (bias * bias) @ poly[2]


@fast_form(patch_polynomial)
def _polynomial_after_embedding(e: Array, poly: Array, patches: Array, embed: Weights) -> Terms:
    return _polynomial(e, poly)


@cpu_only
def shifted_taps(x: Array, taps: Array) -> Array:
    """A wide banded matrix is nearly all zeros, and shifted copies multiply none of them."""
    return standardise(_shifted(x, taps), -1) if x.shape[-1] >= _WIDE else NotImplemented


@fast_form(shifted_taps)
def _convolved_and_standardised(x: Array, taps: Array) -> Array:
    """Eq. 9 as a banded matrix, which takes off the norm's mean as well."""
    band = _banded(taps, x.shape[-1])
    centred = x @ (band - band.mean(-1, keepdims=True))
    return centred * jax.lax.rsqrt(mean(centred * centred, -1) + EPSILON)


def _banded(taps: Array, width: int) -> Array:
    """The matrix whose product is a zero-padded convolution with `taps`."""
    diagonals = (jnp.eye(width, k=len(taps) // 2 - j) for j in range(len(taps)))
    return jnp.stack([tap * diagonal for tap, diagonal in zip(taps, diagonals, strict=True)]).sum(0)


@jax.custom_jvp
def _shifted(x: Array, taps: Array) -> Array:
    padded = jnp.pad(x, ((0, 0), (len(taps) // 2,) * 2))
    return jnp.asarray(sum(tap * padded[:, j : j + x.shape[1]] for j, tap in enumerate(taps)))


@_shifted.defjvp
def _shifted_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Written so that its transpose pads once, and finds the taps' gradient by one product."""
    (x, taps), (dx, dtaps) = primals, tangents
    last, width = len(taps) - 1, x.shape[1]
    full: Any = sum(jnp.pad(tap * dx, ((0, 0), (last - j, j))) for j, tap in enumerate(taps))
    return _shifted(x, taps), full[:, last // 2 :][:, :width] + x @ _banded(dtaps, width)


@cpu_only
def polynomial_sines(x: Array) -> tuple[Array, Array]:
    """Short polynomials vectorise, and XLA's own sines do not."""
    return _polynomial_sines(x)


@jax.custom_jvp
def _polynomial_sines(x: Array) -> tuple[Array, Array]:
    whole = jnp.floor(x + 0.5)
    rest = x - whole
    sign = 1 - 2 * (whole - 2 * jnp.floor(whole / 2))
    return sign * rest * _horner(_SINE, rest * rest), sign * _horner(_COSINE, rest * rest)


@_polynomial_sines.defjvp
def _polynomial_sines_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """Each is the other's derivative, so the gradient evaluates no polynomial."""
    (sin, cos), turn = _polynomial_sines(*primals), jnp.pi * tangents[0]
    return (sin, cos), (cos * turn, -sin * turn)


@fast_form(polynomial_sines)
def _sin_cos_pi(x: Array) -> tuple[Array, Array]:
    return jnp.sin(jnp.pi * x), jnp.cos(jnp.pi * x)


def _horner(coefficients: list[float], x: Array) -> Array:
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * x
    return total + coefficients[0]
