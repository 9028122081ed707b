"""Timing that JAX's and PyTorch's steps share."""

import resource
import statistics
from collections.abc import Callable

from benchmarks.speed_cases.processes import gigabytes


def seconds_a_step(take: Callable[[int], float], quick: bool) -> float:
    """The median of three rounds, each long enough to time. `take(n)` times so many steps."""
    count, enough = 1, 0.0 if quick else 0.5
    while (first := take(count)) < enough:
        count *= 2 if first > enough / 4 else 4
    return statistics.median([first, take(count), take(count)]) / count


def host_peak_gb() -> float:
    return gigabytes(resource.getrusage(resource.RUSAGE_SELF))
