"""Models by name, and as plain data that a run folder can hold."""

import dataclasses
from typing import Any

from flax import linen as nn

from tsjax.errors import TsjaxError
from tsjax.models.backbones.dlinear import DLinear
from tsjax.models.backbones.fits import FITS
from tsjax.models.backbones.itransformer import ITransformer
from tsjax.models.backbones.moderntcn import ModernTCN
from tsjax.models.backbones.patchtst import PatchTST
from tsjax.models.backbones.rlinear import RLinear
from tsjax.models.backbones.timesnet import TimesNet
from tsjax.models.global_nets.panel_net import PanelNet
from tsjax.models.global_nets.step_net import StepNet
from tsjax.models.papers.acnet import ACNet
from tsjax.models.papers.fets import FeTS
from tsjax.models.papers.timelinear import TimeLinear, TimeSter
from tsjax.models.statistical.arima import ARIMA
from tsjax.models.statistical.baselines import LastValue, Ridge, SeasonalNaive
from tsjax.models.statistical.cycle_ridge import CycleRidge
from tsjax.models.statistical.ets import ETS, Theta
from tsjax.models.statistical.naive import RandomWalk, RecentValues
from tsjax.models.statistical.regression import Regression
from tsjax.models.statistical.smoothing import Smoothing
from tsjax.models.statistical.tsb import TSB
from tsjax.models.wrappers.blend import Blend
from tsjax.models.wrappers.each_channel import EachChannel
from tsjax.models.wrappers.in_logarithms import InLogarithms
from tsjax.models.wrappers.quantile_head import QuantileHead
from tsjax.models.wrappers.with_inputs import Closures, WithInputs

MODELS: dict[str, type[nn.Module]] = {
    "fets": FeTS,
    "acnet": ACNet,
    "timelinear": TimeLinear,
    "rlinear": RLinear,
    "dlinear": DLinear,
    "fits": FITS,
    "patchtst": PatchTST,
    "itransformer": ITransformer,
    "moderntcn": ModernTCN,
    "timesnet": TimesNet,
    "last-value": LastValue,
    "seasonal-naive": SeasonalNaive,
    "ridge": Ridge,
    "ets": ETS,
    "theta": Theta,
    "tsb": TSB,
    "arima": ARIMA,
}
# Saved runs name these too, but users do not choose them.
_PARTS: dict[str, type[nn.Module]] = {
    "timester": TimeSter,
    "each-channel": EachChannel,
    "blend": Blend,
    "cycle-ridge": CycleRidge,
    "smoothing": Smoothing,
    "regression": Regression,
    "panel-net": PanelNet,
    "step-net": StepNet,
    "quantile-head": QuantileHead,
    "with-inputs": WithInputs,
    "closures": Closures,
    "in-logarithms": InLogarithms,
    "random-walk": RandomWalk,
    "recent-values": RecentValues,
}
_NAMES = {kind: name for name, kind in (MODELS | _PARTS).items()}
_ADDED_BY_FIT = ("each-channel", "quantile-head", "with-inputs", "closures")
CUSTOM = "custom"
GIVE_IT_AGAIN = (
    "and a run folder holds no code. Name it again, with --model module:name (--candidates for "
    "auto), or pass it: tsjax.load(path, model=...)."
)


def model_class(name: str) -> type[nn.Module]:
    """The registered model of this name, whatever its case."""
    try:
        return MODELS[name.lower().replace("_", "-")]
    except KeyError:
        raise TsjaxError(
            f"There is no model named {name!r}. Choose from: auto, {', '.join(MODELS)}, chronos-2."
        ) from None


def model_fields(model: nn.Module | type[nn.Module]) -> list[dataclasses.Field]:
    """A module's own fields, without those that Flax adds."""
    return [field for field in dataclasses.fields(model) if field.name not in ("parent", "name")]


def describe(value: Any) -> Any:
    """A module as JSON. Of a user's own module it keeps the class name and the plain fields."""
    if isinstance(value, nn.Module):
        fields = {field.name: describe(getattr(value, field.name)) for field in model_fields(value)}
        if type(value) in _NAMES:
            return {"name": _NAMES[type(value)], "fields": fields}
        return {"name": CUSTOM, "class": type(value).__name__, "fields": fields}
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    if hasattr(value, "item") and getattr(value, "shape", None) == ():
        return value.item()
    return value if isinstance(value, str | int | float) else None


def build(description: Any) -> Any:
    """The inverse of `describe`. Only registered classes are made; nothing is imported."""
    if isinstance(description, list):
        return tuple(build(item) for item in description)
    if not isinstance(description, dict):
        return description
    if description["name"] == CUSTOM:
        name = description["class"]
        raise TsjaxError(f"This run was trained with a module of your own, {name}, {GIVE_IT_AGAIN}")
    kind = _PARTS.get(description["name"]) or model_class(description["name"])
    return kind(**{key: build(value) for key, value in description["fields"].items()})


def label(model: nn.Module) -> str:
    """A short name for tables and titles."""
    if isinstance(model, EachChannel | QuantileHead | WithInputs | Closures):
        return label(model.backbone)
    if isinstance(model, TimeSter):
        return f"{label(model.backbone)}+timester"
    return _NAMES.get(type(model), type(model).__name__)


def is_described_by(value: Any, stored: Any) -> bool:
    """Whether a module is the one that was saved. Fields added since must have their defaults."""
    if isinstance(value, tuple | list) and isinstance(stored, list):
        return len(value) == len(stored) and all(map(is_described_by, value, stored))
    if not isinstance(value, nn.Module) or not isinstance(stored, dict):
        return bool(describe(value) == stored)
    own, fields = describe(value), {field.name: field for field in model_fields(value)}
    if own | {"fields": None} != stored | {"fields": None} or set(stored["fields"]) - set(fields):
        return False
    saved = {name: describe(field.default) for name, field in fields.items()} | stored["fields"]
    return all(is_described_by(getattr(value, name), saved[name]) for name in fields)


def rebuilt_around(model: nn.Module, stored: dict[str, Any]) -> nn.Module | None:
    """The saved module, with a user's own in its place inside the wrappers that `fit` added."""
    if is_described_by(model, stored):
        return model
    if stored["name"] not in _ADDED_BY_FIT:
        return None
    kind = _PARTS[stored["name"]]
    # A wrapper that the user gave may have had another put inside it.
    own = type(model) is kind
    backbone = rebuilt_around(model.backbone if own else model, stored["fields"]["backbone"])
    if backbone is None:
        return None
    fields = {key: build(value) for key, value in stored["fields"].items() if key != "backbone"}
    rebuilt = model.clone(backbone=backbone) if own else kind(backbone=backbone, **fields)
    return rebuilt if is_described_by(rebuilt, stored) else None
