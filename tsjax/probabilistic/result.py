"""The rows of a forecast or a backtest, with what is needed to read them.

Inside the package they travel as a `Result`. `to_table` makes the table that a user gets, and
`Result.of` reads one that a user hands back. No other code knows a table's `attrs`, or reads a
level from the name of a column.
"""

import dataclasses
import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import filled, with_totals
from tsjax.data.names import among, places_in
from tsjax.data.new_ids import with_blank_ids
from tsjax.data.panel import Panel
from tsjax.data.periods import periods_of, sums_between
from tsjax.data.schema import Schema
from tsjax.data.text import listing, quoted
from tsjax.errors import TsjaxError

WEEKDAY = "season-weekday"  # The weekday's share of `part-season`, and so no further part.


class Band(NamedTuple):
    """The names of the columns that hold an interval's ends."""

    low: str
    high: str


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A row for each series and step, or for each series and period if the rows are sums.

    Attributes:
        rows: `unique_id`, `ds`, `forecast`, and the columns that `bands`, `quantiles`, `paths` and
            `parts` name. A backtest has `cutoff`, `y` and perhaps `model`. An adjusted forecast
            has `baseline`, the model's own.
        notes: What a user should know about it.
        targets: The data's columns that were forecast. With one, `unique_id` is a bare id.
        totals: The levels of totals among the rows, as `checked_totals` gives them.
        sum_over: The period that each row sums, as `checked_period` gives it. `ds` is its start.
        horizon: With `sum_over`, the steps that were forecast.
        like: For each new id, the old one whose shape it borrowed.
        adjustments: A planner's changes: `unique_id`, `start`, `end`, one of `set`, `add` and
            `times`, and `reason`. The dates are text.
        models: A backtest's models.
        input_worth: For each of them, `Fitted.input_worth`.
        cutoffs: A backtest's kind of cutoff, `date` or `own-end`.
    """

    rows: pd.DataFrame
    notes: tuple[str, ...] = ()
    targets: tuple[str, ...] = ()
    totals: tuple[str, ...] = ()
    sum_over: int | str | None = None
    horizon: int | None = None
    like: Mapping[str, str] = field(default_factory=dict)
    adjustments: tuple[Mapping[str, Any], ...] = ()
    models: tuple[str, ...] = ()
    input_worth: Mapping[str, Mapping[str, float] | None] = field(default_factory=dict)
    cutoffs: str | None = None

    @classmethod
    def of(cls, table: Any, *needed: str) -> "Result":
        """Read a table from `forecast` or `backtest`, which must have the `needed` columns."""
        result = table
        if isinstance(table, pd.DataFrame):
            rows = table.reset_index(drop=True)
            rows.attrs = {}  # pandas would copy them at every step.
            given = {name: table.attrs[key] for name, key in _ATTRS.items() if key in table.attrs}
            given = {name: tuple(v) if isinstance(v, list) else v for name, v in given.items()}
            if "model" in rows:  # Rows may have been dropped, or tables joined.
                given["models"] = tuple(rows["model"].unique())
            result = cls(rows, **given)
        if not isinstance(result, cls) or not set(needed) <= set(result.rows):
            source = "backtest" if {"y", "cutoff"} & set(needed) else "forecast"
            columns = f" with {listing(needed)}" if needed else ""
            raise TsjaxError(f"This needs a table{columns}, as {source} returns.")
        return result

    def to_table(self, **more: Any) -> pd.DataFrame:
        """The rows, with everything else, and any `more`, in their `attrs`."""
        table = self.rows.copy(deep=False)
        given = {key: getattr(self, name) for name, key in _ATTRS.items()}
        table.attrs = {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in given.items()
            if value or key == "notes"
        } | more
        return table

    def replace(self, **changes: Any) -> "Result":
        return dataclasses.replace(self, **changes)

    def values(self, column: str) -> np.ndarray:
        """A column as floats, with NaN for a blank."""
        try:
            return self.rows[column].to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            raise TsjaxError(f"The table has text in {quoted(column)}. Give it numbers.") from None

    @functools.cached_property
    def bands(self) -> dict[float, Band]:
        """Each interval by its level in percent, the narrowest first."""
        levels = sorted((name[3:] for name in self._named(r"lo-\d+(\.\d+)?")), key=float)
        return {float(n): Band(f"lo-{n}", f"hi-{n}") for n in levels if f"hi-{n}" in self.rows}

    @functools.cached_property
    def quantiles(self) -> dict[str, float]:
        """The columns such as `0.1`, and the probability of each."""
        return {name: float(name) for name in self._named(r"0\.\d+")}

    @functools.cached_property
    def probabilities(self) -> dict[str, float]:
        """The same for the bands' ends and then for the quantiles."""
        ends = {
            name: round(0.5 + side * level / 200, 9)
            for level, band in self.bands.items()
            for name, side in zip(band, (-1, 1), strict=True)
        }
        return ends | self.quantiles

    @property
    def paths(self) -> list[str]:
        """The columns of sample paths."""
        return self._named(r"path-\d+")

    @property
    def parts(self) -> dict[str, str]:
        """The column of each part that explains the forecast, by the part's name."""
        return {name.removeprefix("part-"): name for name in self._named(r"part-.+")}

    def panel(self, data: Panel) -> Panel:
        """The data with the new ids and the totals that the rows have."""
        data = with_blank_ids(data, dict(self.like))
        if not self.totals:
            return data
        members = among(data.columns, self.targets)
        members |= among(data.names, self.rows["unique_id"].unique())
        return with_totals(data, Schema(totals=self.totals), members)

    def panel_of_periods(self, data: Panel) -> Panel:
        """The same with a cell for each period, if the rows are sums."""
        panel = self.panel(data)
        if self.sum_over is None:
            return panel
        panel = panel.head(np.maximum(panel.observed_span()[1], 1))
        rows = panel.rows_at(self.rows["cutoff"].max()) if "cutoff" in self.rows else panel.lengths
        periods, low, high = periods_of(panel, self.sum_over, rows)
        firsts = panel.offsets[periods.owners]
        return periods.replace(values=sums_between(filled(panel), firsts + low, firsts + high))

    def series_index(self, panel: Panel) -> np.ndarray:
        """`[rows]`: where each row's series is in what `panel` gave."""
        codes, names = pd.factorize(self.rows["unique_id"].astype(str))
        index = places_in(panel.names, names)
        if (index < 0).any() and panel.ids is not None:
            column = self.targets[0] if self.targets else _only_target(panel)
            index = np.where(index < 0, places_in(panel.names, names + f"/{column}"), index)
        if (index < 0).any():
            raise TsjaxError(
                f"The data has no column {listing(names[index < 0], 3)}, which the table has. "
                "Give the series that the table was made from."
            )
        return index[codes]

    def _named(self, pattern: str) -> list[str]:
        return [name for name in self.rows if isinstance(name, str) and re.fullmatch(pattern, name)]


# The key in a table's `attrs` of each field.
_ATTRS = {f.name: f.name for f in dataclasses.fields(Result)[1:]} | {"targets": "target"}


def _only_target(panel: Panel) -> str:
    columns = list(pd.unique(panel.columns))
    if len(columns) > 1 and "y" not in columns:
        raise TsjaxError(
            f"The table no longer says which of {listing(columns)} it forecasts. Tell it, as in "
            f"table.attrs['target'] = [{columns[0]!r}]."
        )
    return "y" if "y" in columns else columns[0]
