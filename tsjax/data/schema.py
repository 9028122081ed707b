"""Column roles: which columns are forecast, and which are known, static or past inputs."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.names import among
from tsjax.data.new_ids import ids_of
from tsjax.data.panel import Panel
from tsjax.data.text import listing, quoted
from tsjax.errors import TsjaxError

Names = str | Sequence[str] | None
Attributes = Mapping[str, Mapping[str, float | str | None]]


@dataclass(frozen=True)
class Schema:
    """Roles name columns of the file, and hold for every id.

    Attributes:
        targets: The columns to forecast. Empty if targets were named channel by channel.
        known: Inputs whose future is known, such as promotions.
        static: Attributes that are constant within an id.
        past: Inputs that are known only once they have happened.
        holidays: A country or a region, such as `DE-BY`.
        attributes: For a static column from a second table, its value for each id.
        totals: The levels of totals, each as the id columns that it keeps, joined by commas.
        reading: The options of `read` for the table that was fitted, as in `Panel`.
    """

    targets: tuple[str, ...] = ()
    known: tuple[str, ...] = ()
    static: tuple[str, ...] = ()
    past: tuple[str, ...] = ()
    holidays: str | None = None
    attributes: Attributes = field(default_factory=dict, hash=False)
    totals: tuple[str, ...] = ()
    reading: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @property
    def inputs(self) -> tuple[str, ...]:
        """In the order of `Panel.inputs`."""
        return (*self.known, *self.static, *self.past)

    def read_options(self) -> dict[str, Any]:
        """How to read a newer table for a model with this schema."""
        inputs = [name for name in self.inputs if name not in self.attributes]
        return {**self.reading, "inputs": [*self.reading.get("inputs", ()), *inputs] or None}


def names_of(given: Names) -> tuple[str, ...]:
    names = () if given is None else [given] if isinstance(given, str) else given
    return tuple(dict.fromkeys(map(str, names)))


def choose_roles(
    panel: Panel,
    title: str,
    targets: Names = None,
    known: Names = None,
    past: Names = None,
    static: Names = None,
    attributes: Attributes | None = None,
    holidays: str | None = None,
) -> tuple[Schema, np.ndarray]:
    """The schema, and which series are targets. A column with no other role is one by default."""
    attributes = attributes or {}
    roles = {"known": names_of(known), "static": names_of(static), "past": names_of(past)}
    if not any(name in attributes for name in roles["static"]):
        roles["static"] += tuple(attributes)
    columns = list(pd.unique(panel.columns))
    wanted = names_of(targets)
    _check_roles(roles, wanted, columns, attributes, title)
    inputs = [name for names in roles.values() for name in names]
    by_column = all(name in columns for name in wanted)
    if targets is None:
        wanted = tuple(name for name in columns if name not in inputs)
    channels = pd.Index(panel.names)
    absent = [name for name in wanted if name not in columns and name not in channels]
    if absent or not wanted:
        cause = f"has no column {listing(absent)}" if absent else "needs a column to forecast"
        offered = list(dict.fromkeys([*columns, *panel.names]))
        raise TsjaxError(f"{quoted(title)} {cause}. Its columns are {listing(offered, 30)}.")
    if text := [name for name in wanted if name in panel.categories]:
        raise TsjaxError(f"{quoted(text[0])} holds text, and cannot be forecast. Give it a role.")
    chosen = among(panel.columns, wanted) | among(panel.names, wanted)
    used = {name: attributes[name] for name in roles["static"] if name in attributes}
    schema = Schema(
        wanted if by_column else (),
        known=roles["known"],
        static=roles["static"],
        past=roles["past"],
        holidays=holidays,
        attributes=used,
        reading=panel.reading,
    )
    return schema, chosen


def _check_roles(
    roles: dict[str, tuple[str, ...]],
    targets: tuple[str, ...],
    columns: list[str],
    attributes: Attributes,
    title: str,
) -> None:
    listed = Counter(name for names in (targets, *roles.values()) for name in names)
    if twice := [name for name, count in listed.items() if count > 1]:
        raise TsjaxError(f"{quoted(twice[0])} is given two roles. Name it in only one.")
    for role, names in roles.items():
        offered = [*columns, *attributes] if role == "static" else columns
        if absent := [name for name in names if name not in offered]:
            raise TsjaxError(
                f"{quoted(title)} has no column {listing(absent)} to use as {role}. Its columns "
                f"are {listing(offered, 30)}. In Python, keep a column of text with read(inputs=)."
            )


def filled_after_targets(panel: Panel, targets: np.ndarray, horizon: int) -> tuple[str, ...]:
    """The other columns that have values in most rows after the last of their id's targets.

    Numbers must reach the horizon, or they are only reported sooner. Flags and text are a plan.
    """
    ids = _id_codes(panel)
    ends, stops = np.zeros(ids.max() + 1, int), panel.starts + panel.observed_span()[1]
    np.maximum.at(ends, ids[targets], stops[targets])
    later = panel.ages + panel.starts[panel.owners] >= ends[ids][panel.owners]
    low, high = panel.extremes(panel.values)
    between = (panel.values > low[panel.owners]) & (panel.values < high[panel.owners])
    series = pd.DataFrame(
        {
            "rows": panel.total(later),
            "filled": panel.total(later & np.isfinite(panel.values)),
            "reach": stops - ends[ids] >= horizon,
            "numbers": panel.total(between) * ~among(panel.columns, tuple(panel.categories)),
        }
    )
    sums = series[~targets].groupby(panel.columns[~targets], sort=False).sum()
    planned = (sums["reach"] > 0) | (sums["numbers"] == 0)
    return tuple(sums.index[planned & (sums["filled"] > 0.5 * sums["rows"])])


def with_inputs(panel: Panel, schema: Schema, chosen: np.ndarray) -> Panel:
    """The series at the positions `chosen`, each with the input columns of its id."""
    result = panel if np.array_equal(chosen, np.arange(len(panel))) else panel.take(chosen)
    if schema.holidays:
        result = result.replace(holidays=schema.holidays)
    if not schema.inputs:
        return result
    ids, categories = _id_codes(panel), dict(panel.categories)
    inputs = np.full((len(schema.inputs), len(result.values)), np.nan, np.float32)
    for row, column in zip(inputs, schema.inputs, strict=True):
        if column in schema.attributes:
            values = pd.Series(ids_of(result)).map(schema.attributes[column])
            if any(isinstance(value, str) for value in schema.attributes[column].values()):
                codes, labels = pd.factorize(values, sort=True)
                values, categories[column] = np.where(codes < 0, np.nan, codes), tuple(labels)
            row[:] = np.asarray(values, float)[result.owners]
            continue
        holders = np.flatnonzero(panel.columns == column)
        if not len(holders):
            raise TsjaxError(
                f"The model reads the input {quoted(column)}, which this data lacks. Its columns "
                f"are {listing(pd.unique(panel.columns), 30)}."
            )
        source = pd.Index(ids[holders]).get_indexer(ids[chosen])
        own = panel.cut(np.zeros(len(chosen), int), result.lengths, holders[source])
        row[:] = np.where(source[result.owners] < 0, np.nan, own.values)
        if column in schema.static:
            row[:] = _constant(result, row, column)[result.owners]
    return result.replace(
        inputs=inputs, past=len(schema.past), categories=categories, input_names=schema.inputs
    )


def _constant(panel: Panel, cells: np.ndarray, column: str) -> np.ndarray:
    low, high = panel.extremes(cells)
    if (low < high).any():
        name = ids_of(panel)[int((low < high).argmax())]
        raise TsjaxError(
            f"{quoted(column)} changes within {quoted(name)}, so it is not static. Name it with "
            "--known or --past instead."
        )
    return low


def _id_codes(panel: Panel) -> np.ndarray:
    return np.zeros(len(panel), int) if panel.ids is None else pd.factorize(panel.ids)[0]
