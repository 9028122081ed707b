"""Windows: what a batch is, and how one is gathered from a series on the device."""

from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.models.spec import keywords_for

PADDING = -1  # The origin of a window that only fills a batch.


class Batch(NamedTuple):
    """Windows and what followed them.

    Attributes:
        x: `[batch, lookback, channels]`.
        y: `[batch, horizon, channels]`.
        calendar: `[batch, lookback, features]`, or None.
        mask: True where a target counts, broadcastable to `y`. None counts them all.
    """

    x: Array
    y: Array
    calendar: Array | None = None
    mask: Array | None = None


class Context(NamedTuple):
    """What a model may read beside `x` and `calendar`, if its spec names it in `reads`.

    Attributes:
        observed: `[batch, lookback, channels]`; false where `x` only fills a gap.
        zero: `[batch, 1, channels]`; where the data's own zero lies on the scale of `x`.
        inputs: `[batch, lookback + horizon, features]`, or None; NaN where one is unknown.
    """

    observed: Array
    zero: Array
    inputs: Array | None = None


class PanelBatch(NamedTuple):
    """A `Batch` with its context. Callers unpack a `Batch`, so that one cannot grow a field."""

    x: Array
    y: Array
    calendar: Array | None
    mask: Array | None
    context: Context


def keywords(model: Any, batch: Batch | PanelBatch) -> dict[str, Any]:
    """The part of a batch's context that a model has declared it reads."""
    return keywords_for(model, batch.context._asdict() if isinstance(batch, PanelBatch) else {})


class Ragged(NamedTuple):
    """For a table whose one channel is many series end to end. Each array is `[..., rows]`.

    Attributes:
        age: Rows since the series began. A window repeats the first value before that.
        left: Rows until the series, or its training or validation part, ends.
        known: Inputs that are known in advance, or None.
        past: Inputs that are known only once they have happened, or None.
        leads: For each of those, by how many steps it is delayed, and so known ahead; or None.
    """

    age: Any
    left: Any
    zero: Any
    known: Any = None
    past: Any = None
    leads: Any = None


class Table(NamedTuple):
    """A standardised series with its gaps filled. Time is the last axis, so windows are contiguous.

    Attributes:
        values: `[channels, rows]`.
        observed: `[channels, rows]`, true where a value may be a target. None if all may.
        calendar: `[features, rows]`, or None.
    """

    values: Any
    observed: Any = None
    calendar: Any = None
    ragged: Ragged | None = None


@dataclass(frozen=True)
class Layout:
    """The shape of a window, which is named by its origin: the row of its first target.

    A single-channel window's origin is `channel * rows + row`.
    """

    lookback: int
    horizon: int
    single_channel: bool = False


def gather(table: Table, origins: Array, layout: Layout) -> Batch:
    """Cut windows from the table. The host has checked the origins: here they would be clamped."""
    starts = jnp.maximum(origins - layout.lookback, 0)

    def cut(array: Array, starts: Array, length: int) -> Array:
        rows = jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(array, start, length, 1))(starts)
        return rows.swapaxes(1, 2)

    def channels(array: Array) -> Array:
        return array.reshape(1, -1) if layout.single_channel else array

    x = cut(channels(table.values), starts, layout.lookback)
    y = cut(channels(table.values), starts + layout.lookback, layout.horizon)
    mask = (origins != PADDING)[:, None, None]
    if table.observed is not None:
        mask &= cut(channels(table.observed), starts + layout.lookback, layout.horizon)
    calendar = None
    if table.calendar is not None:
        calendar = cut(table.calendar, starts % table.values.shape[1], layout.lookback)
    if table.ragged is None:
        return Batch(x, y, calendar, mask)

    lookback, span = layout.lookback, layout.lookback + layout.horizon
    age, left, zero = (cut(array, starts + lookback, 1) for array in table.ragged[:3])
    steps = jnp.arange(-lookback, layout.horizon)[:, None]
    inside = (steps >= -age) & (steps < left)
    before, after = inside[:, :lookback], inside[:, lookback:]
    first = jnp.take_along_axis(x, jnp.clip(lookback - age, 0, lookback - 1), axis=1)
    leads = 0 if table.ragged.leads is None else cut(table.ragged.leads, starts + lookback, 1)
    seen = ((table.ragged.known, inside), (table.ragged.past, inside & (steps < leads)))
    inputs = [jnp.where(at, cut(a, starts, span), jnp.nan) for a, at in seen if a is not None]
    context = Context(
        observed=before & cut(table.observed, starts, lookback),
        zero=zero,
        inputs=jnp.concatenate(inputs, axis=-1) if inputs else None,
    )
    x, y = jnp.where(before, x, first), jnp.where(after, y, 0)
    calendar = None if calendar is None else jnp.where(before, calendar, 0)
    return cast(Batch, PanelBatch(x, y, calendar, mask & after, context))


def target_mask(batch: Batch) -> Array:
    """The mask at full size, as rows: `[batch, channels, horizon]`."""
    return jnp.broadcast_to(True if batch.mask is None else batch.mask, batch.y.shape).swapaxes(
        1, 2
    )


def target_count(batch: Batch) -> Array:
    """How many targets count. A mask of whole windows is not spelt out for that."""
    mask = jnp.asarray(True if batch.mask is None else batch.mask)
    return mask.sum(dtype=jnp.float32) * (batch.y.size // mask.size)


def target_errors(forecast: Array, batch: Batch) -> Array:
    """Forecast less target as rows, and zero where the target does not count."""
    return jnp.where(target_mask(batch), forecast.swapaxes(1, 2) - batch.y.swapaxes(1, 2), 0)


def split_batch(batch: Batch, parts: int) -> Batch:
    """Give every array a leading axis of `parts`, padding with masked windows if need be."""
    size = len(batch.x)
    mask = jnp.asarray(True if batch.mask is None else batch.mask)
    mask = jnp.broadcast_to(mask, jnp.broadcast_shapes(mask.shape, (size, 1, 1)))
    padding = -size % parts

    def split(array: Array, mode: str = "edge") -> Array:
        if padding:
            array = jnp.pad(array, ((0, padding), (0, 0), (0, 0)), mode)
        # Through the row layout, so that the swaps on either side cancel.
        rows = array.swapaxes(1, 2)
        return rows.reshape(parts, -1, *rows.shape[1:]).swapaxes(2, 3)

    return jax.tree.map(split, batch._replace(mask=None))._replace(mask=split(mask, "constant"))


def transposed(batch: Batch) -> Batch:
    """Time as the last axis, or back. A loop over slices would otherwise copy them both ways."""
    return jax.tree.map(lambda array: array.swapaxes(-1, -2), batch)
