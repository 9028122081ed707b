"""The training loop: steps, a solve if the model has a head to solve, validation, a checkpoint."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import linen as nn

from tsjax.errors import TsjaxError
from tsjax.kernels.fingerprints import fingerprint
from tsjax.training.augmenting import augment, with_neighbours
from tsjax.training.batch import Batch, Layout
from tsjax.training.checkpoints import Snapshots
from tsjax.training.devices import AXIS, Devices
from tsjax.training.feed import Feed, Measure
from tsjax.training.heads import fit_head, head_variables
from tsjax.training.progress import Progress
from tsjax.training.recipe import Numbers, Recipe
from tsjax.training.repeats import repeated_calendars
from tsjax.training.sampling import Origins, Sampler, subsample
from tsjax.training.sizing import footprint
from tsjax.training.steps import (
    TrainState,
    Variables,
    eval_step,
    gradient_step,
    new_state,
    step_key,
)

HISTORY = ("step", "loss", "validation_mse", "learning_rate")
# Between steps, a solve or a validation reads about this many single-channel windows.
_INTERIM_ROWS = 20_000
_CLEARLY_WORSE = 0.02  # As a share of the best validation error.
_ANNEALED = 0.05  # As a share of the peak rate.
# Activations to compute between two looks at the loss: about a second on a CPU core.
_WORK_A_CALL = 2 * 10**9
_FINGERPRINTS: dict[nn.Module, str] = {}  # Of the code that each model was compiled from.


class Trained(NamedTuple):
    """The best variables, a row of `HISTORY` for each validation, and whether the loss blew up."""

    variables: Variables
    history: np.ndarray
    diverged: bool


@dataclass(frozen=True)
class Job:
    """One model's training. Without validation windows, the last weights count as the best."""

    model: nn.Module
    recipe: Recipe
    lookback: int
    training: Origins
    validation: Origins | None
    seed: int = 0
    optimizer: optax.GradientTransformation | None = None


def check_job(job: Job, feed: Feed) -> None:
    """Refuse a job that cannot run, before anything is allocated or written."""
    _forget_if_edited(job.model)
    layout = Layout(job.lookback, job.model.horizon)
    _, shapes = footprint(job.model, feed.example(layout))
    layout = replace(layout, single_channel=job.recipe.single_channel)
    size, step_shapes = footprint(job.model, feed.example(layout))
    if step_shapes != shapes:
        raise TsjaxError(
            "single_channel needs a model whose weights do not depend on the number of "
            "channels. Set single_channel=false."
        )
    examples = len(job.training) * (len(feed.table.values) if layout.single_channel else 1)
    features = head_variables(shapes)["kernel"].shape[-2] if "solved" in shapes else 0
    size.check_memory(feed.devices, max(min(job.recipe.batch, examples), 1), features)


def _forget_if_edited(model: nn.Module) -> None:
    """JAX knows a compiled function by its identity, and would miss a name that was rebound."""
    now = fingerprint(model)
    if _FINGERPRINTS.setdefault(model, now) != now:
        _FINGERPRINTS.clear()
        _FINGERPRINTS[model] = now
        footprint.cache_clear()
        jax.clear_caches()


def train(
    job: Job,
    feed: Feed,
    progress: Progress,
    snapshots: Snapshots | None = None,
    start: Variables | None = None,
) -> Trained:
    """Train from the latest snapshot if there is one, else from `start` or from fresh weights."""
    trainer = Trainer(job, feed)
    state = trainer.fresh_state(start)
    best, history = state.variables, np.empty((0, len(HISTORY)))
    if snapshots and (saved := snapshots.read()):
        state = _restore(state, saved["state"])
        best, history = saved.get("best", {}), saved["history"]

    progress.begin(int(state.step), trainer.stops[-1])
    for stop in trainer.stops[len(history) :]:
        if _out_of_patience(history, job.recipe):
            progress.say("stopping early: validation no longer improves")
            break
        state, loss = trainer.advance(state, stop, progress)
        if math.isfinite(loss):
            state = trainer.solve(state)
        error = trainer.validate(state.variables)
        if not math.isfinite(loss + (error or 0)):
            return Trained(best, history, diverged=True)

        row = [stop, loss if stop else None, error, trainer.learning_rate(stop)]
        history = np.vstack([history, np.array(row, dtype=float)])
        if _best_row(history) == len(history) - 1:
            best = state.variables
        if error is not None:
            progress.validated(stop, loss, error)
        if snapshots:
            leaves = {str(i): leaf for i, leaf in enumerate(jax.tree.leaves(state))}
            snapshots.write(len(history), {"state": leaves, "best": best, "history": history})
    return Trained(trainer.finish(best), history, diverged=False)


class Trainer:
    """The compiled programs of one job. States go in and come out as host arrays."""

    def __init__(self, job: Job, feed: Feed) -> None:
        self.job, self.feed = job, feed
        model, recipe, devices = job.model, job.recipe, feed.devices
        self.layout = Layout(job.lookback, model.horizon)
        self.size, shapes = footprint(model, feed.example(self.layout))
        self.solves = "solved" in shapes

        step_layout = replace(self.layout, single_channel=recipe.single_channel)
        step_size, _ = footprint(model, feed.example(step_layout))
        self.sampler = Sampler(job.training, self._offsets(), recipe.batch, job.seed)
        batch = self.sampler.batch_size

        self.stops = recipe.stops(self.sampler.epoch_steps) if "params" in shapes else []
        if self.solves or not self.stops:
            self.stops.insert(0, 0)
        # Left out where the rate ignores it, so that a refit on more rows compiles nothing.
        epoch = 1 if recipe.schedule in ("cosine", "constant") else self.sampler.epoch_steps
        self._method = _Method(model, recipe.without_numbers(), epoch, job.optimizer)
        self._numbers = recipe.numbers(self.sampler.epoch_steps)
        self._rates = recipe.learning_rates(self.sampler.epoch_steps)
        microbatch = step_size.microbatch(devices, batch)
        self._run = feed.fold(_summing_step(self._method, microbatch), step_layout)
        at_once = microbatch or math.ceil(batch / len(devices))
        # Where a series starts inside a window, the window is none of the table's own.
        calendar = None if feed.table.ragged or "params" not in shapes else feed.table.calendar
        self._repeats = repeated_calendars(calendar, job.training, job.lookback, at_once)
        self._steps_a_call = max(_WORK_A_CALL // (batch * step_size.activations), 1)

    def fresh_state(self, start: Variables | None = None) -> TrainState:
        initialise = _initialiser(self._method, self.feed.example(self.layout), self.feed.devices)
        state = jax.device_get(initialise(np.uint32(self.job.seed), self._numbers))
        if start is None:
            return state
        frozen = dict(start)
        params = frozen.pop("params", {})
        return state._replace(params=params, average=params, frozen=frozen)

    def advance(self, state: TrainState, stop: int, progress: Progress) -> tuple[TrainState, float]:
        """Step until `stop`, or until the loss is no longer finite. Returns the mean loss."""
        begin = int(state.step)
        carry = self.feed.devices.replicate((state, np.float32(0), self._repeats, self._numbers))
        loss = 0.0
        for first in range(begin, stop, self._steps_a_call):
            last = min(first + self._steps_a_call, stop)
            origins = self.sampler.draw(first, last)
            if self.job.recipe.augment:
                origins = with_neighbours(origins, len(self.feed.devices))
            carry = self._run(carry, origins)
            loss = float(carry[1]) / (last - begin)
            progress.advance(last, loss)
            if not math.isfinite(loss):
                break
        return jax.device_get(carry[0]), loss

    def solve(self, state: TrainState) -> TrainState:
        if not self.solves:
            return state
        solved = self._solved(state.variables, interim=len(self.stops) > 1)["solved"]
        return state._replace(frozen={**state.frozen, "solved": solved})

    def finish(self, best: Variables) -> Variables:
        """Solve in full once the features are settled."""
        return self._solved(best, interim=False) if self.solves and len(self.stops) > 1 else best

    def validate(self, variables: Variables) -> float | None:
        """The MSE that early stopping watches. Published recipes read every window for it."""
        if self.job.validation is None:
            return None
        rows = 0 if self.job.recipe.epochs else _INTERIM_ROWS
        sums = self.feed.total(
            Measure(eval_step, (self.job.model,)),
            variables,
            self._subsampled(self.job.validation, rows),
            self.layout,
            self.size.scoring_batch(self.feed.devices),
        )
        return float(sums["squared"].sum() / max(sums["count"].sum(), 1))

    def learning_rate(self, stop: int) -> float | None:
        """The rate of the last step before `stop`, unless the optimiser is the user's own."""
        return float(self._rates(stop - 1)) if stop and not self.job.optimizer else None

    def _solved(self, variables: Variables, interim: bool) -> Variables:
        job, rows = self.job, self.job.recipe.solve_rows
        if interim:
            rows = min(rows or _INTERIM_ROWS, _INTERIM_ROWS)
        training = self._subsampled(job.training, rows)
        validation = None if job.validation is None else self._subsampled(job.validation, rows // 3)
        folds = job.recipe.penalty_folds
        return fit_head(job.model, variables, self.feed, self.layout, training, validation, folds)

    def _subsampled(self, origins: Origins, rows: int) -> np.ndarray:
        return subsample(origins, rows, self.size.channels)

    def _offsets(self) -> tuple[int, ...]:
        values, observed = self.feed.table[:2]
        if not self.job.recipe.single_channel or len(values) == 1:
            return (0,)
        channels = np.arange(len(values))
        if observed is not None:
            channels = channels[observed[:, : self.job.training[-1] + 1].any(1)]
        return tuple(int(channel) * values.shape[1] for channel in channels) or (0,)


@dataclass(frozen=True)
class _Method:
    """All that a compiled step depends on. Jobs that differ only in their `Numbers` share it."""

    model: nn.Module
    recipe: Recipe
    epoch_steps: int
    own_optimizer: optax.GradientTransformation | None

    def optimizer(self, numbers: Numbers) -> optax.GradientTransformation:
        return self.own_optimizer or self.recipe.optimizer(self.epoch_steps, numbers)


@functools.lru_cache(maxsize=8)
def _initialiser(
    method: _Method, example: Batch, devices: Devices
) -> Callable[[Any, Numbers], TrainState]:
    def initialise(seed: jax.Array, numbers: Numbers) -> TrainState:
        zeros = jax.tree.map(jnp.zeros_like, example)
        return new_state(method.model, method.optimizer(numbers), jax.random.key(seed), zeros)

    # It runs once, so optimising it would take far longer than it saves.
    return jax.jit(initialise, compiler_options=devices.options(effort=0))


@functools.lru_cache(maxsize=8)
def _summing_step(method: _Method, microbatch: int | None) -> Callable[[Any, Batch], Any]:
    """One device's step, which carries the state and the sum of the losses."""
    recipe = method.recipe
    options = recipe.loss, recipe.average, recipe.precision, microbatch, AXIS

    def step_and_add_loss(carry: tuple[TrainState, Any, Variables, Numbers], batch: Batch) -> Any:
        state, total, repeats, numbers = carry
        step = gradient_step(method.model, method.optimizer(numbers), *options)
        if recipe.augment:  # Dropout's keys count up from zero, so this takes the last.
            key = jax.random.fold_in(step_key(state), np.uint32(2**32 - 1))
            batch = augment(batch, key, jax.lax.axis_index(AXIS))
        stepped, loss = step(state._replace(frozen=state.frozen | repeats), batch)
        frozen = {name: stepped.frozen[name] for name in state.frozen}
        return stepped._replace(frozen=frozen), total + loss, repeats, numbers

    return step_and_add_loss


def _best_row(history: np.ndarray) -> int:
    errors = history[:, HISTORY.index("validation_mse")]
    return len(history) - 1 if np.isnan(errors[-1]) else int(errors.argmin())


def _out_of_patience(history: np.ndarray, recipe: Recipe) -> bool:
    """Whether the last `patience` validations all failed to improve on the best.

    On the way down a cosine, validation often stalls until the rate has fallen and then reaches
    a new best. Until then a validation has failed only if it is clearly worse.
    """
    patience = recipe.patience
    if not len(history) or len(history) - 1 - _best_row(history) < patience:
        return False
    errors = history[:, HISTORY.index("validation_mse")]
    # The rate is NaN under an optimiser of the user's own, whose schedule is unknown.
    share = history[-1, HISTORY.index("learning_rate")] / recipe.learning_rate
    annealing = recipe.schedule == "cosine" and share > _ANNEALED
    return not annealing or errors[-patience:].min() > (1 + _CLEARLY_WORSE) * errors.min()


def _restore(fresh: TrainState, saved: dict[str, np.ndarray]) -> TrainState:
    leaves, structure = jax.tree.flatten(fresh)
    wanted = {str(i): leaf.shape for i, leaf in enumerate(leaves) if leaf.size}
    if wanted != {name: leaf.shape for name, leaf in saved.items()}:
        raise TsjaxError(
            "The checkpoint was made with another model or optimiser. Resume with the same ones, "
            "or train into a new folder."
        )
    return jax.tree.unflatten(structure, [saved.get(str(i), leaf) for i, leaf in enumerate(leaves)])


def best_step(history: np.ndarray) -> int:
    return int(history[_best_row(history), HISTORY.index("step")])
