"""The steps after the end of a series: dated, in its units, with intervals."""

import warnings

import jax
import numpy as np
import pandas as pd
from flax import linen as nn
from jax import Array

from tsjax.data.series import Series
from tsjax.errors import TsjaxError, TsjaxWarning
from tsjax.forecasting.fitted import Fitted
from tsjax.forecasting.intervals import (
    Levels,
    checked_levels,
    half_widths,
    recent_span,
    variability,
    warn_if_rough,
)
from tsjax.training.batch import Batch
from tsjax.training.steps import Variables, predict


def forecast(fitted: Fitted, series: Series, *, level: Levels = None) -> pd.DataFrame:
    """Forecast the `fitted.horizon` steps after each column's last stamp.

    Args:
        series: Any series with the model's columns, matched by name, and its step.
        level: Percentages, such as `[80, 95]`, to give intervals for.

    Returns:
        A long table: `unique_id`, `ds`, `forecast`, then `lo-80`, `hi-80` and so on.

    >>> import tsjax
    >>> series = tsjax.load_dataset("sample")
    >>> fitted = tsjax.fit("seasonal-naive", series, horizon=24, progress=False)
    >>> list(tsjax.forecast(fitted, series, level=[80]))
    ['unique_id', 'ds', 'forecast', 'lo-80', 'hi-80']
    """
    setup, levels = fitted.setup, checked_levels(level)
    series = setup.matched(series)
    known = np.isfinite(series.values)
    if not known.any(0).all():
        empty = series.columns[int(known.any(0).argmin())]
        raise TsjaxError(f"The column {empty!r} has no values to forecast from. Give it some.")
    x, calendar = fitted.inputs(series)
    outputs = _forecast_window(fitted.model, recent_span(setup), fitted.variables, x, calendar)
    standardised, spread = (np.asarray(output[0]) for output in outputs)
    if not np.isfinite(standardised).all():
        message = "The model overflowed on this window; there, the last value is repeated instead."
        warnings.warn(message, TsjaxWarning, stacklevel=2)
        standardised = np.where(np.isfinite(standardised), standardised, x[0, -1])
    warn_if_rough(fitted, levels)

    centre = setup.scaler.restore(standardised).T
    bands = half_widths(fitted.calibration, levels) * spread * np.c_[list(setup.scaler.scale)]
    # The epsilon of an instance norm would make a column that never moved drift.
    mean = np.array(setup.scaler.mean)
    constant = ((series.values == mean) | ~known).all(0)
    centre[constant], bands[:, constant] = mean[constant, None], 0

    tables = []
    for name in setup.targets:
        c = setup.columns.index(name)
        table = {"unique_id": name, "ds": series.future(setup.horizon, c), "forecast": centre[c]}
        for each, band in zip(levels, bands[:, c], strict=True):
            table |= {f"lo-{each:g}": centre[c] - band, f"hi-{each:g}": centre[c] + band}
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def _forecast_and_variability(
    model: nn.Module, span: int, variables: Variables, x: Array, calendar: Array | None
) -> tuple[Array, Array]:
    return predict(model, variables, Batch(x, x, calendar)), variability(x, span)


_forecast_window = jax.jit(_forecast_and_variability, static_argnums=(0, 1))
