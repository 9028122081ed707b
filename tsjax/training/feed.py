"""Running compiled programs over a series' windows, many batches to a call."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.lib.stride_tricks import sliding_window_view

from tsjax.errors import choose
from tsjax.training.batch import PADDING, Batch, Layout, Table, gather
from tsjax.training.devices import AXIS, Devices

_BATCHES_A_CALL = 64
_HOST_CALL_VALUES = 2**24
_LARGE_PANEL_BYTES = 2**26


@dataclass(frozen=True)
class Measure:
    """`function(*static, arguments, batch)`. Equal measures share one compiled program.

    Attributes:
        name: All that it does, as text, if its trace may be kept for later commands.
    """

    function: Callable[..., Any]
    static: tuple[Any, ...] = ()
    name: str | None = None

    def __call__(self, arguments: Any, batch: Batch) -> Any:
        return self.function(*self.static, arguments, batch)


class Feed:
    """A series, kept on the devices or, when it would crowd them, on the host.

    From the host, each call gets a small table of just its own windows, so the programs are the
    same either way.
    """

    def __init__(self, table: Table, devices: Devices, place: str = "auto") -> None:
        size = sum(array.nbytes for array in jax.tree.leaves(table))
        crowded = size > devices.memory // 4 or table.values.size >= 2**31
        # Each CPU device would hold a copy of a panel, of which a fit reads only a sample.
        crowded |= devices.on_cpu and table.ragged is not None and size > _LARGE_PANEL_BYTES
        self.on_host = choose("feed", place, {"auto": crowded, "device": False, "host": True})
        self.table, self.devices = table, devices
        # A panel's models are small and train briefly, so compiling is most of their time.
        self._effort = None if table.ragged is None else 1

    @functools.cached_property
    def _resident(self) -> Table:
        return self.devices.replicate(self.table)

    def example(self, layout: Layout, size: int = 1) -> Batch:
        """The shapes of a batch."""
        origins = jax.ShapeDtypeStruct((size,), jnp.int32)
        short = jax.tree.map(lambda array: array[:, : layout.lookback + layout.horizon], self.table)
        return jax.eval_shape(functools.partial(gather, layout=layout), short, origins)

    def fold(
        self, body: Callable[[Any, Batch], Any], layout: Layout
    ) -> Callable[[Any, np.ndarray], Any]:
        """Compile `carry = body(carry, batch)` over each row of `[steps, batch]` origins."""
        compiled = _fold_program(body, layout, self.devices, self._effort)

        def run(carry: Any, origins: np.ndarray) -> Any:
            for table, count, part in self._calls(origins, layout, _BATCHES_A_CALL, self.on_host):
                carry = compiled((table, count, carry), part)
            return carry

        return run

    def total(
        self, measure: Measure, arguments: Any, origins: np.ndarray, layout: Layout, batch: int
    ) -> Any:
        """The sum of `measure` over the windows. Calls are added up on the host, in float64."""
        compiled = _total_program(measure, layout, self.devices, self._effort)
        arguments = self.devices.replicate(arguments)
        total = None
        rows = _in_rows(origins, batch)
        for table, count, part in self._calls(rows, layout, _BATCHES_A_CALL, self.on_host):
            sums = jax.device_get(compiled((table, count, arguments), part))
            if total is None:
                total = jax.tree.map(lambda array: array.astype(np.float64), sums)
            else:
                total = jax.tree.map(np.add, total, sums)
        return total

    def collect(
        self,
        measure: Measure,
        arguments: Any,
        origins: np.ndarray,
        layout: Layout,
        batch: int,
        effort: int = 1,
    ) -> np.ndarray:
        """What `measure` gives for each window, in order. The caller keeps that small."""
        compiled = _collect_program(measure, layout, self.devices, effort)
        arguments = self.devices.replicate(arguments)
        rows = _in_rows(origins, batch)
        # A panel's windows come from the host, so that one program serves panels of every size.
        from_host = self.on_host or self.table.ragged is not None
        parts = [
            np.asarray(compiled((table, arguments), part))[:batch]
            for table, _, part in self._calls(rows, layout, 1, from_host)
        ]
        return np.concatenate(parts)[: len(origins)]

    def _calls(
        self, origins: np.ndarray, layout: Layout, steps: int, from_host: bool
    ) -> Iterator[tuple[Table, np.ndarray, np.ndarray]]:
        """Each call's table, its count of real batches and its origins, always of one shape."""
        self._check(origins, layout)
        width = math.ceil(origins.shape[1] / len(self.devices)) * len(self.devices)
        if from_host:
            channels = 1 if layout.single_channel else len(self.table.values)
            values = width * channels * (layout.lookback + layout.horizon)
            steps = max(min(steps, _HOST_CALL_VALUES // values), 1)
        for first in range(0, len(origins), steps):
            real = origins[first : first + steps]
            part = np.full((steps, width), PADDING)
            part[: len(real), : real.shape[1]] = real
            table, part = (
                _own_table(self.table, part, layout) if from_host else (self._resident, part)
            )
            yield table, np.asarray(len(real), np.int32), part.astype(np.int32)

    def _check(self, origins: np.ndarray, layout: Layout) -> None:
        rows = self.table.values.shape[1]
        real = origins[origins != PADDING]
        real = real % rows if layout.single_channel else real
        if not real.size or real.min() < layout.lookback or real.max() + layout.horizon > rows:
            raise IndexError(f"No windows, or a window of {layout} that leaves the {rows} rows.")


def _in_rows(origins: np.ndarray, batch: int) -> np.ndarray:
    return np.pad(origins, (0, -len(origins) % batch), constant_values=PADDING).reshape(-1, batch)


def _own_table(table: Table, origins: np.ndarray, layout: Layout) -> tuple[Table, np.ndarray]:
    """These windows laid end to end, and their origins there."""
    span = layout.lookback + layout.horizon
    starts = np.maximum(origins.ravel() - layout.lookback, 0)

    def cut(array: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return sliding_window_view(array, span, 1)[:, starts].reshape(len(array), -1)

    own = table._replace(calendar=None)
    if layout.single_channel and table.ragged is None:
        own = jax.tree.map(lambda array: array.reshape(1, -1), own)
    own = jax.tree.map(lambda array: cut(array, starts), own)
    if table.calendar is not None:
        own = own._replace(calendar=cut(table.calendar, starts % table.values.shape[1]))
    moved = np.arange(origins.size).reshape(origins.shape) * span + layout.lookback
    return own, np.where(origins == PADDING, PADDING, moved)


@functools.lru_cache(maxsize=8)
def _fold_program(body: Callable, layout: Layout, devices: Devices, effort: int | None) -> Callable:
    def program(shared: Any, origins: Array) -> Any:
        table, count, carry = shared
        return jax.lax.fori_loop(
            0, count, lambda i, carry: body(carry, gather(table, origins[i], layout)), carry
        )

    return devices.spread(program, effort)


@functools.lru_cache(maxsize=32)
def _total_program(
    measure: Measure, layout: Layout, devices: Devices, effort: int | None
) -> Callable:
    def program(shared: Any, origins: Array) -> Any:
        table, count, arguments = shared
        # Under `jit` it is traced once, for the shapes and for the loop.
        one = jax.jit(lambda origins: measure(arguments, gather(table, origins, layout)))
        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(one, origins[0]))
        sums = jax.lax.fori_loop(
            0, count, lambda i, sums: jax.tree.map(jnp.add, sums, one(origins[i])), zeros
        )
        return jax.lax.psum(sums, AXIS)

    return devices.spread(program, effort)


@functools.lru_cache(maxsize=32)
def _collect_program(measure: Measure, layout: Layout, devices: Devices, effort: int) -> Callable:
    def program(shared: Any, origins: Array) -> Array:
        table, arguments = shared
        mine = measure(arguments, gather(table, origins[0], layout))
        return jax.lax.all_gather(mine, AXIS, tiled=True)

    return devices.spread(program, effort, measure.name and f"{measure.name} {layout}")
