"""A fitted model as a function that runs with JAX alone."""

import os
from pathlib import Path

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.errors import TsjaxError
from tsjax.files import write_atomically
from tsjax.forecasting.fitted import Fitted
from tsjax.training.batch import Batch
from tsjax.training.steps import predict


def export(fitted: Fitted, path: str | os.PathLike[str]) -> None:
    """Write the forecast function, weights and scaler included, for CPU, CUDA and TPU.

    `jax.export.deserialize(content).call(x)` takes float32 `[batch, lookback, channels]` in the
    data's own units, for any batch size, and gives `[batch, horizon, channels]`. A NaN is filled
    with the value before it. A model that reads the calendar takes `[batch, lookback, features]`
    as a second argument.
    """
    file = Path(path).expanduser()
    if file.exists():
        raise TsjaxError(f"{file} already exists. Choose another name, or delete it first.")
    setup = fitted.setup
    mean, scale = np.array([setup.scaler.mean, setup.scaler.scale], np.float32)

    def forecast(x: Array, calendar: Array | None = None) -> Array:
        steps = jnp.arange(setup.lookback)[:, None]
        latest = jax.lax.cummax(jnp.where(jnp.isfinite(x), steps, 0), axis=1)
        filled = jnp.take_along_axis((x - mean) / scale, latest, axis=1)
        filled = jnp.where(jnp.isfinite(filled), filled, 0)
        variables = jax.tree.map(jnp.asarray, fitted.variables)
        return predict(fitted.model, variables, Batch(filled, filled, calendar)) * scale + mean

    (batch,) = jax.export.symbolic_shape("batch")
    widths = [len(names) for names in (setup.columns, setup.calendar) if names]
    shapes = [jax.ShapeDtypeStruct((batch, setup.lookback, n), jnp.float32) for n in widths]
    exported = jax.export.export(jax.jit(forecast), platforms=("cpu", "cuda", "tpu"))(*shapes)
    write_atomically(file, bytes(exported.serialize()))
