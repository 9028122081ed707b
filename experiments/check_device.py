"""Check this machine's GPUs or TPUs against the plain forms on its CPU, and time a training step.

For each model: the forecast, the gradients under jit and under pmap, bfloat16 products, and the
solve if it has one. The exit status is 1 if any check fails.
"""

import argparse
import dataclasses
import functools
import os
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax
from flax import linen as nn

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.speed_cases.generated import generated_series
from tsjax.data.calendar import calendar_features
from tsjax.kernels.forms import plain_forms
from tsjax.models.global_nets.panel_net import PanelNet
from tsjax.models.global_nets.step_net import StepNet
from tsjax.models.papers.timelinear import TimeSter
from tsjax.models.registry import MODELS, model_fields
from tsjax.models.spec import spec_of
from tsjax.models.statistical.cycle_ridge import CycleRidge
from tsjax.models.statistical.regression import Regression
from tsjax.models.wrappers.quantile_head import QuantileHead
from tsjax.models.wrappers.with_inputs import Closures, WithInputs
from tsjax.training.batch import Batch, Ragged, Table
from tsjax.training.devices import Devices
from tsjax.training.feed import Feed, Measure
from tsjax.training.loop import Job, Trainer
from tsjax.training.progress import Progress
from tsjax.training.recipe import Recipe
from tsjax.training.steps import TrainState, Variables, predict

# Relative distances. They leave room for rounding to flip a hard choice, such as FeTS's mask.
_FLOAT32, _SOLVE, _BFLOAT16 = 2e-3, 1e-2, 0.2
_SILENT = Progress("", shown=False)
# The update is zero and the state is the gradient, so the real training step hands it over.
_KEEP_GRADIENTS = optax.chain(optax.trace(decay=0.0), optax.set_to_zero())


@dataclasses.dataclass(frozen=True)
class Sizes:
    rows: int = 2000
    channels: int = 7
    lookback: int = 96
    horizon: int = 96
    batch: int = 63  # Odd, so that the padding of batches is checked too.
    steps: int = 20


def panel_models(horizon: int) -> dict[str, nn.Module]:
    """The models and plug-ins that have no name on the command line, for two known inputs."""
    kinds, linear = ("number", "flag"), MODELS["rlinear"](horizon=horizon)
    return {
        "panel-net": PanelNet(horizon, season=24, cycles=(24,), kinds=kinds),
        "step-net": StepNet(horizon, seasons=(24,), cycles=(24,), kinds=kinds),
        "regression": Regression(horizon, cycles=(24,), kinds=kinds),
        "cycle-ridge": CycleRidge(horizon, recent=24, harmonics=(2,), anchor=24),
        "quantile-head": QuantileHead(linear),
        "with-inputs": WithInputs(linear, past=1),
        "solved-inputs": WithInputs(MODELS["ridge"](horizon=horizon), solved=True),
        "closures": Closures(linear, rules=((1, 1),)),
        "timester": TimeSter(linear),
    }


def as_panel(table: Table) -> Table:
    """The first channel as four series end to end, with the second and its peaks as inputs."""
    rows, second = table.values.shape[1], table.values[1]
    age = np.arange(rows, dtype=np.int32)[None] % (rows // 4)
    inputs = np.stack([second, second > np.quantile(second, 0.9)]).astype(np.float32)
    ragged = Ragged(age, rows // 4 - age, np.full((1, rows), -5, np.float32), inputs)
    return Table(table.values[:1], np.ones((1, rows), bool), table.calendar, ragged)


class Trial:
    """One model on made-up data, run on whichever devices are asked for."""

    def __init__(self, model: nn.Module, sizes: Sizes) -> None:
        series = generated_series(sizes.rows, sizes.channels)
        calendar = calendar_features(series.stamps(), ("hour",))
        self.table = Table(series.values.T.astype(np.float32), None, calendar.T)
        self.table = as_panel(self.table) if spec_of(model).reads else self.table
        self.model, self.sizes = model, sizes
        origins = range(sizes.lookback, sizes.rows - sizes.horizon)
        cut = len(origins) * 3 // 4
        self.training, self.validation = origins[:cut], origins[cut:]

    def trainer(self, devices: Devices, precision: str = "float32", timed: bool = False) -> Trainer:
        # A CPU draws its dropout in another way than other devices, so only timed steps have any.
        names = [field.name for field in model_fields(self.model) if "dropout" in field.name]
        off: dict[str, Any] = dict.fromkeys(names, 0.0)
        model = self.model if timed else self.model.clone(**off)
        loss = "pinball" if spec_of(model).quantiles and spec_of(model).learns else "mse"
        recipe = Recipe(batch=self.sizes.batch, loss=loss, precision=precision, validations=1)
        optimizer = None if timed else _KEEP_GRADIENTS
        job = Job(model, recipe, self.sizes.lookback, self.training, self.validation, 0, optimizer)
        return Trainer(job, Feed(self.table, devices))

    def forecast(self, trainer: Trainer, variables: Variables) -> np.ndarray:
        measure, origins = Measure(_forecast, (self.model,)), np.array(self.validation)
        batch = self.sizes.batch
        return trainer.feed.collect(measure, variables, origins[:batch], trainer.layout, batch)

    def step_seconds(self, devices: Devices, precision: str, variables: Variables) -> float:
        trainer = self.trainer(devices, precision, timed=True)
        state, _ = trainer.advance(trainer.fresh_state(variables), 1, _SILENT)
        times = []
        for _ in range(3):
            started = time.perf_counter()
            trainer.advance(state, 1 + self.sizes.steps, _SILENT)
            times.append(time.perf_counter() - started)
        return statistics.median(times) / self.sizes.steps


def _forecast(model: nn.Module, variables: Variables, batch: Batch) -> jax.Array:
    return predict(model, variables, batch)


def _gradients(trainer: Trainer, state: TrainState) -> Any:
    return trainer.advance(state, 1, _SILENT)[0].opt_state


def _distance(found: Any, expected: Any) -> float:
    a, b = (np.concatenate(list(map(np.ravel, jax.tree.leaves(t)))) for t in (found, expected))
    return float(np.linalg.norm(a - b) / np.linalg.norm(b))


def checks(trial: Trial) -> Iterator[tuple[str, Callable[[], float], float | None]]:
    """Each check's name, what measures it, and its limit. Those with no limit are timings."""
    cpu, jit, pmap = (
        Devices((jax.devices("cpu")[0],)),
        Devices.choose("jit"),
        Devices.choose("pmap"),
    )
    with jax.default_device(cpu.members[0]), plain_forms():
        reference = trial.trainer(cpu)
        fresh = reference.fresh_state()
        # An unsolved head is zero, and so is every gradient behind it.
        state = reference.solve(fresh)
        forecast = trial.forecast(reference, state.variables)
        gradients = _gradients(reference, state) if state.params else None

    def forecast_distance(devices: Devices, solve: bool = False) -> float:
        trainer = trial.trainer(devices)
        variables = (trainer.solve(fresh) if solve else state).variables
        return _distance(trial.forecast(trainer, variables), forecast)

    @functools.cache
    def found(devices: Devices, precision: str = "float32") -> Any:
        return _gradients(trial.trainer(devices, precision), state)

    yield "forecast against the CPU's", lambda: forecast_distance(jit), _FLOAT32
    yield "forecast under pmap", lambda: forecast_distance(pmap), _FLOAT32
    if reference.solves:
        yield "solve against the CPU's", lambda: forecast_distance(jit, solve=True), _SOLVE
    if gradients is None:
        return
    yield "gradients against the CPU's", lambda: _distance(found(jit), gradients), _FLOAT32
    yield "gradients, pmap against jit", lambda: _distance(found(pmap), found(jit)), _FLOAT32
    yield "gradients in bfloat16", lambda: _distance(found(jit, "bfloat16"), gradients), _BFLOAT16
    for devices, precision in ((jit, "float32"), (jit, "bfloat16"), (pmap, "float32")):
        name = f"step, {'pmap' if devices.pmap else 'jit'}, {precision}"
        yield name, functools.partial(trial.step_seconds, devices, precision, state.variables), None


def _passes(title: str, measure: Callable[[], float], limit: float | None) -> bool:
    try:
        value = measure()
    except Exception as error:  # An operation that a device lacks must not hide the other checks.
        print(f"{title:46} FAILED  {type(error).__name__}: {str(error)[:300]}", flush=True)
        return False
    passed = limit is None or value <= limit
    verdict = f"{'ok' if passed else 'FAILED':6}  off by {value:.1e}, limit {limit}"
    print(f"{title:46} {verdict if limit else f'{value * 1e3:.2f} ms'}", flush=True)
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    names = [*MODELS, *panel_models(1)]
    add("--models", nargs="+", choices=names, default=names, metavar="NAME", help="(all)")
    add("--quick", action="store_true", help="tiny sizes, and no timings")
    args = parser.parse_args()
    platforms = os.environ.get("JAX_PLATFORMS")
    if platforms and "cpu" not in platforms.split(","):
        jax.config.update("jax_platforms", f"{platforms},cpu")

    sizes = Sizes(400, 3, 48, 12, 7) if args.quick else Sizes()
    device = jax.devices()[0]
    print(f"JAX {jax.__version__} on {jax.device_count()} x {device.device_kind}; {sizes}")
    if device.platform == "cpu":
        print("JAX sees no GPU or TPU, so this compares the CPU with itself.")
    models = {name: kind(horizon=sizes.horizon) for name, kind in MODELS.items()}
    models |= panel_models(sizes.horizon)
    passed = [
        _passes(f"{name}: {check}", measure, limit)
        for name in args.models
        for check, measure, limit in checks(Trial(models[name], sizes))
        if limit or not args.quick
    ]
    print("All checks passed." if all(passed) else f"{passed.count(False)} checks failed.")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    raise SystemExit(main())
