"""What a forecast says about the data that it was made from."""

import numpy as np

from tsjax.data.hierarchy import is_total
from tsjax.data.panel import Panel
from tsjax.data.text import counted, listing, quoted, spelt_stamp
from tsjax.features.encoding import FILLED
from tsjax.features.holidays import holiday_notes
from tsjax.forecasters.setup import Setup
from tsjax.notes import Note
from tsjax.transforms.base import about, named


def history_notes(panel: Panel, setup: Setup) -> list[Note]:
    """On the targets' missing values, and on those that ended long before the others."""
    targets = setup.is_target(panel) & ~is_total(panel)
    missing = panel.history - panel.observed_span()[0] - panel.total(np.isfinite(panel.values))
    gaps = counted(int(missing[targets].sum()), "missing value")
    text = f"{{has|have}} {gaps}, which the forecast passes over."
    notes = about(panel, targets & (missing > 0), text)
    lasts = panel.stamp(panel.history - 1)
    if (ended := targets & (panel.stamp(panel.lengths - 1) <= lasts[targets].max())).any():
        text = (
            f"ended {counted(setup.horizon, 'step')} or more before the newest data, "
            f"{{at|as early as}} {spelt_stamp(lasts[ended].min())}. {{It|Each}} is forecast from "
            "its own last value."
        )
        notes += about(panel, ended, text, warning=True)
    return notes


def input_notes(panel: Panel, setup: Setup) -> list[str]:
    """On the holidays' calendar, and on inputs that are blank or new in the steps ahead."""
    schema = setup.schema
    notes = holiday_notes(schema.holidays, panel.stamps) if schema.holidays else []
    if panel.inputs is None:
        return notes
    own = ~is_total(panel)[panel.owners]  # A total's inputs are not the user's to give.
    ahead, first = own & (panel.ages >= panel.history[panel.owners]), own & (panel.ages == 0)
    for column, row in zip(schema.inputs, panel.inputs, strict=True):
        labels = {feature.label for feature in setup.features if feature.source == column}
        if not labels or column in schema.past:
            continue
        cells = ahead if column in schema.known else first
        if (blank := cells & np.isnan(row)).any():
            where = "" if column in schema.static else f" in {counted(blank.sum(), 'cell')} ahead"
            meaning = "none, like the blanks in its history" if FILLED in labels else "unknown"
            text = f"{quoted(column)} is blank{where}, taken as {meaning}"
            notes.append(_for(panel, blank, text, warning=FILLED not in labels))
        if column in panel.categories and labels != {FILLED}:
            names = panel.categories[column]
            unseen = [
                int(c) for c in np.unique(row[cells & (row >= 0)]) if names[int(c)] not in labels
            ]
            if unseen:
                text = f"{quoted(column)} has {listing(names[code] for code in unseen)}"
                text += ", unseen in training and taken as unknown"
                notes.append(_for(panel, cells & np.isin(row, unseen), text, warning=True))
    return notes


def _for(panel: Panel, cells: np.ndarray, text: str, warning: bool) -> Note:
    names, listed = named(panel, np.unique(panel.owners[cells]))
    return Note(f"{text}. This concerns {listed}.", names, warning)
