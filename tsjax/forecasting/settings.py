"""Checking settings, which come as text from the command line and as values from Python."""

import difflib
import math
import numbers
import types
import typing
from collections.abc import Mapping
from typing import Any

from flax import linen as nn

from tsjax.errors import TsjaxError
from tsjax.models.registry import model_fields
from tsjax.models.task import Settings
from tsjax.training.recipe import Recipe

RECIPE_KINDS = typing.get_type_hints(Recipe)
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "a name"}


def checked_settings(given: Mapping[str, Any], kinds: Mapping[str, Any], owner: str) -> Settings:
    """`given` with each value in its annotated type. Unknown names are refused."""
    settings = {}
    for spelt, value in given.items():
        name = spelt.replace("-", "_")
        if name not in kinds:
            close = difflib.get_close_matches(name, kinds, 1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise TsjaxError(
                f"{owner} has no setting {spelt!r}.{hint} "
                f"Its settings are: {', '.join(sorted(kinds))}."
            )
        settings[name] = converted(name, value, kinds[name])
    return settings


def converted(name: str, value: Any, kind: Any) -> Any:
    """One value in the type `kind`."""
    if isinstance(kind, types.UnionType):  # Always `something | None`.
        absent = value is None or str(value).lower() == "none"
        return None if absent else converted(name, value, typing.get_args(kind)[0])
    if typing.get_origin(kind) is tuple:
        items = value.replace(",", " ").split() if isinstance(value, str) else value or ()
        items = () if list(items) == ["none"] else items
        return tuple(converted(name, item, typing.get_args(kind)[0]) for item in items)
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
    raise TsjaxError(f"{name} must be {_KINDS.get(kind, kind)}, not {value!r}.")


def check_sizes(fields: Mapping[str, Any]) -> None:
    """A model's whole numbers are sizes, and its dropouts are rates."""
    for name, value in fields.items():
        if type(value) is int and value < 1:
            raise TsjaxError(f"{name} must be at least 1, not {value}.")
        if name.endswith("dropout") and not 0 <= value < 1:
            raise TsjaxError(f"{name} must be at least 0 and below 1, not {value}.")


def recipe_from(settings: Settings) -> Recipe:
    return Recipe(**{name: value for name, value in settings.items() if name in RECIPE_KINDS})


def module_from(kind: type[nn.Module], settings: Settings, horizon: int) -> nn.Module:
    names = {field.name for field in model_fields(kind)}
    fields = {name: value for name, value in settings.items() if name in names}
    check_sizes(fields)
    return kind(**{**fields, "horizon": horizon})
