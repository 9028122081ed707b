"""Checking settings, which come as text from the command line and as values from Python."""

import ast
import difflib
import math
import numbers
import types
import typing
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from flax import linen as nn

from tsjax.errors import TsjaxError
from tsjax.limits import check_horizon
from tsjax.models.registry import model_fields
from tsjax.models.sizes import Settings, Sizes
from tsjax.models.spec import spec_of
from tsjax.training.losses import Loss
from tsjax.training.recipe import Recipe

RECIPE_KINDS = typing.get_type_hints(Recipe)
SIZES = {"lookback": int, "horizon": int}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "a name"}


def checked_settings(given: Mapping[str, Any], kinds: Mapping[str, Any], owner: str) -> Settings:
    """`given` with each value in its annotated type. Unknown names are refused."""
    _check_names(given, kinds, owner)
    return {name: converted(name, value, kinds[name]) for name, value in given.items()}


def converted(name: str, value: Any, kind: Any) -> Any:
    """One value in the type `kind`."""
    if kind == Loss:
        return value if callable(value) else converted(name, value, str)
    if typing.get_origin(kind) in (types.UnionType, typing.Union):  # `something | None`.
        absent = value is None or str(value).lower() == "none"
        return None if absent else converted(name, value, typing.get_args(kind)[0])
    if typing.get_origin(kind) is tuple:
        items = value.replace(",", " ").split() if isinstance(value, str) else value or ()
        items = () if list(items) == ["none"] else items
        return tuple(converted(name, item, typing.get_args(kind)[0]) for item in items)
    if kind not in _KINDS:  # A field of a user's module, such as a function.
        try:
            return ast.literal_eval(value) if isinstance(value, str) else value
        except (SyntaxError, ValueError):
            raise TsjaxError(f"{name} cannot be set to {value!r}. Set it in Python.") from None
    try:
        if kind is bool:
            return _TRUTH[str(value).lower()]
        if kind is int and isinstance(value, numbers.Integral | str):
            return int(value)
        if kind is float and math.isfinite(float(value)):
            return float(value)
        if kind is str:
            return str(value).lower()
    except (KeyError, TypeError, ValueError):
        pass
    raise TsjaxError(f"{name} must be {_KINDS[kind]}, not {value!r}.")


def check_sizes(fields: Mapping[str, Any]) -> None:
    """A model's whole numbers are sizes, and its dropouts are rates."""
    check_horizon(fields.get("horizon"))
    for name, value in fields.items():
        if type(value) is int and value < 1:
            raise TsjaxError(f"{name} must be at least 1, not {value}.")
        if name.endswith("dropout") and not 0 <= value < 1:
            raise TsjaxError(f"{name} must be at least 0 and below 1, not {value}.")


def agreed_size(name: str, *given: int | None) -> int | None:
    """A size that can be given in several places, which must then agree."""
    distinct = {converted(name, value, int) for value in given if value is not None}
    if len(distinct) > 1:
        raise TsjaxError(f"The {name} is given as both {min(distinct)} and {max(distinct)}.")
    check_sizes(dict.fromkeys([name], *distinct))
    return distinct.pop() if distinct else None


def field_kinds(kind: type[nn.Module]) -> dict[str, Any]:
    """The type of each field. Where an annotation is only text, the default's type stands in."""
    return {
        field.name: type(field.default) if isinstance(field.type, str) else field.type
        for field in model_fields(kind)
    }


def recipe_from(settings: Settings) -> Recipe:
    return Recipe(**{name: value for name, value in settings.items() if name in RECIPE_KINDS})


def module_from(kind: type[nn.Module], settings: Settings, horizon: int) -> nn.Module:
    names = {field.name for field in model_fields(kind)}
    fields = {name: value for name, value in settings.items() if name in names}
    check_sizes(fields)
    return kind(**{**fields, "horizon": horizon})


def proposed_settings(
    kind: type[nn.Module], task: Sizes, preset: str = "fast", name: str = ""
) -> Settings:
    """What a model class proposes for a task. One that proposes nothing gets the calendar."""
    spec = spec_of(kind)
    propose = spec.fast_settings if preset == "fast" else spec.paper_settings
    if propose is None and preset == "fast":
        return {"calendar": task.calendar, "steps": task.steps(Recipe.batch, epochs=5, most=2000)}
    if (settings := propose(task) if propose else None) is None:
        raise TsjaxError(
            f"No recipe is published for {name} on this data at horizon {task.horizon}. "
            "Use the preset `fast`; docs/papers/models.md lists the published ones."
        )
    known = [*RECIPE_KINDS, "calendar", *(field.name for field in model_fields(kind))]
    _check_names(settings, known, f"The {preset}_settings of {kind.__name__} are wrong: it")
    return dict(settings) if preset == "fast" else {"average": 0.0, **settings}


def _check_names(names: Iterable[str], known: Collection[str], owner: str) -> None:
    for name in (name for name in names if name not in known):
        close = difflib.get_close_matches(name, known, 1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise TsjaxError(
            f"{owner} has no setting {name!r}.{hint} Its settings are: {', '.join(sorted(known))}."
        )
