"""A fit's settings, as a report lists them."""

import dataclasses
from typing import Any

from tsjax.models.registry import describe
from tsjax.pipeline.fitted import Fitted
from tsjax.reporting.page import spelt_stamp

_LONGEST_LIST = 8


def settings_of(fitted: Fitted) -> dict[str, dict[str, Any]]:
    setup, schema = fitted.setup, fitted.setup.schema
    train, validation, test = setup.split
    held_out = f"{validation - train:,}"
    if setup.own_ends and len(setup.targets) > 1:
        held_out = f"each series' last, typically {held_out}"
    task = {
        "fitted on": setup.dataset,
        "lookback": setup.lookback,
        "horizon": setup.horizon,
        "season": setup.season,
        "calendar": ", ".join(setup.calendar) or "none",
        "known": ", ".join(schema.known),
        "past": ", ".join(schema.past),
        "static": ", ".join(schema.static),
        "holidays": schema.holidays or "",
        "training rows": "" if setup.own_ends else f"{train:,}",
        "validation rows": held_out,
        "test rows": f"{test - validation:,}" if test > validation else "none",
        "learned until": spelt_stamp(fitted.learned_until),
        "seed": setup.seed,
    }
    groups: dict[str, dict[str, Any]] = {"Task": {k: v for k, v in task.items() if v != ""}}
    description = describe(fitted.model) or {"name": setup.name, "fields": {}}
    if members := description["fields"].get("members"):
        groups["Members"] = _members(members, description["fields"].get("lookbacks") or [])
    else:
        groups["Model"] = _flat(description)
    if setup.budget is not None:  # Each member had a recipe of its own.
        groups["Task"]["budget"] = f"{setup.budget:g} min"
    elif (fitted.variables or {}).get("params"):
        groups["Training"] = {"preset": setup.preset, **dataclasses.asdict(setup.recipe)}
    return groups


def _members(members: list[dict[str, Any]], lookbacks: list[int]) -> dict[str, str]:
    """A line for each member of a blend."""
    reads = [f", reading {rows:,} rows" for rows in lookbacks] or [""] * len(members)
    lines = (_spelt(member) + rows for member, rows in zip(members, reads, strict=True))
    return {str(number): line for number, line in enumerate(lines, 1)}


def _flat(description: dict[str, Any]) -> dict[str, Any]:
    """A module's fields, with those of each module inside it on one line."""
    fields = {key: _spelt(value) for key, value in description["fields"].items()}
    fields.pop("horizon", None)
    return {"name": description.get("class", description["name"]), **fields}


def _spelt(value: Any) -> str:
    if isinstance(value, list):
        items = list(map(_spelt, value))
        if len(items) > _LONGEST_LIST:
            return f"{len(items):,} values"
        return ", ".join(items) or "none"
    if isinstance(value, dict):
        fields = _flat(value)
        name = fields.pop("name")
        inner = ", ".join(f"{key}={each}" for key, each in fields.items())
        return f"{name}({inner})" if inner else name
    return "default" if value is None else str(value)
