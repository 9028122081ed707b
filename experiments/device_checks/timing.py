"""The time and memory of a training step, at the shapes of two benchmarks."""

import dataclasses
import functools
import json
import time
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
import pywt
from flax.traverse_util import flatten_dict

from experiments.device_checks.check import Check
from experiments.device_checks.models import SILENT, Sizes, Trial, all_models
from experiments.device_checks.stopwatch import host_peak_gb, seconds_a_step
from tsjax.models.registry import describe
from tsjax.training.devices import Devices

SHAPES = {
    "weather": Sizes(rows=52_696, channels=21, batch=32),
    "Traffic": Sizes(rows=17_544, channels=862, batch=16),
    "tiny": Sizes(400, 3, 48, 12, 8),
}


def checks(model: str, shape: str, folder: Path) -> Iterator[Check]:
    """Adam's steps on whole windows, as `fit` takes them. `folder` gets the peer's inputs."""
    jax.config.update("jax_enable_compilation_cache", False)
    sizes, devices = SHAPES[shape], Devices.choose("jit")
    trial, title = Trial(all_models(sizes.horizon)[model], sizes), f"{model} at {shape}"
    _hand_over(trial, folder)
    ways = [(devices, "float32"), (devices, "bfloat16")]
    if len(devices) > 1:
        ways.append((Devices.choose("pmap"), "float32"))
    for number, way in enumerate(ways):
        steps = _Steps(trial, *way)
        name = f"{title}: {'pmap' if way[0].pmap else 'jit'}, {way[1]}"
        yield Check(f"{name}, compiling", steps.compile_seconds, unit="s")
        yield Check(
            f"{name}, a step", functools.partial(steps.milliseconds, shape == "tiny"), unit="ms"
        )
        if number == 0:  # The peak is that of the process so far.
            yield Check(f"{name}, peak memory", _peak_gb, unit="GB")
    if (steps := _Steps(trial, *ways[0])).trainer.solves:
        for when in ("with compiling", "again"):
            yield Check(f"{title}: a solve, {when}", steps.solve_seconds, unit="s")


class _Steps:
    def __init__(self, trial: Trial, devices: Devices, precision: str) -> None:
        self.trainer = trial.trainer(devices, precision, timed=True)
        self.state = self.trainer.fresh_state()

    def take(self, count: int) -> float:
        started = time.perf_counter()
        if not np.isfinite(self.trainer.advance(self.state, count, SILENT)[1]):
            raise FloatingPointError("the loss is not finite")
        return time.perf_counter() - started

    def compile_seconds(self) -> float:
        return self.take(1) - self.take(1)

    def milliseconds(self, quick: bool) -> float:
        return 1e3 * seconds_a_step(self.take, quick)

    def solve_seconds(self) -> float:
        started = time.perf_counter()
        self.trainer.solve(self.state)
        return time.perf_counter() - started


def _peak_gb() -> float:
    peaks = [(device.memory_stats() or {}).get("peak_bytes_in_use", 0) for device in jax.devices()]
    return max(peaks) / 1e9 or host_peak_gb()


def _hand_over(trial: Trial, folder: Path) -> None:
    variables = trial.trainer(Devices.one(), timed=True).fresh_state().variables
    wavelet = np.array(pywt.Wavelet("db4").filter_bank[2:], np.float32)
    np.savez(folder / "weights", wavelet=wavelet, **flatten_dict(variables, sep="/"))
    np.savez(folder / "data", values=trial.table.values.T, calendar=trial.calendar)
    task = {"model": describe(trial.model), **dataclasses.asdict(trial.sizes)}
    (folder / "task.json").write_text(json.dumps(task))
