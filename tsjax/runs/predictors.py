"""Opening what `BasePredictor.stored` described. No code is imported: a user passes their own."""

from typing import Any

from flax import linen as nn

from tsjax.errors import TsjaxError
from tsjax.forecasters.custom import Guarded, Own, is_own, name_of
from tsjax.forecasters.ensemble import Ensemble
from tsjax.forecasters.neural.network import Network
from tsjax.forecasters.pretrained import CHRONOS, ZeroShot
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.training import BasePredictor
from tsjax.models.pretrained.weights import Weights
from tsjax.models.registry import CUSTOM, build, rebuilt_around
from tsjax.pipeline.plan import named
from tsjax.probabilistic.held_out import HeldOut

_PASS_IT = (
    "and a run folder holds no code. Name it again, with --model module:name (--candidates for "
    "auto), or pass it: tsjax.load(path, model=...)."
)


def opened(
    stored: dict[str, Any], arrays: dict[str, Any], setup: Setup, given: Any
) -> BasePredictor:
    """`given` is what the user passed to `load`: nothing, one model, or several."""
    if stored["kind"] not in _KINDS:
        raise TsjaxError(f"This run holds a {stored['kind']!r}. Upgrade tsjax to open it.")
    return _KINDS[stored["kind"]](stored, arrays, setup, given)


def _network(stored: dict[str, Any], arrays: dict[str, Any], setup: Setup, given: Any) -> Network:
    description = stored["model"]
    offered = [model for _, model in named(given) if not isinstance(model, str)]
    own = _own_part(description)
    # Beside a run of tsjax's own modules, whatever is passed must be the same. Not so in `auto`.
    if own is None and (not offered or setup.budget):
        return Network(build(description), arrays, setup, stored["lookback"])
    if own and not offered:
        raise TsjaxError(
            f"This run was trained with a module of your own, {own['class']}, {_PASS_IT}"
        )
    for model in offered:
        if own and isinstance(model, type) and model.__name__ == own["class"]:
            model = model(**{k: build(v) for k, v in own["fields"].items() if v is not None})
        if isinstance(model, nn.Module) and (same := rebuilt_around(model, description)):
            return Network(same, arrays, setup, stored["lookback"])
    raise TsjaxError(f"That is not the model of this run. Build this one: {description}.")


def _own_part(description: Any) -> dict[str, Any] | None:
    """The first module of a user's own in a description."""
    if isinstance(description, dict) and description.get("name") == CUSTOM:
        return description
    parts = description.values() if isinstance(description, dict) else description
    found = map(_own_part, parts) if isinstance(description, dict | list) else ()
    return next((each for each in found if each), None)


def _own(stored: dict[str, Any], arrays: dict[str, Any], setup: Setup, given: Any) -> Guarded:
    name = stored["name"]
    offered = [(key, m) for key, m in named(given) if is_own(m) and name_of(m) == name]
    if not offered:
        raise TsjaxError(f"This run was made with a forecaster of your own, {name}, {_PASS_IT}")
    # Two of one class, or two lambdas, are told apart by their names among the candidates.
    model = next((m for key, m in offered if key == stored.get("member")), offered[0][1])
    return Guarded(Own(name, model), setup)


def _ensemble(stored: dict[str, Any], arrays: dict[str, Any], setup: Setup, given: Any) -> Ensemble:
    own = arrays.get("members", {})
    members = {
        name: opened(member | {"member": name}, own.get(str(place), {}), setup, given)
        for place, (name, member) in enumerate(stored["members"])
    }
    kept = arrays.get("records", {})
    records = tuple(HeldOut(setup.columns, **kept[str(place)]) for place in range(len(kept)))
    adaptation = (records, arrays.get("tilts"), arrays.get("shift"))
    return Ensemble(members, arrays["weights"], setup, stored["adaptive"], *adaptation)


def _chronos(stored: dict[str, Any], arrays: dict[str, Any], setup: Setup, given: Any) -> ZeroShot:
    return ZeroShot(Weights(**stored["weights"]), stored["context"], setup)


_KINDS = {CHRONOS: _chronos, "network": _network, "own": _own, "ensemble": _ensemble}
