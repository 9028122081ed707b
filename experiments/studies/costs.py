"""The size of a model, and the work and time of its forecasts."""

import time
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from flax import linen as nn

import tsjax
from experiments.runner import Run
from tsjax.forecasters.request import Request
from tsjax.pipeline.plan import plan

_BATCH = 32
_REPEATS = 20


def costs(runs: Iterable[Run]) -> pd.DataFrame:
    """For one window of all channels. The weights are random, since their values cost nothing."""
    return pd.DataFrame([_cost(run) for run in runs])


def _cost(run: Run) -> dict[str, object]:
    series = tsjax.load_dataset(run.dataset)
    forecaster, setup, *_ = plan(Request(run.model, horizon=run.horizon, preset=run.preset), series)
    model = forecaster.model
    assert model is not None
    random = np.random.default_rng(0)

    def draw(*shape: int) -> jax.Array:
        return jax.device_put(0.1 * random.standard_normal(shape, np.float32))

    x = draw(_BATCH, setup.lookback, len(series.columns))
    calendar = draw(_BATCH, setup.lookback, len(setup.calendar)) if setup.calendar else None
    shapes = jax.eval_shape(model.init, jax.random.key(0), x, calendar)
    variables = jax.tree.map(lambda leaf: draw(*leaf.shape), shapes)
    # Counted before compiling: the CPU's library calls hide their operations.
    lowered = jax.jit(model.apply).lower(variables, x, calendar)
    work: Any = lowered.cost_analysis()
    forecast = lowered.compile()
    seconds = []
    for _ in range(_REPEATS):
        started = time.process_time()
        jax.block_until_ready(forecast(variables, x, calendar))
        seconds.append(time.process_time() - started)
    return {
        "model": run.model,
        "lookback": setup.lookback,
        "trained": _trained(model, variables, x, calendar),
        "weights": sum(leaf.size for leaf in jax.tree.leaves(shapes)),
        "megaflops": work["flops"] / _BATCH / 1e6,
        "microseconds": np.median(seconds) / _BATCH * 1e6,
    }


def _trained(model: nn.Module, variables: Any, *inputs: Any) -> int:
    """The weights that a gradient reaches, which those of FeTS's frozen scorer are not."""

    def total(params: Any) -> jax.Array:
        return jnp.sum(jnp.asarray(model.apply({**variables, "params": params}, *inputs)))

    gradients = jax.jit(jax.grad(total))(variables["params"])
    return sum(leaf.size for leaf in jax.tree.leaves(gradients) if leaf.any())
