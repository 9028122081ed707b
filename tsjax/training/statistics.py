"""State that a module changes as it trains, such as a `BatchNorm`'s running statistics."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import jax.numpy as jnp
from flax import linen as nn
from flax.traverse_util import flatten_dict, unflatten_dict
from jax import Array

# Float32 arrays by their path, collection first. Changes of slices and devices add up.
Changes: TypeAlias = dict[tuple[str, ...], Array]


def without_sown(variables: Mapping[str, Any]) -> dict[str, Any]:
    """What a module sows is a tuple that grows with every call, and is no state to keep."""
    return {
        name: tree
        for name, tree in variables.items()
        if name == "params" or not any(type(leaf) is tuple for leaf in flatten_dict(tree).values())
    }


def no_changes(collections: dict[str, Any]) -> Changes:
    return {
        path: jnp.zeros(leaf.shape)
        for path, leaf in flatten_dict(collections).items()
        if hasattr(leaf, "shape") and jnp.issubdtype(leaf.dtype, jnp.number)
    }


def changes(before: dict[str, Any], after: dict[str, Any]) -> Changes:
    old, new = flatten_dict(before), flatten_dict(after)
    return {path: jnp.float32(new[path] - old[path]) for path in no_changes(before)}


def changed(collections: dict[str, Any], total: Changes, parts: int) -> dict[str, Any]:
    """The collections, moved by the mean change of so many parts of a batch."""
    flat = flatten_dict(collections, keep_empty_nodes=True)
    for path, change in total.items():
        flat[path] = flat[path] + (change / parts).astype(flat[path].dtype)
    return unflatten_dict(flat)


def across_devices(axis_name: str | None) -> Callable:
    """A Flax interceptor by which `nn.BatchNorm` takes its statistics over all devices' windows."""

    def intercept(method: Callable, args: tuple, kwargs: dict, context: Any) -> Any:
        layer = context.module
        if axis_name and isinstance(layer, nn.BatchNorm) and layer.axis_name is None:
            # A bound layer is Flax's copy for this one call, so the user's own is not changed.
            object.__setattr__(layer, "axis_name", axis_name)
        return method(*args, **kwargs)

    return intercept
