"""Ridge regression from sums over blocks of rows, so that memory does not grow with the rows."""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.errors import TsjaxError, warn
from tsjax.kernels.basic import triangular_gram
from tsjax.kernels.forms import fast_form

# TPUs would otherwise multiply in bfloat16, which the normal equations do not survive.
_matmul = functools.partial(jnp.matmul, precision="highest")
# Left alone, `lstsq` cuts singular values by the matrix's size. This is float32's noise.
_RCOND = 1e-7


class Moments(NamedTuple):
    """`features.T @ features` and `features.T @ targets`. Those of blocks of rows add up."""

    gram: Array
    cross: Array


def moments(features: Array, targets: Array) -> Moments:
    """The moments of `[..., rows, features]` and `[..., rows, outputs]`."""
    return Moments(_gram(features), _matmul(features.swapaxes(-1, -2), targets))


@fast_form(triangular_gram)
def _gram(features: Array) -> Array:
    return _matmul(features.swapaxes(-1, -2), features)


def on_host(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit` for the host's CPU, whatever the default device. Results are NumPy arrays.

    On a TPU, an SVD or `eigh` of a few hundred rows takes minutes to compile, and moments are
    small enough to move. Called inside another traced program, it stays part of that one.
    """
    compiled = jax.jit(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
            return compiled(*arguments)
        with jax.default_device(_host()):
            return jax.device_get(compiled(*jax.device_get(arguments)))

    return call


def _host() -> Any:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        warn(
            "JAX_PLATFORMS leaves out the CPU, so least squares is solved on the accelerator, "
            "where it may take minutes to compile. Add the CPU, as in JAX_PLATFORMS=tpu,cpu."
        )
        return jax.local_devices()[0]


def solve(total: Moments, penalty: Array | float) -> Array:
    """The kernel that minimises `|features @ kernel - targets|^2 + penalty * |kernel|^2`."""
    gram = total.gram + penalty * jnp.eye(len(total.gram))
    # A unit diagonal keeps features of different scales from costing precision.
    diagonal = jnp.diagonal(gram)
    scale = jax.lax.rsqrt(jnp.where(diagonal > 0, diagonal, 1))[:, None]
    gram, cross = scale * gram * scale.T, scale * total.cross
    kernel = jnp.linalg.lstsq(gram, cross, rcond=_RCOND)[0]
    # Under a large penalty the singular values are nearly equal, and LAPACK's SVD may give up.
    return scale * jax.lax.cond(
        jnp.isfinite(kernel).all(),
        lambda: kernel,
        lambda: jax.scipy.linalg.solve(gram, cross, assume_a="pos"),
    )


_solve_on_host = on_host(solve)


def solve_definite(total: Moments, penalty: Array | float) -> Array:
    """`solve` by Cholesky, for use inside a step: it compiles and runs quickly on any device.

    It needs a penalty well above rounding.
    """
    gram = total.gram + jnp.where(penalty > 0, penalty, 1) * jnp.eye(len(total.gram))
    return jax.scipy.linalg.solve(gram, total.cross, assume_a="pos")


def held_out_errors(training: Moments, held_out: Moments, penalties: Array) -> Array:
    """Each penalty's squared error on held-out rows, less a constant, from one decomposition."""
    eigenvalues, basis = jnp.linalg.eigh(training.gram)
    cross, held_cross = _matmul(basis.T, training.cross), _matmul(basis.T, held_out.cross)
    held_gram = _matmul(basis.T, _matmul(held_out.gram, basis))
    shrink = 1 / (jnp.maximum(eigenvalues, 0) + penalties[:, None] + 1e-20)
    quadratic = (_matmul(shrink, held_gram * _matmul(cross, cross.T)) * shrink).sum(1)
    return quadratic - 2 * _matmul(shrink, (cross * held_cross).sum(1))


def least_squares(blocks: Iterable[tuple[Array, Array]], penalty: float = 0.0) -> Array:
    """Solve `min |X @ kernel - Y|^2 + penalty * |kernel|^2` from blocks of rows of X and Y.

    Only `X.T @ X` and `X.T @ Y` are kept, and `jnp.linalg.lstsq` solves them on the host's CPU.
    That squares the condition number: in float32, centre the features, and give a penalty if they
    are nearly collinear. Solve outside `grad`, and on a TPU outside `jit` too.

    Args:
        blocks: Pairs `([rows, features], [rows, outputs])`, from a list or a generator.
        penalty: The ridge penalty, in the units of `X.T @ X`.

    >>> import jax.numpy as jnp, tsjax
    >>> x = jnp.array([[1.0, 0], [0, 1], [1, 1], [1, -1]])
    >>> y = x @ jnp.array([[2.0], [-3]])
    >>> kernel = tsjax.least_squares([(x[:2], y[:2]), (x[2:], y[2:])])
    >>> [round(float(weight), 3) for weight in kernel.ravel()]
    [2.0, -3.0]
    """
    total = add_up(moments(features, targets) for features, targets in blocks)
    return jnp.asarray(_solve_on_host(total, penalty))


def add_up(parts: Iterable[Moments]) -> Moments:
    total = None
    for part in parts:
        total = part if total is None else jax.tree.map(operator.add, total, part)
    if total is None:
        raise TsjaxError("There are no rows to solve for. Give at least one block.")
    return total
