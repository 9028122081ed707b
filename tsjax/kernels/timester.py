"""Fast forms of TimeSter. `models/papers/timelinear.py` has the equations."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array

from tsjax.kernels.basic import for_each, mean, mix, project, standardise
from tsjax.kernels.forms import cpu_only, fast_form

REPEATS = "repeats"  # Where a trainer keeps its `Repeats`, among the frozen variables.


class Repeats(NamedTuple):
    """What is known of a calendar. Either is None where it has too many to be of use.

    Attributes:
        windows: Its distinct windows, `[windows, lookback, features]`.
        levels: For each feature, its distinct values in rising order.
    """

    windows: Any = None
    levels: Any = None


_promise = contextvars.ContextVar[tuple[Array | None, Repeats] | None]("promise", default=None)


@contextlib.contextmanager
def repeating(calendar: Array | None, repeats: Repeats | None) -> Iterator[None]:
    """Within the block, promise that `calendar` holds nothing but what `repeats` lists."""
    token = _promise.set(repeats and (calendar, repeats))
    try:
        yield
    finally:
        _promise.reset(token)


def _repeats_of(calendar: Array) -> Repeats:
    """The promise is for that very array: a model may have changed the calendar on its way."""
    promise = _promise.get()
    return promise[1] if promise and promise[0] is calendar else Repeats()


@cpu_only
def distinct_windows(layer: nn.Module, calendar: Array) -> Array:
    """Forecast from each distinct window once, and hand each window the forecast of its equal."""
    distinct = _repeats_of(calendar).windows
    if distinct is None:
        return NotImplemented
    gaps = calendar.reshape(len(calendar), 1, -1) - distinct.reshape(len(distinct), -1)
    distances = mean(jnp.abs(gaps), -1)[..., 0]
    return mix(layer(distinct), jax.nn.one_hot(distances.argmin(1), len(distinct), axis=0))


@cpu_only
def width_first_timester(layer: nn.Module, calendar: Array) -> Array:
    """The hidden width is the first axis throughout. It is too short to vectorise along."""
    weights = layer.variables["params"]
    projection, decode = weights["project"], weights["decode"]
    v = convolve(_encoded(layer, calendar), **weights["conv"])
    # The projection mixes widths and the decoder steps, so they commute: decode the fewer rows.
    if len(v) >= layer.channels:
        rows = mix(v, projection["kernel"]) + projection["bias"][:, None, None]
        return (project(rows, decode["kernel"]) + decode["bias"]).swapaxes(0, 1)
    # Each bias is one more row of the last product, which is the only one as wide as the channels.
    biases = jnp.stack([decode["kernel"].sum(0), decode["bias"]])[:, None].repeat(v.shape[1], 1)
    rows = jnp.concatenate([project(v, decode["kernel"]), biases]).swapaxes(0, 1)
    columns = jnp.vstack([projection["kernel"], projection["bias"], jnp.ones(layer.channels)]).T
    return for_each(columns, len(rows)) @ rows


@cpu_only
def distinct_stamps(layer: nn.Module, calendar: Array) -> Array:
    """The hidden layers see one stamp at a time, so they need see each possible one only once."""
    levels = _repeats_of(calendar).levels
    if levels is None:
        return NotImplemented
    index = jnp.zeros((), jnp.uint32)
    for feature, values in enumerate(levels):
        rank = sum(calendar[..., feature] > value for value in values[:-1])
        index = index * len(values) + jnp.uint32(rank)
    stamps = jnp.stack(jnp.meshgrid(*levels, indexing="ij"), -1).reshape(1, -1, len(levels))
    table = _encoded(layer, stamps)[:, 0].T
    return jnp.moveaxis(table.at[index].get(mode="promise_in_bounds"), -1, 0)


@fast_form(distinct_stamps)
def _encoded(layer: nn.Module, calendar: Array) -> Array:
    """The hidden layers' output, `[width, batch, lookback]`."""
    weights, a = layer.variables["params"], jnp.moveaxis(calendar, -1, 0)
    for number in range(1, len(layer.widths) + 1):
        dense, norm = weights[f"hidden{number}"], weights[f"norm{number}"]
        a = standardise(mix(a, dense["kernel"]) + dense["bias"][:, None, None], 0)
        a = jax.nn.relu(a * norm["scale"][:, None, None] + norm["bias"][:, None, None])
    return a


def convolve(a: Array, kernel: Array, bias: Array) -> Array:
    """The encoder's convolution of `[width, batch, lookback]`, as one product for each tap."""
    width, v = len(a), bias
    for tap in range(len(kernel)):
        shift = tap - len(kernel) // 2
        if abs(shift) < width:  # Rows that would read only padding are never multiplied.
            part = project(a[max(shift, 0) : width + min(shift, 0)], kernel[tap])
            v = v + jnp.pad(part, ((max(-shift, 0), max(shift, 0)), (0, 0), (0, 0)))
    return v
