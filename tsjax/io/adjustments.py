"""A planner's changes to a forecast, read from a table and checked against each other."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.clocks import on_clock
from tsjax.data.panel import Panel
from tsjax.data.text import listing, quoted, spelt_stamp
from tsjax.errors import TsjaxError
from tsjax.io.side_tables import read_table

# In the order in which they apply, where several meet.
KINDS = ("set", "times", "add")
_NEEDED = ("unique_id", "start", "end")
_LAYOUT = "Each row has unique_id, start, end, one of set, add and times, and a reason if you like."


class Adjustment(NamedTuple):
    """A change to each step from `start` to `end`. `row` counts from 1, below the header."""

    row: int
    unique_id: str
    start: Any
    end: Any
    kind: str
    value: float
    reason: str

    def __str__(self) -> str:
        return f"row {self.row} ({quoted(self.unique_id)}, {self.kind} {self.value:g})"

    def record(self) -> dict[str, Any]:
        """As a result keeps it."""
        span = {"start": spelt_stamp(self.start), "end": spelt_stamp(self.end)}
        return {"unique_id": self.unique_id, **span, self.kind: self.value, "reason": self.reason}


def read_adjustments(source: Any, panel: Panel) -> tuple[Adjustment, ...]:
    """From a file, a table or a list of dicts, with their dates on the panel's clock."""
    if isinstance(source, tuple) and all(isinstance(row, Adjustment) for row in source):
        return source
    dated = isinstance(panel.stamps, pd.DatetimeIndex)
    table = read_table(
        source,
        "the adjustments",
        text=["unique_id", "reason"],
        dated=["start", "end"] * dated,
        numbers=KINDS,
    )
    kinds = [kind for kind in KINDS if kind in table and table[kind].notna().any()]
    if not kinds or not set(_NEEDED) <= set(table):
        raise TsjaxError(f"The adjustments have the columns {listing(table)}. {_LAYOUT}")
    for name in [*kinds, *["start", "end"] * (not dated)]:
        if table[name].dtype != float or np.isinf(table[name]).any():
            raise TsjaxError(
                f"In the adjustments, the column {quoted(name)} must hold plain numbers. For 10% "
                "more, write 1.1 under times."
            )
    if (odd := table[list(_NEEDED)].isna().any(axis=1) | (table[kinds].count(axis=1) != 1)).any():
        raise TsjaxError(f"Row {odd.argmax() + 1} of the adjustments is not complete. {_LAYOUT}")
    edges = (pd.Index(table[name]) for name in ("start", "end"))
    start, end = (on_clock(edge, panel.stamps) if dated else edge.astype(int) for edge in edges)
    kind, value = table[kinds].notna().idxmax(axis=1), table[kinds].sum(axis=1)
    reason = table["reason"].fillna("") if "reason" in table else itertools.repeat("")
    rows = map(Adjustment, itertools.count(1), table["unique_id"], start, end, kind, value, reason)
    return tuple(map(_checked, rows))


def _checked(adjustment: Adjustment) -> Adjustment:
    if adjustment.end < adjustment.start:
        raise TsjaxError(f"In the adjustments, {adjustment} ends before it starts. Swap its dates.")
    if adjustment.kind == "times" and adjustment.value < 0:
        raise TsjaxError(f"In the adjustments, {adjustment} is negative. For 10% less, write 0.9.")
    return adjustment
