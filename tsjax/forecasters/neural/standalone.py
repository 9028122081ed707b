"""A module's forecast from raw windows, in JAX alone, as an exported function makes it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array

from tsjax.forecasters.neural.window_scaling import recent_span, variability
from tsjax.forecasters.setup import Setup
from tsjax.models.wrappers.blend import Blend
from tsjax.training.batch import Batch, Context, PanelBatch
from tsjax.training.steps import Variables, predict_distribution


def outputs(
    model: nn.Module,
    variables: Variables,
    setup: Setup,
    x: Array,
    calendar: Array | None,
    inputs: Array | None,
) -> list[Array]:
    """The point forecast, the deciles and the recent variability, each `[batch, channels, ...]`.

    Args:
        x: Standardised `[batch, lookback, channels]`, with NaN where a value is missing.
        inputs: Encoded `[batch, channels, lookback + horizon, features]`.
    """
    (size, lookback, channels), span = x.shape, recent_span(setup)
    observed, filled = jnp.isfinite(x), _filled(x, setup)
    batch: Any = Batch(filled, jnp.zeros((size, setup.horizon, channels)), calendar)
    seen, named = None, {}
    if not setup.by_row:
        batch, seen = _one_series_a_window(setup, batch, observed, inputs), observed.sum(1)
        if isinstance(model, Blend):
            named["series"] = jnp.tile(jnp.arange(channels), size)[:, None]
    forecast = predict_distribution(model, jax.tree.map(jnp.asarray, variables), batch, **named)
    gaps = (~observed & (observed.cumsum(1) > 0))[:, -span:].mean(1)
    spread = variability(filled.swapaxes(1, 2)[..., -span:], gaps, seen, lookback)
    parts = forecast.point, forecast.deciles
    return [*(part.reshape(size, channels, *part.shape[2:]) for part in parts), spread]


def _filled(x: Array, setup: Setup) -> Array:
    """With its gaps filled as in `Windows.cells`."""
    observed, rows, season = jnp.isfinite(x), jnp.arange(x.shape[1])[:, None], setup.gap_season
    first = 0 if setup.by_row else observed.argmax(1, keepdims=True)
    latest = jax.lax.cummax(jnp.where(observed, rows, first), axis=1)
    depth = rows - latest - 1
    alike = latest + 1 - season + depth % season
    repeats = (depth >= season // 8) & (alike >= 0)
    repeats &= jnp.take_along_axis(observed, alike.clip(0), 1)
    return jnp.take_along_axis(jnp.where(observed, x, 0), jnp.where(repeats, alike, latest), 1)


def _one_series_a_window(
    setup: Setup, batch: Batch, observed: Array, inputs: Array | None
) -> PanelBatch:
    size, lookback, channels = batch.x.shape

    def apart(array: Any) -> Array:
        """From `[batch, channels, ...]`, or what broadcasts to it, to a row for each channel."""
        array = jnp.broadcast_to(array, (size, channels, *array.shape[2:]))
        return array.reshape(size * channels, *array.shape[2:])

    if inputs is not None:
        reach = np.array([f.shift if f.role == "past" else np.inf for f in setup.features])
        unknown = np.arange(inputs.shape[2])[:, None] >= lookback + reach
        inputs = apart(jnp.where(unknown, jnp.nan, inputs))
    x, y, observed = (apart(a.swapaxes(1, 2)[..., None]) for a in (batch.x, batch.y, observed))
    zero = apart(setup.scaler.standardise(np.zeros(1)).astype(np.float32)[None, :, None, None])
    calendar = None if batch.calendar is None else apart(batch.calendar[:, None])
    return PanelBatch(x, y, calendar, None, Context(observed, zero, inputs))
