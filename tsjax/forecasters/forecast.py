"""`forecast`: the steps after the end of a series, dated, in its units, with quantiles."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.names import places_in
from tsjax.data.panel import Panel
from tsjax.data.schema import Schema, with_inputs
from tsjax.data.series import Series, panel_of
from tsjax.data.text import quoted
from tsjax.errors import TsjaxError, TsjaxWarning
from tsjax.forecasters.business_days import without_holidays
from tsjax.forecasters.calibration import doubt
from tsjax.forecasters.fitted import Fitted
from tsjax.forecasters.notes import history_notes, input_notes
from tsjax.forecasters.prediction import predict
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.sharing import served
from tsjax.forecasters.starts import first_steps
from tsjax.io.side_tables import read_attributes, read_future, with_future
from tsjax.probabilistic.levels import Floor, Levels, checked_limits, quantile_columns
from tsjax.training.devices import Devices

OVERFLOWED = "The model overflowed on this window; there, the last value is repeated instead."
FLOORED = "The data was never negative, so the forecast stops at zero. --floor none lifts that."


def forecast(
    fitted: Fitted,
    series: Series,
    *,
    level: Levels = None,
    quantiles: Levels = None,
    future: Any = None,
    static_file: Any = None,
    floor: Floor = "auto",
    cap: float | None = None,
) -> pd.DataFrame:
    """Forecast the `fitted.horizon` steps after each series' end.

    Last rows in which every target is blank are the steps to forecast, and not history.

    Args:
        fitted: From `fit` or `load`.
        series: Data with the model's step and some of its columns, matched by name. A model that
            shares its weights also forecasts ids that it never saw.
        level: Percentages, such as `[80, 95]`, to give intervals for.
        quantiles: Probabilities, such as `[0.1, 0.5, 0.9]`, to give quantiles for.
        future: A file or table with the known inputs' values on the steps to forecast. Without
            it they come from the series' last rows, in which the target is blank.
        static_file: A file or table of attributes, for ids that the fit did not have.
        floor: The least value to forecast. By default 0 for data that was never negative; None
            lifts that.
        cap: The greatest value to forecast.

    Returns:
        A long table: `unique_id`, `ds`, `forecast`, then `lo-80`, `hi-80` and so on, then `0.1`
        and so on. `attrs["notes"]` lists what was missing, ignored or limited.

    >>> import tsjax
    >>> series = tsjax.load_dataset("sample")
    >>> fitted = tsjax.fit("seasonal-naive", series, horizon=24, progress=False)
    >>> list(tsjax.forecast(fitted, series, level=[80], quantiles=[0.5]))
    ['unique_id', 'ds', 'forecast', 'lo-80', 'hi-80', '0.5']
    """
    columns, limits = quantile_columns(level, quantiles), checked_limits(floor, cap)
    panel = served(fitted, to_forecast(fitted.setup, series, future, static_file), series.name)
    setup = fitted.setup
    if not setup.ragged and len(series) < setup.lookback:
        raise TsjaxError(
            f"The model reads the last {setup.lookback} rows, and {series.name!r} has "
            f"{len(series)}. Give more history, or fit a model with a shorter lookback."
        )
    prediction = predict(fitted, panel, np.unique(list(columns.values())), Devices.choose())
    floored = prediction.limit(*limits, setup.never_negative(panel))
    for message in (OVERFLOWED * prediction.overflowed, doubt(fitted, levels_of(columns))):
        if message:
            warnings.warn(message, TsjaxWarning, stacklevel=2)

    table = prediction.table(columns, by_id=len(setup.schema.targets) == 1)
    table = without_holidays(table, setup, panel)
    table = table.iloc[_rows_of_targets(table, setup, panel)].reset_index(drop=True)
    notes = [*history_notes(panel, setup), *prediction.notes, *input_notes(panel, setup)]
    table.attrs.update(notes=notes + [FLOORED] * floored, target=list(setup.schema.targets))
    return table


def _rows_of_targets(table: pd.DataFrame, setup: Setup, panel: Panel) -> np.ndarray:
    """In the order in which the targets were named, then new ids. The index counts all steps."""
    series = table.index.to_numpy() // setup.horizon
    ranks = places_in(setup.targets, panel.names)
    order = np.argsort(np.where(ranks < 0, len(setup.targets), ranks)[series], kind="stable")
    return order[setup.is_target(panel)[series[order]]]


def levels_of(columns: dict[str, float]) -> list[float]:
    """The intervals that these quantiles are ends of."""
    return sorted({round(abs(200 * each - 100), 6) for each in columns.values()} - {0})


def to_forecast(setup: Setup, series: Series, future: Any, static_file: Any) -> Panel:
    """The series that a setup concerns, each up to its first step to forecast, and the horizon."""
    setup.check_step(series)
    whole, schema = panel_of(series), setup.schema
    if static_file is not None:
        given = read_attributes(static_file, whole)
        merged = {name: {**own, **given.get(name, {})} for name, own in schema.attributes.items()}
        schema = dataclasses.replace(schema, attributes=merged)
    panel = with_inputs(whole, schema, setup.concerned(whole, series.name))
    if future is not None:
        panel = with_future(panel, schema, panel_of(read_future(future, series, schema.known)))
    if not (stop := panel.observed_span()[1]).all():
        empty = panel.names[int(stop.argmin())]
        raise TsjaxError(f"The column {empty!r} has no values to forecast from. Give it some.")
    # A run of format 1 goes on after the last row, whatever that holds.
    starts = first_steps(panel, schema, setup.is_target(panel)) if setup.lopsided else panel.lengths
    panel = panel.until(starts, setup.horizon)
    check_future(panel, schema)
    return panel


def check_future(panel: Panel, schema: Schema) -> None:
    """Refuse a known column that has no value on any step after the panel's history."""
    if panel.inputs is None:
        return
    ahead = panel.ages >= panel.history[panel.owners]
    for column, row in zip(schema.known, panel.inputs, strict=False):
        if np.isnan(row[ahead]).all():
            raise TsjaxError(
                f"The known column {quoted(column)} has no values from "
                f"{panel.stamp(panel.history).max()} on. Add rows with its future values and a "
                "blank target, or give them with --future, or name the column with --past."
            )
