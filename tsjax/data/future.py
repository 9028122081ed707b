"""A table of the known inputs' future, joined to the panel that it continues."""

import numpy as np
import pandas as pd

from tsjax.data.clocks import on_clock, ticks_of
from tsjax.data.names import among
from tsjax.data.new_ids import ids_of
from tsjax.data.panel import Panel
from tsjax.data.schema import Schema
from tsjax.data.text import listing, quoted
from tsjax.errors import TsjaxError


def with_future(panel: Panel, schema: Schema, future: Panel) -> Panel:
    """Put a future table's values into the known inputs, on the steps after each last value."""
    if not schema.known or panel.inputs is None:
        raise TsjaxError("A future table needs known inputs. Name its columns with --known.")
    if absent := [name for name in schema.known if name not in future.columns]:
        raise TsjaxError(
            f"The future table has no values for the known column {listing(absent)}. Add them, or "
            "name the column with --past if its future is not known."
        )
    future = future.replace(clocks=tuple(on_clock(own, panel.stamps) for own in future.clocks))
    sources, categories = _matched(panel, future), dict(panel.categories)
    for place, column in enumerate(schema.known):
        holders = np.flatnonzero(future.columns == column)
        source = pd.Index(_ids(future)[holders]).get_indexer(sources)
        served = np.flatnonzero(source >= 0)
        served, given = _still_ahead(panel, served, future.take(holders[source[served]]))
        if not len(served):
            continue
        panel, cells = _cells_for(panel, served, given)
        assert panel.inputs is not None
        panel.inputs[place, cells] = _recoded(given.values, column, future, categories)
    return panel.replace(categories=categories)


def _still_ahead(panel: Panel, served: np.ndarray, given: Panel) -> tuple[np.ndarray, Panel]:
    """Without the rows that the data has reached since the table was written."""
    if not len(served):
        return served, given
    stamps = ticks_of(given.stamps)
    if panel.step is None and not stamps[given.first_places].any():  # Nothing numbers its rows.
        return served, given
    own = panel.observed_span()[1][served]
    edge = panel.cut(own - 1, own + 1, served)
    last, following = ticks_of(edge.stamps)[edge.places].reshape(-1, 2).T
    newest = ticks_of(pd.Index([panel.newest()]))
    reached = np.where(stamps[given.first_places] <= following, last, newest)
    past = given.total(stamps[given.places] <= reached[given.owners]).astype(int)
    left = np.flatnonzero(past < given.lengths)
    return served[left], given.cut(past[left], given.lengths[left], left)


def _cells_for(panel: Panel, served: np.ndarray, given: Panel) -> tuple[Panel, np.ndarray]:
    """A copy of the panel that is long enough, and its cell for each of the future table's.

    A series' future starts after its own last value or, if that is missing, after the newest.
    """
    own = panel.observed_span()[1][served]
    stamps = ticks_of(given.stamps)
    following = ticks_of(panel.cut(own, own + 1, served).stamp(0 * own))
    # Undated rows that nothing numbers count from 0, and just follow the data's.
    unnumbered = panel.step is None and not stamps[given.first_places].any()
    at_own_end = unnumbered | (stamps[given.first_places] == following)
    first = np.where(at_own_end, own, panel.rows_at(panel.newest())[served])
    rows = panel.lengths.copy()
    rows[served] = np.maximum(rows[served], first + given.lengths)
    panel = panel.head(rows)
    cells = (panel.offsets[served] + first)[given.owners] + given.ages
    wrong = ticks_of(panel.stamps)[panel.places[cells]] != stamps[given.places]
    if wrong.any() and not unnumbered:
        cell = wrong.argmax()
        raise TsjaxError(
            f"The future table has the stamp {given.stamps[given.places[cell]]} where the forecast "
            f"of {quoted(panel.names[served[given.owners[cell]]])} has "
            f"{panel.stamps[panel.places[cells[cell]]]}. Give a row for each step after the data's "
            "last."
        )
    return panel, cells


def _matched(panel: Panel, future: Panel) -> pd.Series:
    """The future table's id for each series, or None. A table without ids serves them all."""
    if future.ids is None or (panel.ids is None and len(set(future.ids)) == 1):
        return pd.Series(np.full(len(panel), _ids(future)[0], object))
    ids = pd.Series(ids_of(panel), dtype=object)
    if len(strange := pd.Index(pd.unique(future.ids)).difference(ids)):
        raise TsjaxError(
            f"The future table has the id {listing(strange, 3)}, which the data lacks. Its ids are "
            f"{listing(ids.unique())}: spell them alike."
        )
    return ids.where(among(ids, future.ids))


def _recoded(values: np.ndarray, column: str, future: Panel, categories: dict) -> np.ndarray:
    """A text column's codes under the data's labels, which grow by any new ones."""
    labels = future.categories.get(column)
    if column not in categories:
        if labels:
            raise TsjaxError(
                f"{quoted(column)} holds numbers in the data, but text in the future table, such "
                f"as {quoted(labels[-1])}. Write its values alike in both."
            )
        return values
    codes = np.nan_to_num(values, nan=-1).astype(int)
    if labels is None:  # The few labels that the future holds all look like numbers.
        codes, numbers = pd.factorize(values)
        labels = tuple(f"{number:g}" for number in numbers)
    categories[column] = tuple(dict.fromkeys([*categories[column], *labels]))
    return np.append([categories[column].index(label) for label in labels], np.nan)[codes]


def _ids(panel: Panel) -> np.ndarray:
    return np.full(len(panel), "", object) if panel.ids is None else panel.ids
