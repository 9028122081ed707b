"""Running any Optax optimiser, whatever it asks for beside gradients, and reading its rate."""

import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import optax
from jax import Array

from tsjax.errors import TsjaxError, cause_of

# The batch's mean loss and its gradients, as a function of the weights.
Objective = Callable[[Any], tuple[Array, Any]]
_LINE_SEARCHES = (optax.ScaleByZoomLinesearchState, optax.ScaleByBacktrackingLinesearchState)


class _Ahead(NamedTuple):
    """`optax.lookahead` wants a second set of weights, which are kept with its state here."""

    state: optax.LookaheadState
    fast: Any


class _Key(NamedTuple):
    """A random key in an optimiser's state, as the plain array that hosts and checkpoints take."""

    data: Array


def check_optimizer(optimizer: optax.GradientTransformation, params: Any) -> None:
    """Refuse what cannot take a step on weights of these shapes."""

    def step(params: Any) -> Any:
        state, value = initial_state(optimizer, params), jnp.zeros(())
        return updated(optimizer, params, state, value, params, lambda moved: (value, moved))[0]

    try:
        chex.assert_trees_all_equal_shapes(jax.eval_shape(step, params), params)
    except Exception as error:  # It is the user's code, and may raise anything.
        raise TsjaxError(
            f"The optimizer cannot take a step ({cause_of(error)}). Give an Optax "
            "transformation, such as optax.adam(1e-3), that works on a whole batch's gradients."
        ) from error


def initial_state(optimizer: optax.GradientTransformation, params: Any) -> Any:
    if _looks_ahead(optimizer):
        return _Ahead(optimizer.init(optax.LookaheadParams.init_synced(params)), params)
    return jax.tree.map(_stored, optimizer.init(params))


def point_of_gradient(params: Any, state: Any) -> Any:
    """The weights at which the optimiser wants its gradient."""
    return state.fast if isinstance(state, _Ahead) else params


def point_of_forecast(params: Any, state: Any) -> Any:
    """The weights that the optimiser means to be used."""
    if isinstance(state, optax.contrib.ScheduleFreeState):
        return optax.contrib.schedule_free_eval_params(state, params)
    return params


def updated(
    optimizer: optax.GradientTransformation,
    params: Any,
    state: Any,
    value: Array,
    gradients: Any,
    objective: Objective,
) -> tuple[Any, Any]:
    """The next weights and state. What the optimiser does not ask for is never computed."""
    if isinstance(state, _Ahead):
        both = optax.LookaheadParams(state.fast, params)
        updates, inner = optimizer.update(gradients, state.state, both)
        both = optax.apply_updates(both, updates)
        return both.slow, _Ahead(inner, both.fast)

    @jax.custom_jvp  # The objective has summed its gradients over the devices already.
    def value_fn(params: Any) -> Array:
        return objective(params)[0]

    @value_fn.defjvp
    def slope(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        value, gradients = objective(*primals)
        return value, optax.tree.vdot(gradients, *tangents)

    offered = {"value": value, "grad": gradients, "value_fn": value_fn}
    if not _searches_a_line(state):  # A line search would pass any others on to `value_fn`.
        offered |= {"obj_fn": value_fn, "grad_fn": lambda params, _: objective(params)[1]}
    if isinstance(optimizer, optax.MultiSteps):
        optimizer = optax.GradientTransformationExtraArgs(optimizer.init, optimizer.update)
    optimizer = optax.with_extra_args_support(optimizer)
    for update, _ in _chained(optimizer.update, state):
        if not (takes := inspect.getfullargspec(update)).varkw:
            offered = {name: offered[name] for name in offered if name in takes.kwonlyargs}
    live = jax.tree.map(_live, state, is_leaf=_is_key)
    updates, after = optimizer.update(gradients, live, params, **offered)
    if any(map(_is_key, jax.tree.leaves(state, is_leaf=_is_key))):
        after = jax.tree.map(_stored, after)
    return optax.apply_updates(params, updates), after


def _is_key(part: Any) -> bool:
    return isinstance(part, _Key)


def _stored(leaf: Any) -> Any:
    typed = isinstance(leaf, Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
    return _Key(jax.random.key_data(leaf)) if typed else leaf


def _live(part: Any) -> Any:
    return jax.random.wrap_key_data(part.data) if _is_key(part) else part


def learning_rate(optimizer: optax.GradientTransformation, state: Any) -> float | None:
    """The rate of the step that led to `state`, or None if the optimiser has no single one.

    It is the product of a chain's plain factors: rates, schedules, cuts on a plateau and a line
    search's step. One of them turns the gradient downhill, and without that one it is unknown.
    """
    rate = math.prod(_factor(*link) for link in _chained(optimizer.update, state))
    # A bare -1 only turns a step whose size was set elsewhere, as Polyak's is.
    only_turns = rate == -1 and not _searches_a_line(state)
    return -rate if math.copysign(1, rate) < 0 and not only_turns else None


def _factor(update: Callable, state: Any) -> float:
    held = _enclosed(update)
    held = _enclosed(held["tx"].update) if "tx" in held else held  # `with_extra_args_support`
    if "learning_rate" in getattr(state, "hyperparams", ()):
        return -float(state.hyperparams["learning_rate"])
    if isinstance(state, optax.ScaleByScheduleState) and "step_size_fn" in held:
        return float(held["step_size_fn"](state.count - 1))
    if isinstance(state, optax.EmptyState) and set(held) == {"step_size"}:
        return float(held["step_size"])
    if isinstance(state, optax.contrib.ReduceLROnPlateauState):
        return float(state.scale)
    if isinstance(state, _LINE_SEARCHES):
        return float(state.learning_rate)
    return 1.0


def _chained(update: Callable, state: Any) -> Iterator[tuple[Callable, Any]]:
    """Each link of an `optax.chain`, with its state. Optax keeps the links only in a closure."""
    links = _enclosed(update).get("update_fns")
    if links is None or type(state) is not tuple:
        yield update, state
        return
    for link, its_state in zip(links, state, strict=True):
        yield from _chained(link, its_state)


def _enclosed(function: Callable) -> dict[str, Any]:
    return dict(inspect.getclosurevars(function).nonlocals) if inspect.isfunction(function) else {}


def _searches_a_line(state: Any) -> bool:
    parts = jax.tree.leaves(state, is_leaf=lambda part: isinstance(part, _LINE_SEARCHES))
    return any(isinstance(part, _LINE_SEARCHES) for part in parts)


def _looks_ahead(optimizer: optax.GradientTransformation) -> bool:
    return getattr(optimizer.update, "__qualname__", "").startswith("lookahead.")
