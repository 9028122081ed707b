"""What each model costs at each lookback, on 32 windows of all channels at horizon 96."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import tsjax
from benchmarks.speed_cases.jobs import planned_job
from experiments.designs import BACKBONES, LOOKBACKS, PAPERS
from tsjax.forecasters.request import Request
from tsjax.training.batch import Layout, gather
from tsjax.training.steps import predict

_BATCH, _TURNS = 32, 5


def costs(dataset: str) -> pd.DataFrame:
    series = tsjax.load_dataset(dataset)
    rows = [_cost(model, n, series) for model in (*PAPERS, *BACKBONES) for n in LOOKBACKS]
    return pd.DataFrame(rows)


def _cost(name: str, lookback: int, series: tsjax.Series) -> dict[str, object]:
    """The weights are random, since their values cost nothing."""
    preset = "paper" if name == "timelinear" else "fast"
    job, feed = planned_job(Request(name, lookback, 96, preset), series)
    batch = gather(feed.table, jnp.asarray(job.training[:_BATCH]), Layout(lookback, 96))
    shapes = jax.eval_shape(job.model.init, jax.random.key(0), batch.x, batch.calendar)
    random = np.random.default_rng(0)
    variables = jax.tree.map(lambda leaf: 0.1 * random.random(leaf.shape, np.float32), shapes)

    def error(params: Any, variables: Any, batch: tsjax.Batch) -> jax.Array:
        forecast = predict(job.model, variables | {"params": params}, batch)
        return jnp.square(forecast - batch.y).mean()

    arguments = jax.device_put((variables["params"], variables, batch))
    gradient = jax.jit(jax.grad(error)).lower(*arguments).compile()
    memory: Any = gradient.memory_analysis()
    # Counted before compiling: the CPU's library calls hide their operations.
    work: Any = jax.jit(error).lower(*arguments).cost_analysis()
    return {
        "model": name,
        "lookback": lookback,
        "weights": sum(leaf.size for leaf in jax.tree.leaves(shapes)),
        "megaflops": work["flops"] / _BATCH / 1e6,
        "milliseconds": 1e3 * _seconds(lambda: gradient(*arguments)),
        "megabytes": (memory.temp_size_in_bytes + memory.argument_size_in_bytes) / 1e6,
    }


def _seconds(work: Callable[[], object]) -> float:
    def once() -> float:
        started = time.process_time()
        jax.block_until_ready(work())
        return time.process_time() - started

    return statistics.median(once() for _ in range(_TURNS))
