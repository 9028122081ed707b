"""Planning a training that starts from the weights of a fitted network, its `init`."""

import hashlib
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from flax import linen as nn
from flax.traverse_util import flatten_dict, unflatten_dict

from tsjax.data.text import listing
from tsjax.errors import TsjaxError
from tsjax.forecasters.kind import Draft
from tsjax.forecasters.neural.channel_sharing import shares_weights, variable_shapes
from tsjax.forecasters.request import Request
from tsjax.forecasters.settings import converted, field_kinds
from tsjax.forecasters.setup import Setup
from tsjax.models.papers.timelinear import TimeSter
from tsjax.models.registry import label
from tsjax.models.wrappers.base import nested
from tsjax.notes import Note
from tsjax.training.statistics import without_sown
from tsjax.training.steps import Variables


def starting_from(request: Request, init: Any) -> Request:
    """The request with the model and sizes of `init`, a `Fitted`. Any others are refused."""
    setup = init.setup
    if init.composed is not None or not {"params", "solved"} & set(init.variables):
        raise TsjaxError(
            f"Only a single network can be trained further, and that run holds {setup.name}. "
            "Leave out init, or bring the run up to date with forecast --run."
        )
    modules = nested(init.model)
    held = {"model": setup.name, "lookback": setup.lookback, "calendar": setup.calendar}
    kinds = {"model": str, "lookback": int, "calendar": tuple[str, ...], "timester": bool}
    held["timester"] = any(isinstance(module, TimeSter) for module in modules)
    for module in modules:
        prefix = "timester." if isinstance(module, TimeSter) else ""
        for name, kind in field_kinds(type(module)).items():
            held[prefix + name], kinds[prefix + name] = getattr(module, name), kind

    settings = request.settings
    asked = [("lookback", request.lookback), ("horizon", request.horizon), *settings.items()]
    if isinstance(request.model, str) and request.model.lower() != label(modules[-1]):
        asked.append(("model", request.model))
    for name, value in asked:
        if name in held and value is not None and converted(name, value, kinds[name]) != held[name]:
            raise TsjaxError(
                f"The run to start from has {name} {held[name]}, not {value}. Leave the {name} "
                "out, or train without init."
            )
    recipe = {name: value for name, value in settings.items() if name not in held}
    settings = recipe | {"calendar": setup.calendar}
    return replace(request, model=init.model, lookback=setup.lookback, settings=settings, init=init)


def with_its_inputs(setup: Setup, init: Any) -> Setup:
    """The setup, with inputs encoded as the weights know them, and a digest of those weights."""
    old, new = ([*s.schema.inputs, *filter(None, [s.schema.holidays])] for s in (init.setup, setup))
    if old != new:
        raise TsjaxError(
            f"The run to start from reads {listing(old) if old else 'no inputs'}, and this fit "
            f"{listing(new) if new else 'none'}. Give it the same inputs."
        )
    digest = hashlib.sha256(b"".join(map(np.ndarray.tobytes, jax.tree.leaves(_arrays(init)))))
    return replace(setup, features=init.setup.features, init=digest.hexdigest()[:16])


def first_weights(model: nn.Module, setup: Setup, init: Any) -> Variables:
    """The weights of `init` where `model` keeps them, which a new wrapper may have moved."""
    columns, earlier = setup.columns, init.columns
    reordered = len(columns) == len(earlier) and any(
        name in earlier and name != old for name, old in zip(columns, earlier, strict=True)
    )
    differ = not setup.by_row or len(columns) != len(earlier) or reordered
    if differ and not shares_weights(init):
        raise TsjaxError(
            f"{setup.name} has weights for each of its {len(earlier)} channels, "
            f"{listing(earlier)}, and cannot go on with these {len(columns)}: {listing(columns)}. "
            "Give as many side by side, in the same order, or use a model that shares its weights, "
            "such as fets."
        )
    held = {_bare(path): leaf for path, leaf in flatten_dict(_arrays(init)).items()}
    wanted = flatten_dict(_shapes(model, setup))
    for path, leaf in wanted.items():
        if (shape := getattr(held.get(_bare(path)), "shape", None)) != leaf.shape and leaf.size:
            raise TsjaxError(
                f"This fit needs the weights {'/'.join(path)} of shape {leaf.shape}, and the run "
                f"to start from has {shape or 'none'}. Keep its settings, or train without init."
            )
    empty = {path: np.empty(leaf.shape, leaf.dtype) for path, leaf in wanted.items()}
    return unflatten_dict({path: held.get(_bare(path), empty[path]) for path in wanted})


def overlap_notes(draft: Draft, init: Any) -> list[Note]:
    first = str(draft.whole.timeline()[draft.setup.split.train])
    if not (draft.setup.step and init.setup.step) or first > init.learned_until:
        return []
    if not set(init.columns) & set(draft.setup.columns):
        return []
    text = (
        f"The run to start from has learned up to {init.learned_until}, and the held-out rows "
        f"begin at {first}. If they are the same data, the scores flatter it: give a later split."
    )
    return [Note(text, warning=True)]


def _arrays(init: Any) -> Variables:
    return jax.tree.map(np.asarray, init.variables)


def _bare(path: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(part for part in path if part != "backbone")


def _shapes(model: nn.Module, setup: Setup) -> Variables:
    x = np.zeros((1, setup.lookback, len(setup.columns) if setup.by_row else 1), np.float32)
    context = {} if setup.by_row else {"observed": x == 0, "zero": x[:, :1]}
    if setup.features:
        context["inputs"] = np.zeros((1, setup.lookback + setup.horizon, len(setup.features)), "f4")
    return without_sown(variable_shapes(model, *x.shape[1:], len(setup.calendar), **context))
