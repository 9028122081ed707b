"""The public training step, for a loop of one's own. It trains the weights and solves any head."""

import functools
from typing import Any

import jax
import optax
from flax import linen as nn
from jax import Array

from tsjax.training.batch import Batch
from tsjax.training.devices import AXIS, pmapped
from tsjax.training.heads import empty_moments, has_one_head, solved_with
from tsjax.training.losses import Loss
from tsjax.training.steps import MOMENTS, TrainState, TrainStep, gradient_step, new_state


def init_state(
    model: nn.Module,
    optimizer: optax.GradientTransformation,
    key: Array,
    batch: Batch,
    *,
    solve: bool = True,
) -> TrainState:
    """A fresh state for windows shaped like those of `batch`.

    Args:
        model: Any module that is called as `(x, calendar, train=...)`.
        optimizer: Any Optax transformation.
        key: A JAX random key, for the weights and for dropout.
        batch: An example batch.
        solve: Have every step solve the model's `SolvedHead`, if it has one, on the batches so
            far. If false, the steps leave the head as it is, and you call `solve_head`.
    """
    # One program, since each of a model's operations would otherwise be compiled on its own.
    state = jax.jit(functools.partial(new_state, model, optimizer))(key, batch)
    if solve and has_one_head(state.frozen):
        return state._replace(frozen={**state.frozen, MOMENTS: empty_moments(state.frozen)})
    return state


def make_train_step(
    model: nn.Module,
    optimizer: optax.GradientTransformation,
    *,
    loss: Loss = "mse",
    average: float = 0.0,
    precision: str = "float32",
    microbatch: int | None = None,
    axis_name: str | None = None,
) -> TrainStep:
    """Build `step(state, batch) -> (state, loss)`, a pure function to `jit`, `scan` or `vmap`.

    It updates the weights and any batch statistics, and then solves a `SolvedHead` again.

    Args:
        model: Any module that is called as `(x, calendar, train=...)`.
        optimizer: Any Optax transformation.
        loss: `mse`, `mae`, `huber`, `pinball` for a model that gives quantiles, or a function
            `(forecast, y)` that gives the error of each value. It is averaged over the targets
            that the mask counts.
        average: Decay of the moving average of the weights; 0 turns it off.
        precision: `bfloat16` rounds the inputs of matrix products. Weights and norms stay float32.
        microbatch: Add up gradients over slices of so many windows, which stay in a CPU's cache.
            A `BatchNorm` then normalises each slice on its own.
        axis_name: The device axis that the batch is spread over, under `pmap` or `shard_map`.

    >>> import jax, jax.numpy as jnp, optax, tsjax
    >>> model, optimizer = tsjax.TimeLinear(horizon=4), optax.adam(1e-2)
    >>> waves = jnp.sin(jnp.arange(8 * 20.0)).reshape(8, 20, 1)
    >>> batch = tsjax.Batch(x=waves[:, :16], y=waves[:, 16:])
    >>> state = tsjax.init_state(model, optimizer, jax.random.key(0), batch)
    >>> step = jax.jit(tsjax.make_train_step(model, optimizer))
    >>> state, before = step(state, batch)
    >>> state, after = step(state, batch)
    >>> bool(after < before)
    True
    """
    descend = gradient_step(model, optimizer, loss, average, precision, microbatch, axis_name)

    def step(state: TrainState, batch: Batch) -> tuple[TrainState, Array]:
        state, error = descend(state, batch)
        if MOMENTS in state.frozen:
            state = solved_with(model, state, batch, axis_name)
        return state, error

    return step


def make_pmapped_step(
    model: nn.Module, optimizer: optax.GradientTransformation, **options: Any
) -> TrainStep:
    """`make_train_step` under `jax.pmap`, with the same options, arguments and results.

    The state needs no replicating. The batch is split over this host's devices, and padded with
    masked windows if it does not divide.

    Args:
        model: Any module that is called as `(x, calendar, train=...)`.
        optimizer: Any Optax transformation.
        options: Keywords of `make_train_step`, such as `loss`.
    """
    return pmapped(make_train_step(model, optimizer, axis_name=AXIS, **options))
