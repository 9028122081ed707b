"""The parts of a forecast, as a reader is shown them: each with a plain name and its meaning."""

from typing import NamedTuple

import pandas as pd

from tsjax.data.text import printable
from tsjax.probabilistic.result import WEEKDAY
from tsjax.reporting.catalogue import Catalogue
from tsjax.reporting.wording import Pace

MOST_PARTS = 7  # Besides the level. Each has a colour.
_ROUNDING = 1e-5
_SEASONS = {"step": "Season", "minute": "Time of day or year", "second": "Time of day or year"}
_WEEKDAY = ("Day of the week", "How far this weekday lies above or below its week.")
_OF_AN_INPUT = "What a column of the data adds, compared with its usual value."
_MEANINGS = {
    "level": ("Level", "Where the series stands without its seasons, when nothing is unusual."),
    "season": ("Time of year", "What the pattern that repeats adds to the level, or takes away."),
    "adjustment": ("Adjustments", "What was changed by hand."),
    "holidays": (
        "Special dates",
        "Public holidays from the calendar, and dates that stood out in earlier years.",
    ),
}


class Part(NamedTuple):
    label: str
    meaning: str
    values: pd.Series


def chief_parts(catalogue: Catalogue) -> list[Part]:
    """The level, then the parts that are ever used. The least of very many are added up."""
    rows, columns = catalogue.rows, dict(catalogue.result.parts)
    if "level" not in columns:
        return []
    level, parts = Part(*_MEANINGS["level"], rows[columns.pop("level")]), []
    for name, column in columns.items():
        values, title = rows[column], printable(name.removeprefix("input-"))
        label, meaning = _MEANINGS.get(name) or (f"Column “{title}”", _OF_AN_INPUT)
        if name == "season":
            label = _SEASONS.get(Pace.of(catalogue.panel).precision, label)
            if WEEKDAY in rows:
                parts.append(Part(*_WEEKDAY, rows[WEEKDAY]))
                values = values - rows[WEEKDAY]
                values = values.where(values.abs() > _ROUNDING * rows["forecast"].abs(), 0)
        parts.append(Part(label, meaning, values))
    parts = [part for part in parts if part.values.any()]
    if len(parts) > MOST_PARTS:
        parts.sort(key=lambda part: -part.values.abs().sum())
        least, parts = parts[MOST_PARTS - 1 :], parts[: MOST_PARTS - 1]
        meaning = ", ".join(part.label for part in least) + "."
        parts.append(Part("All others", meaning, sum(part.values for part in least)))
    return [level, *parts]
