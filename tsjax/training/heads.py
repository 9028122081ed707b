"""Solving the `SolvedHead` of any model that has one."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from flax.traverse_util import flatten_dict, unflatten_dict
from jax import Array
from jax.typing import ArrayLike

from tsjax.errors import TsjaxError
from tsjax.layers.solved_head import SolvedHead
from tsjax.training.batch import Batch, Layout, Table, split_batch, target_mask, transposed
from tsjax.training.feed import Feed, Measure
from tsjax.training.least_squares import Moments, add_up, moments, on_host, solve, solve_definite
from tsjax.training.penalties import PENALTIES, cross_validated, penalty_errors, stretches_of, unit
from tsjax.training.sizing import footprint
from tsjax.training.steps import MOMENTS, TrainState, Variables, predict, sum_over_devices

_GAP_BIAS = 0.005
_MOST_PASSES = 8
_PENALTY = 1e-3


def has_one_head(variables: Variables) -> bool:
    return [path[-1] for path in flatten_dict(variables.get("solved", {}))].count("kernel") == 1


def head_variables(variables: Variables) -> dict[str, Any]:
    """The `kernel` and `penalties` of a model's one solved head."""
    if not has_one_head(variables):
        raise TsjaxError("This needs a model with exactly one solved head: use acnet or ridge.")
    return {path[-1]: leaf for path, leaf in flatten_dict(variables["solved"]).items()}


def solve_head(
    model: nn.Module, variables: Variables, batches: Iterable[Batch], penalty: float = _PENALTY
) -> Variables:
    """New variables in which the model's `SolvedHead` minimises the forecast's squared error.

    A masked target is replaced by the forecast that `variables` give, so where single targets
    are missing, call it a few times.

    Args:
        model: A module that has a `SolvedHead`.
        variables: Its variables. They are left as they were.
        batches: Training windows, taken one batch at a time.
        penalty: The ridge penalty, as a share of the features' mean sum of squares.

    >>> import jax, jax.numpy as jnp, tsjax
    >>> waves = jnp.sin(jnp.arange(64 * 20.0)).reshape(64, 20, 1)
    >>> batch, model = tsjax.Batch(x=waves[:, :16], y=waves[:, 16:]), tsjax.Ridge(horizon=4)
    >>> variables = tsjax.solve_head(model, model.init(jax.random.key(0), batch.x), [batch])
    >>> bool(jnp.abs(model.apply(variables, batch.x) - batch.y).max() < 0.01)
    True
    """
    penalties = jnp.full_like(head_variables(variables)["penalties"], penalty)
    total = add_up(_jitted_moments(model, variables, batch) for batch in batches)
    return _with_head(variables, *map(jnp.asarray, _solve_on_host(total, None, penalties)))


def empty_moments(variables: Variables) -> dict[str, Array]:
    kernel = head_variables(variables)["kernel"]
    gram = jnp.zeros((*kernel.shape[:-1], kernel.shape[-2]))
    return Moments(gram, jnp.zeros_like(kernel))._asdict()


def solved_with(
    model: nn.Module, state: TrainState, batch: Batch, axis_name: str | None
) -> TrainState:
    """The state with one more batch among its moments, and its head solved from them."""
    variables = state.variables
    new = sum_over_devices(head_moments(model, variables, batch), axis_name)
    # Training moves the features, so a batch's weight grows with the square of its step.
    kept = jnp.square(1 - 1 / state.step) if jax.tree.leaves(state.params) else 1
    total = jax.tree.map(lambda old, new: kept * old + new, state.frozen[MOMENTS], new._asdict())
    penalties = jnp.full_like(head_variables(variables)["penalties"], _PENALTY)
    solution = _solve_kernel(Moments(**total), None, penalties, solver=solve_definite)
    return state._replace(frozen=_with_head(state.frozen, *solution) | {MOMENTS: total})


def fit_head(
    model: nn.Module,
    variables: Variables,
    feed: Feed,
    layout: Layout,
    training: np.ndarray,
    validation: np.ndarray | None,
    folds: int = 0,
    shared: bool = False,
) -> Variables:
    """Solve on the training windows, with the penalties that validation likes or those stored.

    The devices sum the moments, and the host's CPU solves them.
    With `folds`, so many stretches of the training windows judge the shared penalty as well.
    With `shared`, a head for each channel is left at the solution that the channels share.
    """
    size = footprint(model, feed.example(layout))[0]
    slices = size.solving_slices(feed.devices)
    shared &= head_variables(variables)["kernel"].ndim == 3  # One head needs only one program.
    measure = Measure(_sliced_moments, (model, slices, shared))
    batch = slices * size.scoring_batch(feed.devices)
    stretches = stretches_of(training, 0 if validation is None else folds, layout.horizon)
    solved_before = head_variables(variables)["kernel"].any()
    for _ in range(max(_passes(feed.table, training, layout.horizon) - solved_before, 1)):
        sums = functools.partial(feed.total, measure, variables, layout=layout, batch=batch)
        total, fold_errors = cross_validated(map(sums, stretches))
        held_out = None if validation is None else sums(validation)
        old = head_variables(variables)
        kernel, penalties = _solve_on_host(total, held_out, old["penalties"], fold_errors)
        kernel = np.broadcast_to(kernel, old["kernel"].shape).copy()
        penalties = np.append(penalties, old["penalties"][len(penalties) :])
        variables = _with_head(variables, kernel, penalties)
    return variables


def _passes(table: Table, origins: np.ndarray, horizon: int) -> int:
    """How often to solve. Each pass replaces missing targets by the forecasts of the one before.

    That converges to the masked solution without a Gram matrix for each horizon step, and the
    bias shrinks by the share of such targets in every pass.
    """
    if table.observed is None:
        return 1
    ends = origins + (
        np.minimum(table.ragged.left[0, origins], horizon) if table.ragged else horizon
    )
    present = counted = 0
    for channel in table.observed:
        running = np.insert(np.cumsum(channel), 0, 0)
        targets = running[ends] - running[origins]
        present += int(targets.sum())
        counted += horizon * int((targets > 0).sum())
    if present == counted:
        return 1
    return min(math.ceil(math.log(_GAP_BIAS, 1 - present / counted)), _MOST_PASSES)


def head_moments(model: nn.Module, variables: Variables, batch: Batch) -> Moments:
    """The moments of the head's problem, in which an error is the error of the forecast."""
    return _sliced_moments(model, 1, False, variables, batch)


def _sliced_moments(
    model: nn.Module, slices: int, shared: bool, variables: Variables, batch: Batch
) -> Moments:
    """Features are cheapest in slices that stay in the cache, and their products all at once."""

    def rows_of(part: Batch) -> tuple[Array, Array]:
        return _head_rows(model, variables, transposed(part))

    if slices == 1:
        rows = _head_rows(model, variables, batch)
    else:
        rows = jax.lax.map(rows_of, transposed(split_batch(batch, slices)))
    if head_variables(variables)["kernel"].ndim == 3 and not shared:
        return moments(*(side.reshape(-1, *side.shape[-2:]).swapaxes(0, 1) for side in rows))
    return moments(*(side.reshape(-1, side.shape[-1]) for side in rows))


def _head_rows(model: nn.Module, variables: Variables, batch: Batch) -> tuple[Array, Array]:
    """The head's inputs and targets, each `[batch, channels, size]`."""
    kernel = head_variables(variables)["kernel"]
    offset, scale, features = _linearise(model, variables, batch)
    mask = target_mask(batch)
    features = jnp.where(mask.any(-1, keepdims=True), scale * features, 0)
    stand_in = jnp.zeros(())
    if batch.mask is not None and jnp.shape(batch.mask)[-2:-1] not in ((), (1,)):
        pattern = "bck,ckh->bch" if kernel.ndim == 3 else "bck,kh->bch"
        stand_in = jnp.einsum(pattern, features, kernel, precision="highest")
    return features, jnp.where(mask, batch.y.swapaxes(1, 2) - offset, stand_in)


_jitted_moments = jax.jit(head_moments, static_argnums=0)


def _linearise(model: nn.Module, variables: Variables, batch: Batch) -> tuple[Array, Array, Array]:
    """Rows `offset`, `scale` and `features` of `forecast = offset + scale * head(features)`.

    They are read off by differentiation, so the head may sit inside any wrapper.
    """

    def forecast_given(output: Array) -> tuple[Array, Array]:
        seen = []

        def replace_head(method: Callable, args: tuple, kwargs: dict, context: Any) -> Array:
            if not isinstance(context.module, SolvedHead) or context.method_name != "_product":
                return method(*args, **kwargs)
            seen.append(args[0])
            return jnp.full((*args[0].shape[:-1], context.module.horizon), output)

        with nn.intercept_methods(replace_head):
            return predict(model, variables, batch).swapaxes(1, 2), seen[0]

    offset, scale, features = jax.jvp(forecast_given, (0.0,), (1.0,), has_aux=True)
    return offset, scale[..., :1], features.reshape(*offset.shape[:2], -1)


def _solve_kernel(
    total: Moments,
    held_out: Moments | None,
    penalties: Array,
    fold_errors: ArrayLike = 0.0,
    solver: Callable[[Moments, Array], Array] = solve,
) -> tuple[Array, Array]:
    """The kernel and its penalties: the best on `held_out` or, without that, those given."""

    def ridge(
        total: Moments, held_out: Moments | None, penalty: Array, errors: ArrayLike = 0.0
    ) -> tuple[Array, Array]:
        """Independent problems along the first axis, under one relative penalty."""
        if held_out is not None:
            errors += jax.lax.map(lambda pair: penalty_errors(*pair), (total, held_out)).sum(0)
            penalty = jnp.asarray(PENALTIES)[jnp.nan_to_num(errors, nan=jnp.inf).argmin()]
        return jax.lax.map(lambda one: solver(one, unit(one) * penalty), total), penalty

    per_channel = total.gram.ndim == 3
    pooled, held_pooled = jax.tree.map(
        lambda a: (a.sum(0) if per_channel else a)[None], (total, held_out)
    )
    (shared,), penalty = ridge(pooled, held_pooled, penalties[0], fold_errors)
    if not per_channel:
        return shared, penalty[None]

    def residual(sums: Moments) -> Moments:
        return Moments(sums.gram, sums.cross - jnp.matmul(sums.gram, shared, precision="highest"))

    own, own_penalty = ridge(residual(total), held_out and residual(held_out), penalties[1])
    return shared + own, jnp.stack([penalty, own_penalty])


_solve_on_host = on_host(_solve_kernel)


def _with_head(variables: Variables, kernel: ArrayLike, penalties: ArrayLike) -> Variables:
    new = {"kernel": kernel, "penalties": penalties}
    solved = {path: new[path[-1]] for path in flatten_dict(variables["solved"])}
    return {**variables, "solved": unflatten_dict(solved)}
