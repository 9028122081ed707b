"""The kinds of forecaster, by the names that runs hold them under."""

from collections.abc import Iterable
from typing import Any

from tsjax.forecasters import custom, ensemble, pretrained
from tsjax.forecasters.auto import plan as auto
from tsjax.forecasters.kind import Kind, kind_of
from tsjax.forecasters.neural import network
from tsjax.forecasters.neural import plan as neural

# The arguments that only some kinds take, and what any other says to them.
OPTIONAL = {
    "budget": "A budget is for the model `auto`. For others, change the setting `steps`.",
    "candidates": "Candidates join the model `auto`. Use that, or leave them out.",
    "pretrained": (
        "--pretrained adds chronos-2 to the model `auto`. Use that, or --model chronos-2 alone."
    ),
}
KINDS = {
    "ensemble": Kind(auto.plan, ensemble.load, auto.accepts, auto.needs, tuple(OPTIONAL)),
    "chronos-2": Kind(pretrained.plan, pretrained.load, pretrained.is_pretrained, pretrained.needs),
    "own": Kind(custom.plan, custom.load, custom.is_custom, custom.needs),
    "network": Kind(neural.plan, network.load, needs=neural.needs),
}


def taken_by(model: Any) -> tuple[str, ...]:
    return KINDS[kind_of(model, KINDS)].takes


def meant_for_others(model: Any, models: Iterable[Any]) -> set[str]:
    """Of the arguments that several models share, those that only others among them take."""
    return {name for other in models for name in taken_by(other)} - set(taken_by(model))
