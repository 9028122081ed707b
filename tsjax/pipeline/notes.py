"""What a forecast says about the data that it was made from."""

import numpy as np

from tsjax.data.hierarchy import is_total
from tsjax.data.panel import Panel
from tsjax.data.text import counted, listing, quoted
from tsjax.features.encoding import FILLED
from tsjax.features.holidays import holiday_notes
from tsjax.forecasters.setup import Setup
from tsjax.transforms.novelty import novelties


def history_notes(panel: Panel, setup: Setup) -> list[str]:
    """On the targets' missing values, and on those that ended long before the others."""
    notes, targets = [], setup.is_target(panel)
    missing = panel.history - panel.observed_span()[0] - panel.total(np.isfinite(panel.values))
    if count := int(missing[targets].sum()):
        notes.append(
            f"The history has {counted(count, 'missing value')}, which the forecast passes over."
        )
    lasts = panel.stamp(panel.history - 1)
    ended = targets & (panel.stamp(panel.lengths - 1) <= lasts[targets].max())
    if ended.any():
        oldest = str(lasts[ended].min()).removesuffix(" 00:00:00")
        notes.append(
            f"{listing(np.array(panel.names, object)[ended], 3)} ended "
            f"{counted(setup.horizon, 'step')} or more before the newest data, as early as "
            f"{oldest}. Each is forecast from its own last value."
        )
    return notes


def input_notes(panel: Panel, setup: Setup) -> list[str]:
    """On the holidays' calendar, and on inputs that are blank or new in the steps ahead."""
    schema = setup.schema
    notes = holiday_notes(schema.holidays, panel.stamps) if schema.holidays else []
    if panel.inputs is None:
        return notes
    if panel.totals:  # Their inputs are not the user's to give.
        own = np.flatnonzero(~is_total(panel))
        panel = panel.take(own).replace(ahead=(panel.lengths - panel.history)[own])
        return input_notes(panel.replace(totals=()), setup)
    assert panel.inputs is not None
    ahead = panel.ages >= panel.history[panel.owners]
    for column, row in zip(schema.inputs, panel.inputs, strict=True):
        labels = {each.label for each in setup.features if each.source == column}
        if not labels or column in schema.past:
            continue
        values = row[ahead] if column in schema.known else row[panel.offsets[:-1]]
        if (blank := int(np.isnan(values).sum())) and column in schema.static:
            notes.append(
                f"{quoted(column)} has no value for {counted(blank, 'id')}, taken as unknown."
            )
        elif blank:
            notes.append(
                f"{quoted(column)} has {counted(blank, 'blank cell')} in the steps ahead, taken "
                f"as {'none, like the blanks in its history' if FILLED in labels else 'unknown'}."
            )
        if column in panel.categories:
            given = (panel.categories[column][int(c)] for c in np.unique(values[values >= 0]))
            if labels != {FILLED} and (new := [label for label in given if label not in labels]):
                notes.append(
                    f"{quoted(column)} has {listing(new)}, unseen in training and taken as unknown."
                )
    for column, row, novelty in novelties(panel, schema) if setup.features or setup.repairs else ():
        cell, names = novelty.argmax(), panel.categories.get(column)
        stamp = str(panel.stamps[panel.places[cell]]).removesuffix(" 00:00:00")
        notes.append(
            f"{quoted(column)} is outside anything in its history on "
            f"{counted(int(np.count_nonzero(novelty)), 'step')} ahead, as with "
            f"{quoted(names[int(row[cell])]) if names else format(row[cell], 'g')} at {stamp}. "
            "Its effect there is a guess, so the bands are wider."
        )
    return notes
