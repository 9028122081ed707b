"""Two ways of doing one piece of work, compared by CPU time within one process.

Taking turns on one core, they share whatever else slows the machine, so their ratio holds even
where wall-clock times would not.
"""

import contextlib
import importlib
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import ModuleType

_LEAST_TURN = 0.03  # Seconds. Short work is repeated.


def relative_times(works: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """For each work, the median over the rounds of its CPU time over the first work's."""

    def turn(work: Callable[[], object]) -> float:
        started, count = time.process_time(), 0
        while (spent := time.process_time() - started) < _LEAST_TURN:
            work()
            count += 1
        return spent / count

    for work in works:  # Compiles.
        work()
    turns = [[turn(work) for work in works] for _ in range(rounds)]
    return [statistics.median(row[i] / row[0] for row in turns) for i in range(len(works))]


@contextlib.contextmanager
def other_checkout(root: Path) -> Iterator[ModuleType]:
    """The module `tsjax_side` of another checkout. What is built from it outlives the block."""

    def forget() -> dict[str, ModuleType]:
        names = [name for name in sys.modules if name.split(".")[0] in ("tsjax", "benchmarks")]
        return {name: sys.modules.pop(name) for name in names}

    ours = forget()
    sys.path.insert(0, str(root))
    try:
        yield importlib.import_module("benchmarks.speed_cases.tsjax_side")
    finally:
        sys.path.remove(str(root))
        forget()
        sys.modules.update(ours)
