"""What a model declares about itself."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from tsjax.models.sizes import Settings, Sizes


@dataclass(frozen=True)
class ModelSpec:
    """Set it as the class variable `spec` of a module. Every field has a safe default.

    Class attributes named `usual_lookback`, `mixes_channels`, `learns`, `fast_settings` and
    `paper_settings` mean the same.

    Attributes:
        usual_lookback: The lookback to use when none is given and the data is long enough.
        mixes_channels: Whether a channel's forecast may read another channel. Such a model is
            shown series that do not share a clock one at a time.
        learns: False if it has nothing to train or solve, and so needs no training windows.
        reads: The keywords that it takes beside `train`. `observed` is a mask like `x`. `zero` is
            where the data's zero lies on the scale of `x`. `inputs` is
            `[batch, lookback + horizon, features]`, with NaN where unknown.
        quantiles: Whether it has the method `distribution`, which gives a `Distribution`.
        fast_settings: Proposes its own fields, fields of the training recipe and `calendar`.
        paper_settings: The same as published, or None for a task that its paper did not run.
        search_space: From the default settings, those that `tune` should try beside the lookback
            and the recipe, written as its argument `space`.

    >>> import tsjax
    >>> tsjax.ModelSpec(mixes_channels=False).usual_lookback
    96
    """

    usual_lookback: int = 96
    mixes_channels: bool = True
    learns: bool = True
    reads: tuple[str, ...] = ()
    quantiles: bool = False
    fast_settings: Callable[[Sizes], Settings] | None = None
    paper_settings: Callable[[Sizes], Settings | None] | None = None
    search_space: Callable[[Settings], Settings] | None = None


# A class may also say these things in attributes of the same names.
_ATTRIBUTES = ("usual_lookback", "mixes_channels", "learns", "fast_settings", "paper_settings")


def spec_of(model: Any) -> ModelSpec:
    """The spec of a module or its class. A subclass's word overrides its parent's.

    A wrapper declares `spec` as a property, since it depends on what is wrapped.
    """
    kind = model if isinstance(model, type) else type(model)
    spec = ModelSpec()
    for ancestor in reversed(kind.__mro__):
        declared = vars(ancestor)
        if "spec" in declared and isinstance(model.spec, ModelSpec):
            spec = model.spec
        said = {name: getattr(model, name) for name in _ATTRIBUTES if name in declared}
        spec = dataclasses.replace(spec, **said)
    return spec


def keywords_for(model: Any, context: Mapping[str, Any]) -> dict[str, Any]:
    """Those keywords that a model reads. One that declares none is called as it always was."""
    return {name: context[name] for name in spec_of(model).reads if name in context}
