"""The training state, and the pure steps that advance and score it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import chex
import jax
import jax.numpy as jnp
import optax
from flax import linen as nn
from jax import Array
from jax.flatten_util import ravel_pytree

from tsjax.errors import TsjaxError, choose
from tsjax.kernels.basic import batch_sum
from tsjax.kernels.timester import REPEATS, repeating
from tsjax.models.distribution import Distribution
from tsjax.models.spec import spec_of
from tsjax.training import dropout, optimizers, statistics
from tsjax.training.batch import (
    Batch,
    keywords,
    split_batch,
    target_count,
    target_errors,
    target_mask,
    transposed,
)
from tsjax.training.losses import Loss, check_loss, summed_loss
from tsjax.training.precision import in_bfloat16

Variables: TypeAlias = dict[str, Any]

# Float32 is asked for by name: left alone, TPUs multiply in bfloat16 and GPUs in TF32.
PRECISIONS = {"float32": "highest", "bfloat16": "default"}
MOMENTS = "moments"  # Among the frozen variables: the sums from which each step solves a head.
_UNCHANGING = ("solved", "constants", REPEATS, MOMENTS)  # No forward pass writes to these.


class TrainState(NamedTuple):
    """Everything that training changes or needs, as one pytree.

    Attributes:
        step: Steps taken.
        key: Raw key data. Each step's key is folded from it and `step`, so it never changes.
        params: What the optimiser trains.
        average: A moving average of `params`; equal to them when averaging is off.
        frozen: The model's other collections, such as batch statistics or a solved head.
        opt_state: The optimiser's state.
    """

    step: Array
    key: Array
    params: Any
    average: Any
    frozen: Variables
    opt_state: Any

    @property
    def variables(self) -> Variables:
        """What to forecast with."""
        others = {name: tree for name, tree in self.frozen.items() if name != MOMENTS}
        return {"params": self.average, **others}


TrainStep: TypeAlias = Callable[[TrainState, Batch], tuple[TrainState, Array]]


def new_state(
    model: nn.Module, optimizer: optax.GradientTransformation, key: Array, batch: Batch
) -> TrainState:
    init_key, steps_key = jax.random.split(key)
    made = model.init(init_key, batch.x, batch.calendar, **keywords(model, batch))
    frozen = statistics.without_sown(made)
    params = frozen.pop("params", {})
    step = jnp.zeros((), jnp.int32)
    opt_state = optimizers.initial_state(optimizer, params)
    return TrainState(step, jax.random.key_data(steps_key), params, params, frozen, opt_state)


def step_key(state: TrainState) -> Array:
    """The key of the step that `state` takes next."""
    return jax.random.fold_in(jax.random.wrap_key_data(state.key), state.step)


def gradient_step(
    model: nn.Module,
    optimizer: optax.GradientTransformation,
    loss: Loss,
    average: float,
    precision: str,
    microbatch: int | None,
    axis_name: str | None,
) -> TrainStep:
    """`make_train_step`, which describes the arguments, without the solve."""
    check_loss(loss)
    products = choose("precision", precision, PRECISIONS)
    if loss == "pinball" and not spec_of(model).quantiles:
        raise TsjaxError("The pinball loss needs quantiles. Wrap the model in tsjax.QuantileHead.")

    def step(state: TrainState, batch: Batch) -> tuple[TrainState, Array]:
        check_batch(batch)
        slices = math.ceil(len(batch.x) / (microbatch or len(batch.x)))
        mine = len(batch.x) * jax.lax.axis_index(axis_name) if axis_name else 0
        key = step_key(state)
        mutable = {name: tree for name, tree in state.frozen.items() if name not in _UNCHANGING}

        def part_loss(params: Any, part: Batch, index: Array | int) -> tuple[Array, Any]:
            first = mine + index * len(part.x)  # The place of the part in the whole batch.
            rngs = {"dropout": jax.random.fold_in(key, first), dropout.STREAM: key}
            variables = {"params": params, **state.frozen}
            method = "distribution" if loss == "pinball" else None
            with (
                nn.intercept_methods(dropout.by_window(first, len(part.x))),
                nn.intercept_methods(statistics.across_devices(axis_name)),
                repeating(part.calendar, variables.pop(REPEATS, None)),
            ):
                forecast, after = apply(
                    model, variables, part, method, train=True, rngs=rngs, mutable=list(mutable)
                )
            return summed_loss(loss, forecast, part), statistics.changes(mutable, after)

        function = jax.value_and_grad(part_loss, has_aux=True)
        function = in_bfloat16(function) if precision == "bfloat16" else function

        def mean_loss(params: Any) -> tuple[Array, Any, statistics.Changes]:
            with jax.default_matmul_precision(products):
                zeros = jnp.zeros(()), statistics.no_changes(mutable)
                sums = _sum_over_slices(function, params, batch, slices, zeros)
            # Sums and counts, not means: devices may hold unequal numbers of real targets.
            totals = (*sums, target_count(batch))
            (total, changes), gradients, count = sum_over_devices(totals, axis_name)
            count = jnp.maximum(count, 1)
            return total / count, jax.tree.map(lambda part: part / count, gradients), changes

        before = state.params, state.opt_state
        value, gradients, changes = mean_loss(optimizers.point_of_gradient(*before))
        parts = slices * (jax.lax.axis_size(axis_name) if axis_name else 1)
        frozen = state.frozen | statistics.changed(mutable, changes, parts)
        params, opt_state = optimizers.updated(
            optimizer, *before, value, gradients, lambda params: mean_loss(params)[:2]
        )
        averaged = optimizers.point_of_forecast(params, opt_state)
        if average:
            # The early decay is short, or the random start would linger in the average.
            decay = jnp.minimum(average, (1 + state.step) / (10 + state.step))
            averaged = optax.incremental_update(averaged, state.average, 1 - decay)
        stepped = TrainState(state.step + 1, state.key, params, averaged, frozen, opt_state)
        return stepped, value

    return step


def eval_step(model: nn.Module, variables: Variables, batch: Batch) -> dict[str, Array]:
    """Masked sums over the batch, each `[channels, horizon]`: `squared`, `absolute` and `count`.

    Add them up over batches and divide at the end, so that no score depends on the batch size.

    Args:
        model: Any module that is called as `(x, calendar, train=...)`.
        variables: Its variables, such as `state.variables`.
        batch: The windows to score.
    """
    check_batch(batch)
    return error_sums(predict(model, variables, batch), batch)


def check_batch(batch: Batch) -> None:
    """Refuse windows and targets that would otherwise broadcast to a wrong loss."""
    try:
        chex.assert_rank([batch.x, batch.y], 3)
        chex.assert_equal_shape([batch.x, batch.y], dims=(0, 2))
    except AssertionError:
        raise TsjaxError(
            f"A batch has x as [batch, lookback, channels] and y as [batch, horizon, channels], "
            f"not {batch.x.shape} and {batch.y.shape}."
        ) from None


def apply(
    model: nn.Module, variables: Variables, batch: Batch, method: str | None = None, **options: Any
) -> Any:
    """Call a model on a batch, with the context that it reads."""
    options |= keywords(model, batch)
    return model.apply(variables, batch.x, batch.calendar, method=method, **options)


def predict(model: nn.Module, variables: Variables, batch: Batch) -> Array:
    """The forecast in full float32, on any device."""
    with jax.default_matmul_precision(PRECISIONS["float32"]):
        return apply(model, variables, batch)


def predict_distribution(
    model: nn.Module, variables: Variables, batch: Batch, **options: Any
) -> Distribution:
    """`predict` for any model as deciles. Those of a point forecast all lie on it."""
    if not spec_of(model).quantiles:
        point = predict(model, variables, batch).swapaxes(1, 2)
        return Distribution(jnp.broadcast_to(point[..., None], (*point.shape, 9)), point)
    with jax.default_matmul_precision(PRECISIONS["float32"]):
        return apply(model, variables, batch, "distribution", **options)


def error_sums(forecast: Array, batch: Batch) -> dict[str, Array]:
    chex.assert_equal_shape([forecast, batch.y])
    errors = target_errors(forecast, batch)
    return {
        "squared": batch_sum(jnp.square(errors)),
        "absolute": batch_sum(jnp.abs(errors)),
        "count": batch_sum(target_mask(batch).astype(jnp.float32)),
    }


def _sum_over_slices(function: Callable, params: Any, batch: Batch, slices: int, zeros: Any) -> Any:
    """The sums of values like `zeros` and of their gradients, over slices of the batch in order."""
    if slices == 1:
        return function(params, batch, 0)

    def add(sums: Any, part: tuple[Batch, Array]) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, sums, function(params, transposed(part[0]), part[1])), None

    parts = transposed(split_batch(batch, slices)), jnp.arange(slices)
    return jax.lax.scan(add, (zeros, jax.tree.map(jnp.zeros_like, params)), parts)[0]


def sum_over_devices(tree: Any, axis_name: str | None) -> Any:
    """One exchange for the whole tree, since each one makes every device wait."""
    if not axis_name or jax.lax.axis_size(axis_name) == 1:
        return tree
    flat, unravel = ravel_pytree(tree)
    return unravel(jax.lax.psum(flat, axis_name))
