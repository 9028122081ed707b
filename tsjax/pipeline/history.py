"""The panel that a forecast starts from: each series' history, and its inputs ahead."""

import dataclasses
from typing import Any

import numpy as np

from tsjax.data.future import with_future
from tsjax.data.hierarchy import Totals, checked_totals, rows_together, with_totals
from tsjax.data.new_ids import with_blank_columns
from tsjax.data.panel import Panel
from tsjax.data.schema import Schema, with_inputs
from tsjax.data.series import Series, panel_of
from tsjax.data.text import quoted
from tsjax.errors import TsjaxError
from tsjax.features.encoding import is_marked
from tsjax.forecasters.setup import Setup
from tsjax.io.side_tables import read_attributes, read_future
from tsjax.transforms.analogues import Like, lent, with_new_ids, with_plans


def to_forecast(
    setup: Setup,
    series: Series,
    future: Any,
    static_file: Any,
    totals: Totals = None,
    like: Like = None,
) -> Panel:
    """The series that a setup concerns, each up to its first step to forecast, and the horizon.

    The setup's own totals come after them. With those or other `totals`, all begin together.
    """
    setup.check_step(series)
    like = dict(like or {})
    whole, schema = with_blank_columns(panel_of(series), like), setup.schema
    if static_file is not None:
        given = read_attributes(static_file, whole)
        merged = {name: {**own, **given.get(name, {})} for name, own in schema.attributes.items()}
        schema = dataclasses.replace(schema, attributes=merged)
    chosen = with_new_ids(setup.concerned(whole, series.name), whole, like)
    panel = lent(with_inputs(whole, schema, chosen), like, setup.season)
    if future is not None:
        plans = with_plans(panel_of(read_future(future, series, schema.known)), like)
        panel = with_future(panel, schema, plans)
    if not (stop := panel.observed_span()[1]).all():
        empty = panel.names[int(stop.argmin())]
        raise TsjaxError(
            f"The column {empty!r} has no values to forecast from. Give it some, or borrow "
            "another's with --like NEW=OLD."
        )
    starts = (
        panel.lengths if setup.from_last_row else first_steps(panel, schema, setup.is_target(panel))
    )
    if checked_totals(schema.totals or totals, panel):
        starts = rows_together(panel)
    panel = panel.until(starts, setup.horizon)
    check_future(panel, schema)
    return with_totals(panel, schema, setup.is_target(panel))


def so_far(setup: Setup, series: Series, settled: int | None = None) -> Panel:
    """The same series with all their rows, and no horizon. `settled` is as for `with_totals`."""
    setup.check_step(series)
    whole = panel_of(series)
    panel = with_inputs(whole, setup.schema, setup.concerned(whole, series.name))
    return with_totals(panel, setup.schema, setup.is_target(panel), settled=settled)


def check_future(panel: Panel, schema: Schema) -> None:
    """Refuse a known column that has no value on any step after the panel's history."""
    if panel.inputs is None:
        return
    ahead = panel.ages >= panel.history[panel.owners]
    for column, row in zip(schema.known, panel.inputs, strict=False):
        if np.isnan(row[ahead]).all() and not is_marked(panel, row):
            raise TsjaxError(
                f"The known column {quoted(column)} has no values from "
                f"{panel.stamp(panel.history).max()} on. Add rows with its future values and a "
                "blank target, or give them with --future, or name the column with --past."
            )


def first_steps(panel: Panel, schema: Schema, targets: np.ndarray) -> np.ndarray:
    """Each series' first row to forecast.

    It is the row after the series' own last value. With known inputs it is where their future
    begins, and a blank before that is a missing value.
    """
    if not schema.known:
        return panel.observed_span()[1]
    passed = panel.rows_until(panel.take(np.flatnonzero(targets)).newest())
    before_its_future = _given_rows(panel, schema) - future_rows(panel, schema, targets)
    return np.maximum(panel.observed_span()[1], np.minimum(passed, before_its_future))


def future_rows(panel: Panel, schema: Schema, targets: np.ndarray) -> int:
    """How many rows follow the newest value of any target."""
    stop = panel.observed_span()[1]
    lasts = panel.stamp(np.maximum(stop, 1) - 1)
    newest = targets & (lasts == lasts[targets].max())
    return int((_given_rows(panel, schema) - stop)[newest].max(initial=0))


def _given_rows(panel: Panel, schema: Schema) -> np.ndarray:
    """Each series' rows up to its last known input, or all of them if it takes none."""
    if not schema.known or panel.inputs is None:
        return panel.lengths
    if any(is_marked(panel, row) for row in panel.inputs[: len(schema.known)]):
        return panel.lengths
    any_known = np.fmax.reduce(panel.inputs[: len(schema.known)])
    return panel.replace(values=any_known).observed_span()[1]
