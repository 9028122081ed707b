"""The models of a comparison: names, variants, classes and built modules, each with its label."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from flax import linen as nn

from tsjax.errors import TsjaxError
from tsjax.forecasters.custom import name_of
from tsjax.forecasters.kind import named
from tsjax.forecasters.request import underscored
from tsjax.forecasters.settings import converted, field_kinds
from tsjax.importing import resolved
from tsjax.models.bridge import as_linen
from tsjax.models.registry import label, model_fields
from tsjax.models.spec import spec_of

_VARIANT = re.compile(r"(?P<model>.+?)\[(?P<settings>[^\[\]]*)\]")
_ARGUMENTS = ("preset", "lookback")  # Of `fit`, which a variant gives among its settings.
_NEXT_SETTING = re.compile(r",(?=\s*[\w.-]+\s*=)")  # A value may hold commas, as a calendar does.


@dataclass(frozen=True)
class Entry:
    """A column of the table.

    Attributes:
        model: What `fit` takes.
        settings: Its own, which win over those that all models share. They may hold a `preset`.
        horizon: The one that it was built for, if it came built.
        note: What the table must say of it.
    """

    name: str
    model: Any
    settings: dict[str, Any] = field(default_factory=dict)
    horizon: int | None = None
    note: str | None = None

    def arguments(self, horizon: int | None, shared: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of `fit`, but for the data and the seed."""
        own, model = dict(self.settings), self.model
        options: dict[str, Any] = {name: own.pop(name) for name in _ARGUMENTS if name in own}
        settings = underscored(shared.get("settings"))
        settings = {name: value for name, value in settings.items() if name not in options} | own
        horizon = horizon or self.horizon
        if isinstance(model, nn.Module):
            model = _with_horizon(model, horizon)
        return {**shared, **options, "model": model, "horizon": horizon, "settings": settings}


def entries_of(models: Any) -> list[Entry]:
    if _is_pair(models):
        models = [models]
    entries = [_entry(name, model) for name, model in named(models)]
    check_names([entry.name for entry in entries], "model")
    return entries


def check_names(names: list[str], what: str) -> None:
    """There must be some, and no two alike."""
    if not names:
        raise TsjaxError(f"Give at least one {what} to compare.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise TsjaxError(
            f"Two {what}s are named {twice[0]!r}. Leave one out or, in Python, give a mapping of "
            "names to them."
        )


def _entry(name: str | None, given: Any) -> Entry:
    given, settings = (given[0], underscored(given[1])) if _is_pair(given) else (given, {})
    if isinstance(given, str):
        name = name or _variant_name(given, settings)
        given, written = _parsed(given)
        given, settings = resolved(given), written | settings
    model, horizon, note = as_linen(given), None, None
    if isinstance(model, nn.Module):
        horizon = getattr(model, "horizon", None)
        name = name or _variant_name(label(model), (_changed_fields(model) or {}) | settings)
        if (fields := _changed_fields(model)) is not None:
            model, settings = type(model), fields | settings
        else:
            note = f"{name} was taken as it was built: its fields did not come from a preset."
    name = name or _variant_name(name_of(model), settings)
    if isinstance(model, type) and issubclass(model, nn.Module):
        spec = spec_of(model)
        if spec.learns and spec.fast_settings is None:
            note = f"{name} has no preset, so it was trained by the general recipe."
    if "horizon" in settings:
        raise TsjaxError(f"{name} sets the horizon, which all models share. Give it as --horizon.")
    return Entry(name, model, settings, horizon, note)


def _parsed(text: str) -> tuple[str, dict[str, Any]]:
    """`fets[width=128,train_scorer=true]` as a model and its settings."""
    variant = _VARIANT.fullmatch(text.strip())
    listed = _NEXT_SETTING.split(variant["settings"]) if variant else []
    pairs = [pair.partition("=") for pair in listed if pair.strip()]
    unclosed = not variant and "[" in text.rpartition(":")[2]
    if unclosed or not all(name.strip() and equals for name, equals, _ in pairs):
        raise TsjaxError(
            f"{text!r} is not a variant. Write one as 'fets[width=128,train_scorer=true]', in "
            "quotes."
        )
    settings = underscored({name.strip(): value.strip() for name, _, value in pairs})
    return variant["model"] if variant else text, settings


def _changed_fields(model: nn.Module) -> dict[str, Any] | None:
    """The fields that differ from their defaults, if settings can say just that."""
    kinds, changed = field_kinds(type(model)), {}
    for declared in model_fields(model):
        value, default = getattr(model, declared.name), declared.default
        if declared.name != "horizon" and (default is dataclasses.MISSING or value != default):
            changed[declared.name] = value
    try:
        same = all(converted(name, value, kinds[name]) == value for name, value in changed.items())
    except TsjaxError:
        return None
    wraps = any(isinstance(value, nn.Module) for value in changed.values())
    return changed if same and "horizon" in kinds and not wraps else None


def _with_horizon(model: nn.Module, horizon: int | None) -> nn.Module:
    names = [declared.name for declared in model_fields(model)]
    if "horizon" in names:
        return model.clone(horizon=horizon)
    if "backbone" in names:
        return model.clone(backbone=_with_horizon(model.backbone, horizon))
    return model


def _variant_name(name: str, settings: Mapping[str, Any]) -> str:
    pairs = [f"{key}={name_of(v) if callable(v) else v}" for key, v in settings.items()]
    return f"{name}[{','.join(pairs)}]" if pairs else name


def _is_pair(given: Any) -> bool:
    return isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Mapping)
