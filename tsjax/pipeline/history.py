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
from tsjax.pipeline.forecast_start import first_steps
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
