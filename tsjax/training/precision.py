"""Matrix products in bfloat16, on any device and for any model."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

from tsjax.kernels.forms import for_a_cpu


def in_bfloat16(function: Callable) -> Callable:
    """`function` with the operands of its products cast to bfloat16, and their sums in float32.

    XLA's dot algorithm for this is refused by older GPUs and ignored by CPUs, while casts work
    everywhere. They are put into the traced program, so that they reach any module and its
    gradient. A product that asks for a precision of its own keeps it.
    """

    def rounded(*arguments: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = core.jaxpr_as_fun(_with_casts(traced))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return rounded


def _with_casts(part: Any) -> Any:
    """A program, or a parameter of an operation that may hold programs, with the casts put in."""
    if isinstance(part, core.Jaxpr):
        return part.replace(eqns=[_cast_operands(equation) for equation in part.eqns])
    if isinstance(part, core.ClosedJaxpr):
        return part.replace(jaxpr=_with_casts(part.jaxpr))
    return tuple(map(_with_casts, part)) if type(part) is tuple else part


def _cast_operands(equation: core.JaxprEqn) -> core.JaxprEqn:
    params = equation.params
    operands: list[Any] = [variable.aval for variable in equation.invars]
    if equation.primitive not in (jax.lax.dot_general_p, jax.lax.conv_general_dilated_p):
        return equation.replace(params={name: _with_casts(part) for name, part in params.items()})
    asked = params["precision"] not in (None, (jax.lax.Precision.DEFAULT,) * 2)
    if asked or any(operand.dtype != jnp.float32 for operand in operands):
        return equation

    def product(left: Array, right: Array) -> Array:
        left, right = jnp.bfloat16(left), jnp.bfloat16(right)
        if equation.primitive is jax.lax.dot_general_p and for_a_cpu():
            return _untransposed_product(left, right, params["dimension_numbers"])
        options = params | {"preferred_element_type": jnp.dtype("float32")}
        return equation.primitive.bind(left, right, **options)

    (call,) = jax.make_jaxpr(jax.jit(product))(*operands).eqns
    return equation.replace(primitive=call.primitive, params=call.params)


def _untransposed_product(left: Array, right: Array, dimensions: Any) -> Array:
    """`dot_general` as rows times columns, fenced so that XLA folds no transposition into it.

    On a CPU, XLA has no bfloat16 kernel for some transposed products, and fails as it runs them.
    """

    def matrices(array: Array, summed: tuple, batch: tuple, rows: bool) -> tuple[Array, list[int]]:
        free = [axis for axis in range(array.ndim) if axis not in (*summed, *batch)]
        groups = (batch, free, summed) if rows else (batch, summed, free)
        sizes = [math.prod(array.shape[axis] for axis in group) for group in groups]
        arranged = array.transpose([axis for group in groups for axis in group])
        return arranged.reshape(sizes if batch else sizes[1:]), [array.shape[a] for a in free]

    summed, batch = dimensions
    rows, row_sizes = matrices(left, summed[0], batch[0], rows=True)
    columns, column_sizes = matrices(right, summed[1], batch[1], rows=False)
    fence = jax.lax.optimization_barrier
    result = fence(jnp.matmul(*fence((rows, columns)), preferred_element_type=jnp.float32))
    return result.reshape([left.shape[axis] for axis in batch[0]] + row_sizes + column_sizes)
