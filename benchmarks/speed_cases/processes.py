"""Workers that stay alive and answer requests, and commands that are timed as a whole."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]


class BenchmarkError(Exception):
    """A process failed, or the sides cannot be compared."""


class Worker:
    """A process that runs `serve`. Requests and answers are lines of JSON."""

    def __init__(self, python: str, module: str, *arguments: object) -> None:
        self._name = " ".join(map(str, (module, *arguments)))
        command = [python, "-m", f"benchmarks.speed_cases.{module}", *map(str, arguments)]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=ROOT
        )

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.communicate()

    def send(self, request: str) -> None:
        assert self._process.stdin
        try:
            print(request, file=self._process.stdin, flush=True)
        except BrokenPipeError:
            raise BenchmarkError(f"The worker `{self._name}` has failed.") from None

    def receive(self) -> Any:
        assert self._process.stdout
        line = self._process.stdout.readline()
        if not line:
            raise BenchmarkError(f"The worker `{self._name}` has failed.")
        return json.loads(line)

    def ask(self, request: str) -> Any:
        self.send(request)
        return self.receive()


class Side:
    """What a worker offers. A request is the name of a method."""

    def work(self) -> float:
        """Do one round, and return its loss or error."""
        raise NotImplementedError

    def timed(self) -> dict[str, float]:
        started = time.perf_counter()
        error = self.work()
        return {"seconds": time.perf_counter() - started, "error": error}

    def peak_gb(self) -> float:
        return gigabytes(resource.getrusage(resource.RUSAGE_SELF))

    def serve(self) -> None:
        # Whatever a library prints must not pass for an answer.
        answers = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)
        for request in sys.stdin:
            print(json.dumps(getattr(self, request.strip())()), file=answers, flush=True)


def gigabytes(usage: resource.struct_rusage) -> float:
    """Peak resident memory. A child starts at its parent's peak, so parents must stay small."""
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def timed_command(
    command: Sequence[object], folder: Path, variables: Mapping[str, str] | None = None
) -> dict[str, float]:
    """Run a command in `folder`. Returns its seconds from start to exit, CPU time and memory."""
    words, log = list(map(str, command)), folder / "command.log"
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **(variables or {})}
    started = time.perf_counter()
    with (
        log.open("w") as output,
        subprocess.Popen(words, stdout=output, stderr=output, cwd=folder, env=environment) as child,
    ):
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise BenchmarkError(f"`{' '.join(words)}` failed:\n{log.read_text()[-2000:]}")
    return {
        "seconds": time.perf_counter() - started,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "peak_gb": gigabytes(usage),
    }


def cold_command(command: Sequence[object], folder: Path) -> dict[str, float]:
    """`timed_command` with an empty compilation cache, as on a first run."""
    with tempfile.TemporaryDirectory() as cache:
        return timed_command(command, folder, {"JAX_COMPILATION_CACHE_DIR": cache})


def has_package(python: str, name: str) -> bool:
    probe = f"import importlib.util as u; raise SystemExit(u.find_spec({name!r}) is None)"
    try:
        return subprocess.run([python, "-c", probe], check=False).returncode == 0
    except OSError:
        return False
