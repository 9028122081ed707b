"""How a model is trained: the settings, and the schedule that follows from them."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from tsjax.errors import TsjaxError, choose
from tsjax.training.losses import Loss, check_loss
from tsjax.training.steps import PRECISIONS


def _cosine(steps: int, epoch: int) -> optax.Schedule:
    """A linear warm-up over the first twentieth, times half a cosine. No step has a rate of 0."""
    fall = optax.cosine_decay_schedule(1.0, 1)

    def share(step: Any) -> Any:
        done = (step + 1) / (steps + 1)
        return jnp.minimum(20 * done, 1) * fall(done)

    return share


def _halving(steps: int, epoch: int) -> optax.Schedule:
    return optax.exponential_decay(1.0, epoch, 0.5, transition_begin=epoch, staircase=True)


def _slow_decay(steps: int, epoch: int) -> optax.Schedule:
    decay = optax.exponential_decay(1.0, epoch, 0.9, transition_begin=2 * epoch, staircase=True)
    return optax.join_schedules([optax.constant_schedule(1 / 25), decay], [epoch])


# From the steps in the run and in an epoch, each makes a schedule of shares of the peak rate.
_SCHEDULES: dict[str, Callable[[int, int], optax.Schedule]] = {
    "cosine": _cosine,
    "constant": lambda steps, epoch: optax.constant_schedule(1.0),
    "halving": _halving,
    "slow-decay": _slow_decay,
}


class Numbers(NamedTuple):
    """The settings that a compiled step takes as arguments, so that one program serves them all."""

    learning_rate: Any
    steps: Any
    weight_decay: Any


@dataclass(frozen=True)
class Recipe:
    """Training settings. docs/guides/training.md describes each."""

    steps: int = 1000
    epochs: int = 0
    validations: int = 8
    patience: int = 4
    batch: int = 32
    single_channel: bool = False
    augment: bool = False
    learning_rate: float = 1e-3
    schedule: str = "cosine"
    loss: Loss = "mse"
    average: float = 0.99
    precision: str = "float32"
    solve_rows: int = 0
    penalty_folds: int = 0
    feed: str = "auto"
    weight_decay: float = 0.0

    def __post_init__(self) -> None:
        choose("schedule", self.schedule, _SCHEDULES)
        check_loss(self.loss)
        choose("precision", self.precision, PRECISIONS)
        choose("feed", self.feed, dict.fromkeys(("auto", "device", "host")))
        for name in ("validations", "patience", "batch", "learning_rate"):
            if not getattr(self, name) > 0:
                raise TsjaxError(f"{name} must be above 0, not {getattr(self, name)}.")
        for name in ("steps", "epochs", "solve_rows", "penalty_folds", "weight_decay"):
            if getattr(self, name) < 0:
                raise TsjaxError(f"{name} must be 0 or more, not {getattr(self, name)}.")
        if not 0 <= self.average < 1:
            raise TsjaxError(f"average must be at least 0 and below 1, not {self.average}.")

    def stops(self, epoch_steps: int) -> list[int]:
        """The steps after which the model is validated: each epoch, or `validations` times."""
        if self.epochs:
            return [epoch * epoch_steps for epoch in range(1, self.epochs + 1)]
        stops = {self.steps * (i + 1) // self.validations for i in range(self.validations)}
        return sorted(stops - {0})

    def numbers(self, epoch_steps: int) -> Numbers:
        steps = max(self.stops(epoch_steps), default=1)
        return Numbers(*np.array([self.learning_rate, steps, self.weight_decay], np.float32))

    def without_numbers(self) -> "Recipe":
        """The same for all recipes that can share a compiled step."""
        unread: dict[str, Any] = dict.fromkeys(("steps", "epochs", "validations", "patience"), 1)
        return replace(self, learning_rate=1, weight_decay=float(self.weight_decay > 0), **unread)

    def learning_rates(self, epoch_steps: int) -> optax.Schedule:
        return functools.partial(_rate, self.schedule, epoch_steps, self.numbers(epoch_steps))

    def optimizer(self, epoch_steps: int, numbers: Numbers) -> optax.GradientTransformation:
        rates = functools.partial(_rate, self.schedule, epoch_steps, numbers)
        if not self.weight_decay:
            return optax.adam(rates)
        # As for transformers: decay, and a cap on the odd wild batch.
        decayed = optax.adamw(rates, weight_decay=numbers.weight_decay)
        return optax.chain(optax.clip_by_global_norm(1.0), decayed)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _rate(schedule: str, epoch_steps: int, numbers: Numbers, step: Any) -> jax.Array:
    return numbers.learning_rate * _SCHEDULES[schedule](numbers.steps, epoch_steps)(step)
