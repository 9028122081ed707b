"""Spreading work over devices and hosts. No other file knows a mesh or `pmap`."""

import contextlib
import functools
import ipaddress
import os
import socket
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import psutil
from jax.experimental import multihost_utils
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from tsjax.errors import TsjaxError, choose
from tsjax.training.batch import Batch, split_batch
from tsjax.training.steps import TrainState, TrainStep
from tsjax.training.traces import jitted

AXIS = "batch"
_MOST_CPU_DEVICES = 4
# The older code generator compiles twice as fast. XLA refuses an option that it does not know.
_QUICK = {"xla_cpu_use_fusion_emitters": False} if jax.__version__.startswith("0.10.") else {}
_WIDEST: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}  # XLA stops at 256 bits unasked.


@dataclass(frozen=True)
class Devices:
    """The devices in use, and whether `jit` over a mesh or `pmap` drives them."""

    members: tuple[Any, ...]
    pmap: bool = False

    @classmethod
    def choose(cls, parallel: str = "auto") -> "Devices":
        pmap = choose("parallel mode", parallel, {"auto": False, "jit": False, "pmap": True})
        return cls(tuple(jax.devices()), pmap)

    @classmethod
    def one(cls) -> "Devices":
        return cls((jax.local_devices()[0],))

    def __len__(self) -> int:
        return len(self.members)

    @property
    def on_cpu(self) -> bool:
        return self.members[0].platform == "cpu"

    @property
    def memory(self) -> int:
        """Bytes that one device has. CPU devices share the host's."""
        limit = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
        return limit or psutil.virtual_memory().total // jax.local_device_count()

    @functools.cached_property
    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.members), (AXIS,), axis_types=(AxisType.Auto,))

    def replicate(self, tree: Any) -> Any:
        """Put a copy of a tree of host arrays on every device."""
        if self.pmap:
            return jax.device_put(tree)
        return jax.tree.map(lambda leaf: self._place(leaf, PartitionSpec()), tree)

    def spread(
        self,
        program: Callable[[Any, jax.Array], Any],
        effort: int | None = None,
        name: str | None = None,
    ) -> Callable[[Any, np.ndarray], Any]:
        """Compile `program(shared, origins)`, giving each device its share of origins' last axis.

        `origins` is `[steps, batch]`, and the result must be the same on every device. For a
        program that runs for less time than it compiles, `effort` is how hard a CPU's compiler
        tries: 1 takes half the usual time, and 0 a tenth, for code that is several times slower.
        A `name` is as for `traces.jitted`.
        """
        if self.pmap:
            mapped = jax.pmap(program, AXIS, in_axes=(None, 1), out_axes=None)
            local = [self.members.index(device) for device in jax.local_devices()]
            return lambda shared, origins: mapped(
                shared, origins.reshape(len(origins), len(self), -1)[:, local]
            )
        split, whole = PartitionSpec(None, AXIS), PartitionSpec()
        # With the check on, shard_map would add up gradients itself, and pmap does not.
        mapped = jax.shard_map(
            program, mesh=self._mesh, in_specs=(whole, split), out_specs=whole, check_vma=False
        )
        sharded = jitted(mapped, name and f"{name} on {len(self)}", self.options(effort))
        return lambda shared, origins: sharded(shared, self._place(origins, split))

    def options(self, effort: int | None) -> dict[str, Any] | None:
        """The compiler's options for an `effort`, which `spread` describes."""
        if not self.on_cpu:
            return None
        return _WIDEST if effort is None else _QUICK | {"xla_backend_optimization_level": effort}

    def _place(self, leaf: Any, spec: PartitionSpec) -> jax.Array:
        array = np.asarray(leaf)
        sharding = NamedSharding(self._mesh, spec)
        return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])


def pmapped(step: TrainStep) -> TrainStep:
    """One device's step as a step on whole batches, over this host's devices."""
    mapped = jax.pmap(step, AXIS, in_axes=(None, 0), out_axes=None)

    def pmapped_step(state: TrainState, batch: Batch) -> tuple[TrainState, jax.Array]:
        return mapped(state, split_batch(batch, jax.local_device_count()))

    return pmapped_step


def use_cpu_cores() -> None:
    """Show JAX one CPU device a core, unless the user has set a count. For commands only.

    XLA splits small operations poorly between threads, and a batch splits perfectly.
    """
    chosen = jax.config.values["jax_num_cpu_devices"] > 0
    if chosen or "device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(RuntimeError):  # JAX is running already, and keeps its count.
        jax.config.update("jax_num_cpu_devices", min(usable or 1, _MOST_CPU_DEVICES))


def use_deterministic_gpus() -> None:
    """Have GPUs repeat a result bit for bit, at some cost in speed. XLA reads this as it starts."""
    flags = "--xla_gpu_exclude_nondeterministic_ops=true --xla_gpu_autotune_level=0"
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {flags}".strip()


def join_hosts(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Start `jax.distributed`, by JAX's own discovery or at an explicit coordinator."""
    options: dict[str, Any] = {}
    if coordinator is not None:
        options["cluster_detection_method"] = "deactivate"  # Or JAX would look for a cluster.
        if process_id == 0 and "JAX_COORDINATOR_BIND_ADDRESS" not in os.environ:
            options["coordinator_bind_address"] = _bind_address(coordinator)
    elif _slurm_task_owns_its_gpus() and "JAX_LOCAL_DEVICE_IDS" not in os.environ:
        options["local_device_ids"] = []  # All that it sees. Left to itself, JAX takes one.
    try:
        jax.distributed.initialize(coordinator, processes, process_id, **options)
    except (ValueError, RuntimeError) as error:
        raise TsjaxError(
            f"The hosts could not be joined: {error} Outside TPU pods and Slurm, give every "
            "process --coordinator HOST:PORT, --processes N and its own --process-id."
        ) from error


def _bind_address(coordinator: str) -> str | None:
    """Where process 0 listens: at its address alone if others can reach that, else everywhere.

    Many systems resolve their own name to a loopback address, which no other host can reach.
    """
    host = coordinator.rpartition(":")[0].strip("[]")
    try:
        addresses = {entry[4][0] for entry in socket.getaddrinfo(host, None)}
    except OSError as error:
        raise TsjaxError(
            f"The coordinator {coordinator} cannot be found: {error.strerror}. "
            "Give process 0's name or address as HOST:PORT."
        ) from error
    on_purpose = host == "localhost" or host in addresses
    loopback = any(ipaddress.ip_address(address).is_loopback for address in addresses)
    return None if loopback and not on_purpose else coordinator


def _slurm_task_owns_its_gpus() -> bool:
    tasks, nodes = os.environ.get("SLURM_NTASKS"), os.environ.get("SLURM_STEP_NUM_NODES")
    return tasks is not None and (tasks == nodes or "SLURM_GPUS_PER_TASK" in os.environ)


def is_leader() -> bool:
    """Whether this is the one process that prints and writes."""
    return jax.process_index() == 0


def by_leader(action: Callable[[], str | None]) -> str:
    """Run `action` in the leading process alone. All wait for it, and share its text or error."""
    if jax.process_count() == 1:
        return action() or ""
    message = b""
    if is_leader():
        try:
            message = b"+" + (action() or "").encode()
        except (TsjaxError, OSError) as error:
            message = b"-" + str(error).encode()
    padded = np.frombuffer(message[:4096].ljust(4096, b"\0"), np.uint8).astype(np.int32)
    shared = np.asarray(multihost_utils.broadcast_one_to_all(padded)).astype(np.uint8)
    text = shared.tobytes().rstrip(b"\0").decode(errors="replace")
    if text.startswith("-"):
        raise TsjaxError(text[1:])
    return text[1:]
