"""Chronos-2 on many groups of any lengths, in few compiled programs and bounded memory."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from tsjax.models.pretrained.chronos2 import PATCH, Chronos2

# A CPU is at full speed with so many patches at once, and compiles for as long as twice as many.
_CPU_PATCHES, _ACCELERATOR_PATCHES = 640, 2**14


def patches(series: Any, lookback: Any, horizon: int) -> Any:
    """The patches that a group is cut into. The work is in proportion to them."""
    return series * (-(-lookback // PATCH) + 1 - (-horizon // PATCH))


def forecast_groups(
    model: Chronos2,
    variables: Any,
    shapes: Sequence[tuple[int, int]],
    group: Callable[[int], np.ndarray],
) -> Iterator[tuple[int, np.ndarray]]:
    """Each group's place and its sorted quantiles `[series, horizon, levels]`, in any order.

    Args:
        shapes: Each group's number of series, and its steps of history.
        group: For a place, `[series, history + horizon]`, with NaN wherever a value is unknown.
    """
    horizon = model.horizon
    at_once = _CPU_PATCHES if jax.default_backend() == "cpu" else _ACCELERATOR_PATCHES
    for (series, lookback), places in _buckets(shapes, horizon, 2 * at_once).items():
        size = max(at_once // patches(series, lookback, horizon), 1)
        for first in range(0, len(places), size):
            chosen = places[first : first + size]
            batch = np.full((size, series, lookback + horizon), np.nan)
            for row, values in zip(batch, map(group, chosen), strict=False):
                row[:, -values.shape[1] :] = values
            # The model works in float32, in which 1e9 +- 1 is flat and 1e20 has no square.
            low = np.nan_to_num(np.fmin.reduce(batch[..., :lookback], -1, keepdims=True))
            span = np.nan_to_num(np.fmax.reduce(batch[..., :lookback], -1, keepdims=True)) - low
            rows = ((batch - low) / np.where(span, span, 1)).clip(-1e9, 1e9).astype(np.float32)
            quantiles = np.sort(np.asarray(_apply(model, variables, rows), float))
            yield from zip(chosen, low[..., None] + span[..., None] * quantiles, strict=False)


def _quantiles(model: Chronos2, variables: Any, rows: jax.Array) -> Any:
    x, future = rows.mT[:, : -model.horizon], rows.mT[:, -model.horizon :]
    with jax.default_matmul_precision("float32"):
        return model.apply(variables, x, future).swapaxes(1, 2)  # type: ignore[union-attr]


_apply = jax.jit(_quantiles, static_argnums=0)


def _buckets(
    shapes: Sequence[tuple[int, int]], horizon: int, compiling: int
) -> dict[tuple[int, int], list[int]]:
    """The groups of each padded shape. A few join a longer one, where that saves a compilation."""
    alike: dict[tuple[int, int], list[int]] = {}
    for place, (series, lookback) in enumerate(shapes):
        count = -(-lookback // PATCH)
        step = 2 ** max(count.bit_length() - 4, 0)  # Eight lengths to each doubling.
        alike.setdefault((series, -(-count // step) * step * PATCH), []).append(place)
    buckets: dict[tuple[int, int], list[int]] = {}
    longer = (0, 0)
    for shape in sorted(alike, reverse=True):
        padding = len(alike[shape]) * (patches(*longer, horizon) - patches(*shape, horizon))
        if shape[0] != longer[0] or padding > compiling:
            longer = shape
        buckets.setdefault(longer, []).extend(alike[shape])
    return buckets
