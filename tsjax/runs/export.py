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
from tsjax.forecasters.neural import standalone
from tsjax.forecasters.setup import Setup
from tsjax.kernels.forms import for_every_platform
from tsjax.models.spec import spec_of
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.history import to_forecast
from tsjax.probabilistic.calibration import banded
from tsjax.probabilistic.forecast import DECILES
from tsjax.probabilistic.levels import Floor, Levels, quantile_columns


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
    never_negative = ~np.isin(setup.columns, setup.signed) & setup.zero_floor
    limits = fitted.options.updated(floor, cap).limits(never_negative).astype(np.float32)
    mean, scale = setup.scaler.arrays.astype(np.float32)
    if setup.features and not takes_inputs(setup):
        warn("The export does not know the dates that stood out. Use --holidays to keep them.")

    def forecast(x: Array, *more: Array) -> Any:
        calendar, inputs = more[0] if setup.calendar else None, None
        if takes_inputs(setup):
            centre, unit = _scaling(setup)
            inputs = jnp.clip((more[-1] - centre) / unit, -30, 30)
        point, deciles, spread = standalone.outputs(
            fitted.model, fitted.variables, setup, (x - mean) / scale, calendar, inputs
        )
        ends = banded(bands, probabilities, point, spread, DECILES if own else None, deciles)
        values = jnp.concatenate([point[..., None], ends], -1)
        values = values.swapaxes(1, 2) * scale[:, None] + mean[:, None]
        values = jnp.clip(values, *limits[..., None])
        return (values[..., 0], values[..., 1:]) if len(probabilities) else values[..., 0]

    (batch,) = jax.export.symbolic_shape("batch")
    shapes: list[tuple[int, ...]] = [
        (setup.lookback, len(names)) for names in (setup.columns, setup.calendar) if names
    ]
    if takes_inputs(setup):
        shapes.append((len(mean), setup.lookback + setup.horizon, len(setup.features)))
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
        inputs = encode(panel, setup.schema, setup.features).T.reshape(count, span, -1)
        arguments.append(inputs * scale + mean)
    return tuple(array[None].astype(np.float32) for array in arguments)


def takes_inputs(setup: Setup) -> bool:
    return bool(setup.features and (setup.schema.inputs or setup.schema.holidays))


def _scaling(setup: Setup) -> np.ndarray:
    return np.array([(feature.mean, feature.scale) for feature in setup.features], np.float32).T
