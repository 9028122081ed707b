"""A fitted model as a function that runs with JAX alone."""

import os
from pathlib import Path
from typing import Any

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.data.calendar import calendar_features
from tsjax.data.series import Series
from tsjax.errors import TsjaxError, warn
from tsjax.features.encoding import encode
from tsjax.files import write_atomically
from tsjax.forecasters.neural.window_scaling import recent_span, variability
from tsjax.forecasters.setup import Setup
from tsjax.kernels.forms import for_every_platform
from tsjax.models.spec import spec_of
from tsjax.models.wrappers.blend import Blend
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.history import to_forecast
from tsjax.probabilistic.calibration import banded
from tsjax.probabilistic.forecast import DECILES
from tsjax.probabilistic.levels import Floor, Levels, quantile_columns
from tsjax.training.batch import Batch, Context, PanelBatch
from tsjax.training.steps import predict_distribution


def export(
    fitted: Fitted,
    path: str | os.PathLike[str],
    *,
    quantiles: Levels = None,
    floor: Floor = "auto",
    cap: float | None = None,
) -> None:
    """Write the forecast function, weights and scaler included, for CPU, CUDA and TPU.

    `jax.export.deserialize(content).call(x)` takes float32 `[batch, lookback, channels]` in the
    data's own units, for any batch size, and gives `[batch, horizon, channels]`. A NaN is a missing
    value. A model that reads the calendar takes `[batch, lookback, features]` next, and one that
    was given inputs takes `[batch, channels, lookback + horizon, features]` last.
    `export_arguments` makes all three from a series.

    JAX promises to open the file in releases up to six months newer, or three weeks older, than
    the one that its `fun_name` records. For any other, export the saved run again there.

    Args:
        fitted: From `fit` or `load`.
        path: A new file.
        quantiles: Probabilities. The function then gives a pair: the forecast, and these quantiles
            in rising order as `[batch, horizon, channels, quantiles]`.
        floor: The least value to forecast, as for `forecast`.
        cap: The greatest.
    """
    file = Path(path).expanduser()
    if file.exists():
        raise TsjaxError(f"{file} already exists. Choose another name, or delete it first.")
    if fitted.model is None:
        raise TsjaxError(
            f"Only Flax modules can be exported, and this {fitted.setup.name} holds a forecaster "
            "of another kind. Keep it with tsjax.save, or fit a model without it."
        )
    setup, own = fitted.setup, spec_of(fitted.model).quantiles
    probabilities = np.array(list(quantile_columns(None, quantiles).values()))
    bands = fitted.calibration.factors(probabilities, own, np.arange(len(setup.columns)))
    options = fitted.options.updated(floor, cap)
    low, high = options.floor, np.inf if options.cap is None else options.cap
    unsigned = ~np.isin(setup.columns, setup.signed) & setup.zero_floor
    lowest = (
        np.where(unsigned, min(0, high), -np.inf) if low is None else np.full(len(unsigned), low)
    )
    mean, scale = setup.scaler.arrays.astype(np.float32)
    if setup.features and not takes_inputs(setup):
        message = "The export does not know the dates that stood out. Use --holidays to keep them."
        warn(message)

    def forecast(x: Array, *more: Array) -> Any:
        calendar, inputs = (
            more[0] if setup.calendar else None,
            more[-1] if takes_inputs(setup) else None,
        )
        batch = _batch(setup, (x - mean) / scale, calendar, inputs)
        variables = jax.tree.map(jnp.asarray, fitted.variables)
        series = jnp.tile(jnp.arange(len(mean)), x.shape[0])[:, None]
        named = {"series": series} if isinstance(fitted.model, Blend) and setup.ragged else {}
        found = predict_distribution(fitted.model, variables, batch, **named)
        seen = batch.context.observed.sum(1) if setup.ragged else None
        recent = batch.x.swapaxes(1, 2)[..., -recent_span(setup) :]
        known = jnp.isfinite(x.swapaxes(1, 2))
        gaps = (~known & (known.cumsum(-1) > 0))[..., -recent_span(setup) :].mean(-1)
        gaps = gaps.reshape(recent.shape[:-1])
        point, deciles, spread = (
            each.reshape(x.shape[0], len(mean), *each.shape[2:])
            for each in (
                found.point,
                found.deciles,
                variability(recent, gaps, seen, setup.lookback),
            )
        )
        ends = banded(bands, probabilities, point, spread, DECILES if own else None, deciles)
        values = jnp.concatenate([point[..., None], ends], -1)
        values = values.swapaxes(1, 2) * scale[:, None] + mean[:, None]
        values = jnp.clip(values, lowest.astype(np.float32)[:, None], high)
        return (values[..., 0], values[..., 1:]) if len(probabilities) else values[..., 0]

    (batch,) = jax.export.symbolic_shape("batch")
    shapes: list[tuple[int, ...]] = [
        (setup.lookback, len(names)) for names in (setup.columns, setup.calendar) if names
    ]
    shapes += [(len(mean), setup.lookback + setup.horizon, len(setup.features))] * takes_inputs(
        setup
    )
    arguments = [jax.ShapeDtypeStruct((batch, *shape), jnp.float32) for shape in shapes]
    function = for_every_platform(forecast)
    function.__name__ = f"forecast_from_jax_{jax.__version__}"  # The format has no other place.
    exported = jax.export.export(jax.jit(function), platforms=("cpu", "cuda", "tpu"))(*arguments)
    write_atomically(file, bytes(exported.serialize()))


def export_arguments(
    fitted: Fitted, series: Series, *, future: Any = None
) -> tuple[np.ndarray, ...]:
    """What an exported function takes, for the newest window of a series, as a batch of one.

    Args:
        fitted: The model that was exported.
        series: Data with all of its columns.
        future: The known inputs' future, as for `forecast`.
    """
    setup = fitted.setup
    setup.matched(series)
    panel = to_forecast(setup, series, future, None)
    count, span = len(setup.columns), setup.lookback + setup.horizon
    panel = panel.cut(panel.lengths[:count] - span, panel.lengths[:count], np.arange(count))
    arguments = [panel.values.reshape(count, span)[:, : setup.lookback].T]
    if setup.calendar:
        arguments.append(calendar_features(panel.clock(0, span)[: setup.lookback], setup.calendar))
    if takes_inputs(setup):
        mean, scale = _scaling(setup)
        arguments.append(
            encode(panel, setup.schema, setup.features).T.reshape(count, span, -1) * scale + mean
        )
    return tuple(each[None].astype(np.float32) for each in arguments)


def takes_inputs(setup: Setup) -> bool:
    return bool(setup.features and (setup.schema.inputs or setup.schema.holidays))


def _scaling(setup: Setup) -> np.ndarray:
    return np.array([(each.mean, each.scale) for each in setup.features], np.float32).T


def _batch(setup: Setup, x: Array, calendar: Array | None, inputs: Array | None) -> Any:
    """Standardised windows with their gaps filled, laid out as the model was trained on them."""
    size, lookback, channels = x.shape
    observed = jnp.isfinite(x)
    first = observed.argmax(1, keepdims=True) if setup.ragged else 0
    latest = jax.lax.cummax(jnp.where(observed, jnp.arange(lookback)[:, None], first), axis=1)
    depth, season = jnp.arange(lookback)[:, None] - latest - 1, setup.gap_season
    alike = latest + 1 - season + depth % season  # As in `forward_fill`.
    repeats = (
        (depth >= season // 8) & (alike >= 0) & jnp.take_along_axis(observed, alike.clip(0), 1)
    )
    filled = jnp.take_along_axis(jnp.where(observed, x, 0), jnp.where(repeats, alike, latest), 1)
    if not setup.ragged:
        return Batch(filled, jnp.zeros((size, setup.horizon, channels)), calendar)

    def each(array: Array) -> Array:
        """From `[batch, channels, ...]` to one window a channel."""
        array = jnp.broadcast_to(array, (size, channels, *array.shape[2:]))
        return array.reshape(size * channels, *array.shape[2:])

    if inputs is not None:
        mean, scale = _scaling(setup)
        reach = np.array([f.shift if f.role == "past" else np.inf for f in setup.features])
        unknown = np.arange(inputs.shape[2])[:, None] >= lookback + reach
        inputs = each(jnp.where(unknown, jnp.nan, jnp.clip((inputs - mean) / scale, -30, 30)))
    zero = setup.scaler.standardise(np.zeros(1)).astype(np.float32)[None, :, None, None]
    filled, observed = (each(array.swapaxes(1, 2)[..., None]) for array in (filled, observed))
    context = Context(observed, each(jnp.asarray(zero)), inputs)
    calendar = None if calendar is None else each(calendar[:, None])
    return PanelBatch(
        filled, jnp.zeros((size * channels, setup.horizon, 1)), calendar, None, context
    )
