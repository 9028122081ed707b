"""How much of a run is matrix products, from XLA's trace and its compiled programs."""

import math
import re
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%(\S+) = (?:\w+\[([\d,]*)\])?.*? ([a-z][\w-]*)\((.*)")
# These only run other operations, which the trace lists as well.
_CONTAINERS = ("while", "call", "conditional")


class Operation(NamedTuple):
    """`flops` counts products of two matrices alone; `source` is the code that it came from."""

    kind: str
    flops: int
    source: str


def profile(work: Callable[[], object], folder: Path) -> dict[str, Any]:
    """The FLOPs of the products that `work` executes, their share of its time, and the rest."""
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level = 0
    with jax.profiler.trace(str(folder), profiler_options=options):
        work()
    programs = [
        operations(module.to_string())
        for executable in jax.devices()[0].client.live_executables()
        for module in executable.hlo_modules()
    ]
    flops, in_products = 0, 0.0
    others: dict[str, float] = defaultdict(float)
    for durations in _durations(folder):
        # Programs share one name, so each is known by its operations.
        program = min((each for each in programs if durations.keys() <= each.keys()), key=len)
        for name, times in durations.items():
            operation = program[name]
            if operation.flops:
                flops += operation.flops * len(times)
                in_products += sum(times)
            elif operation.kind not in _CONTAINERS:
                others[operation.source] += sum(times)
    total = in_products + sum(others.values())
    return {
        "flops": flops,
        "time_in_products": in_products / total,
        "traced_seconds": total / 1e9,
        "largest_others": {name: ns / total for name, ns in Counter(others).most_common(6)},
    }


def operations(hlo: str) -> dict[str, Operation]:
    """Each instruction of a compiled program. A fusion has the FLOPs of what it fused."""
    found: dict[str, Operation] = {}
    shapes: dict[str, list[int]] = {}
    inside: Counter[str] = Counter()
    computation = ""
    for line in hlo.splitlines():
        if header := re.match(r"(?:ENTRY )?%(\S+) \(", line):
            computation = header[1]
        if not (match := _INSTRUCTION.match(line)):
            continue
        name, shape, kind, rest = match.groups()
        shapes[name] = [int(size) for size in (shape or "").split(",") if size]
        flops = 0
        if kind == "dot":
            left, right = (shapes[operand] for operand in re.findall(r"%([\w.-]+)", rest)[:2])
            axes = re.findall(r"lhs_contracting_dims=\{([\d,]*)", rest)[0].split(",")
            depth = math.prod(left[int(axis)] for axis in axes if axis)
            # A product with a vector is a sum in disguise, bound by memory.
            if min(math.prod(left), math.prod(right)) > depth:
                flops = 2 * depth * math.prod(shapes[name])
        elif kind == "fusion":
            flops = inside[re.findall(r"calls=%([\w.-]+)", rest)[0]]
        inside[computation] += flops
        source = re.search(r'op_name="([^"]*)"', rest)
        found[name] = Operation(
            kind, flops, "/".join(source[1].split("/")[-3:]) if source else kind
        )
    return found


def product_rate(size: int = 1536) -> float:
    """The machine's float32 FLOPs a second: the best of XLA on every device and NumPy's BLAS."""
    matrix = np.random.default_rng(0).standard_normal((size, size), np.float32)
    copies = [jax.device_put(matrix, device) for device in jax.local_devices()]

    def rate(count: int, multiply: Callable[[], object]) -> float:
        started = time.perf_counter()
        multiply()
        return count * 2 * size**3 / (time.perf_counter() - started)

    def on_devices() -> None:
        jax.block_until_ready([copy @ copy for copy in copies])

    rates = [rate(len(copies), on_devices) for _ in range(4)]
    return max(rates + [rate(1, lambda: matrix @ matrix) for _ in range(4)])


def _durations(folder: Path) -> list[dict[str, list[float]]]:
    """For each program that ran, the nanoseconds of every run of each operation."""
    trace = jax.profiler.ProfileData.from_file(str(next(folder.rglob("*.xplane.pb"))))
    programs: dict[int, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for event in (e for plane in trace.planes for line in plane.lines for e in line.events):
        if not event.name.startswith("end: ") and "hlo_op" in (stats := dict(event.stats)):
            programs[stats["program_id"]][stats["hlo_op"]].append(event.duration_ns)
    return list(programs.values())
