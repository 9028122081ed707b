"""One job's compiled programs: its steps, solves and validations."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import linen as nn

from tsjax.training import optimizers
from tsjax.training.augmenting import augment, with_neighbours
from tsjax.training.batch import Batch, Layout
from tsjax.training.devices import AXIS, Devices
from tsjax.training.feed import Feed, Measure
from tsjax.training.heads import fit_head
from tsjax.training.progress import Progress
from tsjax.training.recipe import Numbers, Recipe
from tsjax.training.repeats import repeated_calendars
from tsjax.training.sampling import Origins, Sampler, subsample
from tsjax.training.sizing import footprint
from tsjax.training.spikes import without_spikes
from tsjax.training.steps import (
    TrainState,
    Variables,
    eval_step,
    gradient_step,
    new_state,
    step_key,
)

# Between steps, a solve or a validation reads about this many single-channel windows.
_INTERIM_ROWS = 20_000
# Activations to compute between two looks at the loss: about a second on a CPU core.
_WORK_A_CALL = 2 * 10**9


@dataclass(frozen=True)
class Job:
    """One model's training. Without validation windows, the last weights count as the best.

    Attributes:
        fine_tunes: The weights that it starts from are validated too, and are kept unless beaten.
    """

    model: nn.Module
    recipe: Recipe
    lookback: int
    training: Origins
    validation: Origins | None
    seed: int = 0
    optimizer: optax.GradientTransformation | None = None
    fine_tunes: bool = False


class Trainer:
    """The compiled programs of one job. States go in and come out as host arrays."""

    def __init__(self, job: Job, feed: Feed) -> None:
        model, recipe, devices = job.model, job.recipe, feed.devices
        self.layout, self.spikes = Layout(job.lookback, model.horizon), np.empty((0, 2), int)
        if job.validation is not None:
            table, calm, self.spikes = without_spikes(feed.table, job.validation, self.layout)
            job = replace(job, validation=calm)
            if table is not feed.table:
                feed = Feed(table, devices, "host" if feed.on_host else "device")
        self.job, self.feed = job, feed
        self.size, shapes = footprint(model, feed.example(self.layout))
        self.solves = "solved" in shapes

        step_layout = replace(self.layout, single_channel=recipe.single_channel)
        step_size, _ = footprint(model, feed.example(step_layout))
        self.sampler = Sampler(job.training, self._offsets(), recipe.batch, job.seed)
        batch = self.sampler.batch_size

        self.stops = recipe.stops(self.sampler.epoch_steps) if "params" in shapes else []
        if self.solves or not self.stops:
            self.stops.insert(0, 0)
        if job.fine_tunes:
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
        if self.job.optimizer:  # Some keep a copy of the weights that they start from.
            begin = jax.jit(functools.partial(optimizers.initial_state, self.job.optimizer))
            state = state._replace(opt_state=jax.device_get(begin(params)))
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
        """The MSE that early stopping watches. Epochs and fine-tuning read every window."""
        if self.job.validation is None:
            return None
        rows = 0 if self.job.recipe.epochs or self.job.fine_tunes else _INTERIM_ROWS
        sums = self.feed.total(
            Measure(eval_step, (self.job.model,)),
            variables,
            self._subsampled(self.job.validation, rows),
            self.layout,
            self.size.scoring_batch(self.feed.devices),
        )
        return float(sums["squared"].sum() / max(sums["count"].sum(), 1))

    def learning_rate(self, state: TrainState) -> float | None:
        """The rate of the last step, if there was one and the optimiser has a single rate."""
        if not state.step:
            return None
        if self.job.optimizer:
            return optimizers.learning_rate(self.job.optimizer, state.opt_state)
        return float(self._rates(int(state.step) - 1))

    def _solved(self, variables: Variables, interim: bool) -> Variables:
        job, rows = self.job, self.job.recipe.solve_rows
        if interim:
            rows = min(rows or _INTERIM_ROWS, _INTERIM_ROWS)
        training = self._subsampled(job.training, rows)
        validation = None if job.validation is None else self._subsampled(job.validation, rows // 3)
        # Heads for each channel would overfit an interim solve's few rows, and mislead the steps.
        options = job.recipe.penalty_folds, interim
        return fit_head(
            job.model, variables, self.feed, self.layout, training, validation, *options
        )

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
