"""The end of the page: the data, and the model with its settings."""

import dataclasses
from typing import Any

import numpy as np

from tsjax.models.registry import describe
from tsjax.reporting.subject import Subject
from tsjax.reporting.wording import Pace, percent
from tsjax.training.loop import HISTORY
from tsjax.training.losses import loss_name

_LONGEST_LIST = 8


def data(subject: Subject) -> dict[str, Any]:
    panel, pace = subject.data, Pace.of(subject.data)
    # Blanks before a series' first value or after its last are not gaps in it.
    first, stop = panel.observed_span()
    lengths = stop - first
    cells = max(int(lengths.sum()), 1)
    missing = int(lengths.sum() - np.isfinite(panel.values).sum())
    shortest, longest = (pace.span(int(steps)) for steps in (lengths.min(), lengths.max()))
    facts = {
        "Name": subject.series.name,
        "Dates": f"{pace.date(panel.stamp(first).min())} to {pace.date(panel.newest())}",
        "Series": f"{len(panel):,}, with a value {pace.rate}",
        "History of each": " to ".join(dict.fromkeys([shortest, longest])),
        "Missing values": f"{missing:,} of {cells:,} ({percent(missing / cells)})"
        if missing
        else "none",
    }
    return {"facts": facts, "notes": [n for n in subject.series.notes if n not in subject.checks]}


def model(subject: Subject) -> dict[str, Any] | None:
    if (fitted := subject.fitted) is None:
        return None
    setup, schema = fitted.setup, fitted.setup.schema
    task = {
        "Model": setup.name,
        "Fitted on": setup.dataset,
        "Learned until": str(fitted.learned_until).removesuffix(" 00:00:00"),
        "Horizon": setup.horizon,
        "Lookback": setup.lookback,
        "Season": setup.season,
        "Calendar": list(setup.calendar),
        "Known inputs": list(schema.known),
        "Past inputs": list(schema.past),
        "Static inputs": list(schema.static),
        "Holidays": schema.holidays,
        "Seed": setup.seed,
    }
    groups = {"Task": {name: value for name, value in task.items() if value not in ([], None)}}
    if not fitted.leaderboard:  # Otherwise each member has settings of its own.
        groups["Settings"] = (describe(fitted.model) or {}).get("fields", {})
        if (fitted.variables or {}).get("params"):
            groups["Training"] = {"preset": setup.preset, **dataclasses.asdict(setup.recipe)}
            groups["Training"]["loss"] = loss_name(setup.recipe.loss)
    texts = {
        title: {name: _setting(value) for name, value in group.items()}
        for title, group in groups.items()
        if group
    }
    history = np.reshape(fitted.history, (-1, len(HISTORY)))
    return {
        "fitted": fitted,
        "groups": texts,
        "history": dict(zip(HISTORY, history.T, strict=True)),
    }


def _setting(value: Any) -> str:
    """A module inside another is written as a call."""
    if isinstance(value, dict):
        fields = ", ".join(f"{key}={_setting(inner)}" for key, inner in value["fields"].items())
        return f"{value.get('class', value['name'])}({fields})"
    if isinstance(value, list):
        many = len(value) > _LONGEST_LIST
        return f"{len(value):,} values" if many else ", ".join(map(_setting, value)) or "none"
    return "default" if value is None else str(value)
