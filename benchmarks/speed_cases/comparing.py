"""One case: the three workers take turns, and their medians are compared."""

import contextlib
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from typing import Any

from benchmarks.speed_cases.cases import CASES
from benchmarks.speed_cases.processes import BenchmarkError, Worker

# Of the mean size of a forecast. Rounding may flip an entry of FeTS's hard mask.
_TOLERANCE = 1e-3
# Idle thread pools spin for a while, on the cores that the next side needs.
_SETTLE_SECONDS = 0.15


def compare(
    name: str, peer_python: str, peers: Sequence[str], rounds: int, quick: bool
) -> dict[str, Any]:
    """Time a case against `peers`, which are `eager` and perhaps `compiled`."""
    with _workers(name, peer_python, peers, quick) as workers:
        ours = workers["tsjax"]
        sizes = ours.ask("hand_over")
        _ask_all([workers[peer] for peer in peers], "take_over")
        difference = _difference(*_ask_all([ours, workers["eager"]], "forecast"))
        if not difference < _TOLERANCE:
            raise BenchmarkError(f"{name}: the peer's forecast is {difference:.2g} off tsjax's.")
        _ask_all(list(workers.values()), "warm_up")

        timings: dict[str, list[dict[str, float]]] = {side: [] for side in workers}
        for _ in range(rounds):
            for side, worker in workers.items():
                time.sleep(_SETTLE_SECONDS)
                timings[side].append(worker.ask("timed"))
        peaks = {side: worker.ask("peak_gb") for side, worker in workers.items()}
        time.sleep(_SETTLE_SECONDS)
        profile, rate = ours.ask("profile"), ours.ask("product_rate")
        versions = [ours.ask("version"), workers["eager"].ask("version")]

    steps = CASES[name].steps
    each = {side: [one["seconds"] / steps for one in timings[side]] for side in timings}
    seconds = {side: statistics.median(each[side]) for side in each}
    flops = profile["flops"] / steps
    return {
        "speedup": seconds["eager"] / seconds["tsjax"],
        "speedup_compiled": seconds["compiled"] / seconds["tsjax"] if "compiled" in each else None,
        "seconds": seconds,
        "rounds": each,
        "last_error": {side: timings[side][-1]["error"] for side in timings},
        "peak_gb": peaks,
        "gflop": flops / 1e9,
        "machine_gflops": rate / 1e9,
        "share_of_product_rate": flops / seconds["tsjax"] / rate,
        "time_in_products": profile["time_in_products"],
        "traced_core_seconds": profile["traced_seconds"] / steps,
        "largest_others": profile["largest_others"],
        "forecast_difference": difference,
        "sizes": sizes,
        "versions": versions,
    }


@contextlib.contextmanager
def _workers(
    name: str, peer_python: str, peers: Sequence[str], quick: bool
) -> Iterator[dict[str, Worker]]:
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        ours = Worker(sys.executable, "tsjax_side", name, folder, "quick" if quick else "full")
        workers = {"tsjax": stack.enter_context(ours)}
        for peer in peers:
            workers[peer] = stack.enter_context(Worker(peer_python, "peer_side", folder, peer))
        yield workers


def _ask_all(workers: Sequence[Worker], request: str) -> list[Any]:
    """What is not timed may run side by side."""
    for worker in workers:
        worker.send(request)
    return [worker.receive() for worker in workers]


def _difference(ours: list[float], theirs: list[float]) -> float:
    return sum(abs(a - b) for a, b in zip(ours, theirs, strict=True)) / sum(map(abs, ours))
