"""From a model's name or module, and the user's settings, to the module that is trained."""

from dataclasses import dataclass
from typing import Any

from flax import linen as nn

from tsjax.errors import TsjaxError
from tsjax.forecasters.neural.channel_sharing import sees_channels_alike, variable_shapes
from tsjax.forecasters.request import Request
from tsjax.forecasters.settings import (
    RECIPE_KINDS,
    SIZES,
    check_sizes,
    checked_settings,
    field_kinds,
    module_from,
    proposed_settings,
)
from tsjax.forecasters.setup import Setup
from tsjax.models.papers.timelinear import TimeLinear, TimeSter
from tsjax.models.pretrained.chronos2 import Chronos2
from tsjax.models.registry import label, model_class, model_fields
from tsjax.models.sizes import Settings, Sizes
from tsjax.models.spec import spec_of
from tsjax.models.wrappers.base import Wrapper, nested
from tsjax.models.wrappers.each_channel import EachChannel
from tsjax.models.wrappers.quantile_head import QuantileHead
from tsjax.models.wrappers.with_inputs import Closures, WithInputs
from tsjax.training.recipe import Recipe

_TIMESTER = "timester."


@dataclass(frozen=True)
class Choice:
    """A model as the user gave it, before the data has sized it.

    Attributes:
        given: The module, which is taken as it is. None if only a name or a class was given.
        kind: Its class or, for a wrapper, its backbone's, which proposes the settings.
        own: The user's settings.
    """

    given: nn.Module | None
    kind: type[nn.Module]
    name: str
    own: Settings

    @classmethod
    def of(cls, request: Request) -> "Choice":
        model = request.model
        kind: Any
        if model is Chronos2 or isinstance(model, Chronos2):
            raise TsjaxError("tsjax does not train Chronos2. Give its name, 'chronos-2'.")
        given = None if isinstance(model, str | type) else _checked_module(model)
        if isinstance(model, str):
            kind, name = model_class(model), model.lower()
        elif given is None:
            kind, name = _checked_module(model), model.__name__
        else:
            core = next(m for m in nested(given) if not isinstance(m, Wrapper | TimeSter))
            kind, name = type(core), label(given)
            check_sizes({"horizon": given.horizon})
        own = checked_settings(request.settings, _setting_kinds(kind, given is None), name)
        return cls(given, kind, name, own)

    def built(self, task: Sizes, preset: str) -> tuple[nn.Module, Settings]:
        """The module, and all the settings that were proposed or given."""
        settings = proposed_settings(self.kind, task, preset, self.name)
        if any(isinstance(m, TimeSter) for m in nested(self.given)) or self.own.get("timester"):
            settings = _for_timester(settings, task)
        if "steps" in self.own:
            settings["epochs"] = 0
        if self.given is not None and spec_of(self.given).quantiles:
            settings["loss"] = "pinball"
        settings |= self.own
        return self.given or _built(self.kind, settings, task.horizon), settings


def wrapped(model: nn.Module, setup: Setup, closed: tuple[tuple[int, int], ...]) -> nn.Module:
    """The model with what its data and its loss call for around it."""
    if not setup.by_row and not spec_of(model).reads and not spec_of(model).quantiles:
        alike = sees_channels_alike(model, setup.lookback, len(setup.calendar))
        alike |= isinstance(model, EachChannel)
        model = model if alike or len(setup.columns) == 1 else EachChannel(model)
    pinball = setup.recipe.loss == "pinball" and not spec_of(model).quantiles
    solved = (pinball or bool(setup.features)) and "solved" in variable_shapes(
        model, setup.lookback, 1, len(setup.calendar)
    )
    if pinball and (solved or not spec_of(model).learns):
        raise TsjaxError(
            f"{setup.name} is not trained on a loss, and takes its quantiles from held-out errors. "
            "Leave out loss=pinball."
        )
    if setup.features and "inputs" not in spec_of(model).reads:
        past = sum(feature.role == "past" for feature in setup.features)
        if isinstance(model, QuantileHead):
            model = model.clone(backbone=WithInputs(model.backbone, past=past))
        else:
            model = WithInputs(model, past=past, solved=solved)
    if setup.recipe.loss == "pinball" and not spec_of(model).quantiles:
        model = QuantileHead(model)
    # A solve needs the forecast to be a scale and a shift of the head's output.
    return Closures(model, closed) if closed and not solved else model


def _checked_module(model: Any) -> Any:
    """A module or its class."""
    is_module = issubclass(model if isinstance(model, type) else type(model), nn.Module)
    if not is_module or "horizon" not in (*dir(model), *model.__dataclass_fields__):
        raise TsjaxError(
            "The model must be a name, a function (history, horizon), a Forecaster, or a Flax "
            f"module with a field `horizon`, such as tsjax.FeTS(horizon=96). Got {model!r:.80}."
        )
    try:
        hash(model)
    except TypeError:
        raise TsjaxError("A module's fields must be hashable: use tuples, not arrays.") from None
    return model


def _setting_kinds(kind: type[nn.Module], by_name: bool) -> dict[str, Any]:
    """A module that is given is taken as it is, so only its training can be set."""
    kinds = {**RECIPE_KINDS, **SIZES, "calendar": tuple[str, ...]}
    if by_name:
        kinds |= field_kinds(kind)
    if by_name and kind is not TimeLinear and not spec_of(kind).reads:
        kinds["timester"] = bool
        kinds |= {_TIMESTER + field.name: field.type for field in model_fields(TimeSter)[1:]}
    return kinds


def _for_timester(settings: Settings, task: Sizes) -> Settings:
    """TimeSter has weights for each channel, so a batch holds whole windows, as they were."""
    settings = {**settings, "augment": False, "calendar": settings.get("calendar") or task.calendar}
    if settings.pop("single_channel", False):
        settings["batch"] = max(settings.get("batch", Recipe.batch) // task.channels, 4)
    return settings


def _built(kind: type[nn.Module], settings: Settings, horizon: int) -> nn.Module:
    model = module_from(kind, settings, horizon)
    fields = {k.removeprefix(_TIMESTER): v for k, v in settings.items() if k.startswith(_TIMESTER)}
    check_sizes(fields)
    if fields and not settings.get("timester"):
        raise TsjaxError(f"{_TIMESTER}{next(iter(fields))} needs timester=true as well.")
    return TimeSter(model, **fields) if settings.get("timester") else model
