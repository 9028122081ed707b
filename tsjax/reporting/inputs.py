"""The inputs that a forecast read, for a report to draw."""

from typing import Any, NamedTuple

import numpy as np

from tsjax.data.panel import Panel
from tsjax.data.schema import Schema
from tsjax.data.series import Series
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.history import to_forecast
from tsjax.probabilistic.result import Result

_MOST_COLUMNS = 6


class Inputs(NamedTuple):
    """The panel that was forecast, with the horizon after its history, and each input's worth."""

    panel: Panel
    schema: Schema
    worth: dict[str, float]

    @property
    def chief(self) -> list[str]:
        """The known and past columns that are worth most."""
        names = (*self.schema.known, *self.schema.past)
        return sorted(names, key=lambda name: -self.worth.get(name, 0))[:_MOST_COLUMNS]

    def values(self, name: str) -> np.ndarray:
        """A column's value in each cell of the panel."""
        assert self.panel.inputs is not None
        return self.panel.inputs[self.schema.inputs.index(name)]


def inputs_of(fitted: Fitted, series: Series, future: Any, result: Result) -> Inputs | None:
    """The inputs that a forecast read, if any change with time."""
    schema = fitted.setup.schema
    if not (schema.known or schema.past or schema.holidays) or result.sum_over:
        return None
    panel = to_forecast(fitted.setup, series, future, None, like=result.like)
    return Inputs(panel, schema, fitted.input_worth or {})
