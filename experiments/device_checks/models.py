"""Each model's forecast, gradients and solve on the devices, against its plain form on the CPU."""

import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax
from flax import linen as nn

from benchmarks.speed_cases.generated import generated_series
from experiments.device_checks.check import Check
from tsjax.data.calendar import calendar_features
from tsjax.errors import choose
from tsjax.kernels.forms import plain_forms, portable_forms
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
from tsjax.training.progress import Progress
from tsjax.training.recipe import Recipe
from tsjax.training.steps import TrainState, Variables, predict
from tsjax.training.trainer import Job, Trainer

# Relative distances. They leave room for rounding to flip a hard choice, such as FeTS's mask.
_FLOAT32, _SOLVE, _BFLOAT16 = 2e-3, 1e-2, 0.2
SILENT = Progress("", shown=False)
# The update is zero and the state is the gradient, so the real training step hands it over.
_KEEP_GRADIENTS = optax.chain(optax.trace(decay=0.0), optax.set_to_zero())


@dataclasses.dataclass(frozen=True)
class Sizes:
    rows: int = 2000
    channels: int = 7
    lookback: int = 96
    horizon: int = 96
    batch: int = 63  # Odd, so that the padding of batches is checked too.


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


def all_models(horizon: int) -> dict[str, nn.Module]:
    models = {name: kind(horizon=horizon) for name, kind in MODELS.items()}
    models["acnet-free-taps"] = models["acnet"]
    models["acnet"] = models["acnet"].clone(nearby_taps=True)  # As its preset has it.
    return models | panel_models(horizon)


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
        self.calendar = calendar_features(series.stamps(), ("hour",))
        values = (series.values - series.values.mean(0)) / series.values.std(0)
        self.table = Table(values.T.astype(np.float32), None, self.calendar.T)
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
        recipe = Recipe(batch=self.sizes.batch, loss=loss, precision=precision, average=0)
        optimizer = None if timed else _KEEP_GRADIENTS
        job = Job(model, recipe, self.sizes.lookback, self.training, self.validation, 0, optimizer)
        return Trainer(job, Feed(self.table, devices))

    def forecast(self, trainer: Trainer, variables: Variables) -> np.ndarray:
        measure, origins = Measure(_forecast, (self.model,)), np.array(self.validation)
        batch = self.sizes.batch
        return trainer.feed.collect(measure, variables, origins[:batch], trainer.layout, batch)


def _forecast(model: nn.Module, variables: Variables, batch: Batch) -> jax.Array:
    return predict(model, variables, batch)


def _gradients(trainer: Trainer, state: TrainState) -> Any:
    return trainer.advance(state, 1, SILENT)[0].opt_state


def distance(actual: Any, expected: Any) -> float:
    """Between two trees of arrays, as a share of the second's length."""
    a, b = (np.concatenate(list(map(np.ravel, jax.tree.leaves(t)))) for t in (actual, expected))
    return float(np.linalg.norm(a - b) / np.linalg.norm(b))


def checks(names: list[str], quick: bool, folder: Path) -> Iterator[Check]:
    sizes = Sizes(400, 3, 48, 12, 7) if quick else Sizes()
    models = all_models(sizes.horizon)
    for name in models if "all" in names else names:
        trial = Trial(choose("model", name, models), sizes)
        yield from (check._replace(name=f"{name}: {check.name}") for check in _checks(trial))


def _checks(trial: Trial) -> Iterator[Check]:
    cpu = Devices((jax.devices("cpu")[0],))
    jit, pmap = Devices.choose("jit"), Devices.choose("pmap")
    with jax.default_device(cpu.members[0]), plain_forms():
        reference = trial.trainer(cpu)
        fresh = reference.fresh_state()
        # An unsolved head is zero, and so is every gradient behind it.
        state = reference.solve(fresh)
        forecast = trial.forecast(reference, state.variables)
        gradients = _gradients(reference, state) if state.params else None

    # With these forms, a CPU that stands in for an accelerator runs what one would be given.
    def forecast_off(devices: Devices, solve: bool = False) -> float:
        with portable_forms():
            trainer = trial.trainer(devices)
            variables = (trainer.solve(fresh) if solve else state).variables
            return distance(trial.forecast(trainer, variables), forecast)

    def gradients_off(devices: Devices) -> float:
        with portable_forms():
            return distance(_gradients(trial.trainer(devices), state), gradients)

    def bfloat16_off() -> float:
        return distance(_gradients(trial.trainer(jit, "bfloat16"), state), gradients)

    for mode, devices in (("jit", jit), ("pmap", pmap)):
        yield Check(f"forecast under {mode}", functools.partial(forecast_off, devices), _FLOAT32)
        if gradients is not None:
            measure = functools.partial(gradients_off, devices)
            yield Check(f"gradients under {mode}", measure, _FLOAT32)
    if gradients is not None:
        yield Check("gradients in bfloat16", bfloat16_off, _BFLOAT16)
    if reference.solves:
        yield Check("solve", lambda: forecast_off(jit, solve=True), _SOLVE)
