"""Flax NNX modules as Linen ones, through `nnx.bridge`."""

import dataclasses
import functools
import inspect
import sys
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax
from flax import linen as nn
from jax import Array

from tsjax.errors import TsjaxError
from tsjax.models.spec import spec_of

_GIVEN = ("lookback", "horizon", "channels", "rngs")  # What tsjax passes to a class that takes it.


def is_nnx(model: Any) -> bool:
    """Whether it is an NNX module, the class of one, or what `nnx.bridge.to_linen` made of one."""
    nnx = sys.modules.get("flax.nnx")  # Slow to import, and loaded if the user has such a module.
    kind = model if isinstance(model, type) else type(model)
    return nnx is not None and (issubclass(kind, nnx.Module) or type(model) is nnx.bridge.ToLinen)


def as_linen(model: Any) -> Any:
    """The Linen module, or class, that stands for an NNX one. Anything else stays as it is.

    A class's other arguments become fields, and so settings. A module that is built already
    starts from the weights that it holds, and is not changed.
    """
    if not is_nnx(model):
        return model
    if isinstance(model, type):
        return _for_class(model)
    if isinstance(model, nn.Module):
        names = list(_parameters(model.nnx_class.__init__))[1:]
        given = dict(zip(names, model.args, strict=False)) | dict(model.kwargs)
        return _for_class(model.nnx_class, tuple(given.items()))
    return _for_instance(model)


class _Bridged(nn.Module):
    """Calls what its `build` makes. Its variables are the NNX module's, under the same paths."""

    @nn.compact
    def __call__(self, x: Array, calendar: Array | None = None, **context: Any) -> Array:
        from flax import nnx

        train = context.setdefault("train", False)
        sizes = {"lookback": x.shape[1], "horizon": self.horizon, "channels": x.shape[2]}

        def call(module: Any) -> Array:
            module.train() if train else module.eval()
            # Or every step would repeat the masks of the first.
            for _, node in nnx.iter_graph(module) if self.has_rng("dropout") else ():
                if isinstance(node, nnx.RngKey):
                    node[...] = jax.random.split(self.make_rng("dropout"), node.shape)
            try:
                return module(x, **_taken(module.__call__, {"calendar": calendar, **context}))
            except TypeError as error:  # As JAX reports shapes that do not fit.
                raise TsjaxError(
                    f"{type(self).__name__} failed on a lookback of {x.shape[1]} and {x.shape[2]} "
                    f"channels: {str(error).rstrip('.')}. Give the sizes that it was built for."
                ) from error

        def bridge(seed: Any) -> nn.Module:
            def build() -> Any:
                return self.build(sizes | {"rngs": nnx.Rngs(seed)})

            return nnx.bridge.ToLinen(build, skip_rng=True, parent=None)

        if self.is_initializing():
            key = self.make_rng("params")
            forecast, changed = bridge(key).init_with_output(key, nnx_method=call)
        else:
            variables = _renamed(self.variables, lambda key: int(key) if key.isdecimal() else key)
            mutable = list(filter(self.is_mutable_collection, variables))
            forecast, changed = bridge(0).apply(variables, nnx_method=call, mutable=mutable)
        # NNX numbers the items of a list, and a checkpoint's keys are text.
        for collection, tree in _renamed(changed, str).items():
            for name, value in tree.items():
                self.put_variable(collection, name, value)
        return forecast


@functools.cache
def _for_class(kind: Any, given: tuple[tuple[str, Any], ...] = ()) -> type[nn.Module]:
    parameters = list(_parameters(kind.__init__).values())[1:]
    defaults = {p.name: p.default for p in parameters if p.name not in _GIVEN} | dict(given)
    fields = {
        name: None if default is inspect.Parameter.empty else default
        for name, default in defaults.items()
        if name not in _GIVEN and isinstance(default, Hashable)
    }
    needed = [name for name, default in defaults.items() if default is inspect.Parameter.empty]

    def build(module: nn.Module, offered: dict[str, Any]) -> Any:
        values = {name: getattr(module, name) for name in fields}
        if missing := [name for name in needed if values[name] is None]:
            raise TsjaxError(
                f"{kind.__name__} needs {missing[0]!r}. Give it as a setting, or a default. tsjax "
                f"fills only the arguments named {', '.join(_GIVEN)}."
            )
        return kind(**_taken(kind.__init__, offered), **values)

    return _linen_class(kind, build, fields, dict(given).get("lookback"))


def _for_instance(model: Any) -> Any:
    from flax import nnx

    parts = nnx.split(nnx.clone(model))

    def build(module: nn.Module, offered: dict[str, Any]) -> Any:
        return nnx.merge(*jax.tree.map(lambda leaf: leaf, parts))  # With variables of its own.

    kind = _linen_class(type(model), build, {}, getattr(model, "lookback", None))
    return kind(model.horizon) if hasattr(model, "horizon") else kind


def _linen_class(
    kind: type, build: Callable[..., Any], fields: dict[str, Any], lookback: int | None
) -> type[nn.Module]:
    spec = spec_of(kind)
    members = {
        "__module__": kind.__module__,
        "__annotations__": {"horizon": int} | {name: type(value) for name, value in fields.items()},
        "spec": dataclasses.replace(spec, usual_lookback=lookback or spec.usual_lookback),
        "build": nn.nowrap(build),
    }
    return type(kind.__name__, (_Bridged,), members | fields)


def _parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    listed = inspect.signature(function).parameters.values()
    return {p.name: p for p in listed if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}


def _taken(function: Callable[..., Any], offered: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in offered.items() if name in _parameters(function)}


def _renamed(tree: Any, rename: Callable[[Any], Any]) -> Any:
    if not isinstance(tree, Mapping):
        return tree
    return {rename(key): _renamed(value, rename) for key, value in tree.items()}
