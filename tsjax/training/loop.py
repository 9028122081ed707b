"""The training loop: steps, a solve if the model has a head to solve, validation, a checkpoint."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from flax import linen as nn

from tsjax.errors import TsjaxError
from tsjax.kernels.fingerprints import fingerprint
from tsjax.training.batch import Layout
from tsjax.training.checkpoints import Snapshots
from tsjax.training.feed import Feed
from tsjax.training.heads import head_variables
from tsjax.training.losses import Loss, summed_loss
from tsjax.training.optimizers import check_optimizer
from tsjax.training.progress import Progress
from tsjax.training.sizing import footprint
from tsjax.training.steps import (
    TrainState,
    Variables,
)
from tsjax.training.trainer import Job, Trainer

HISTORY = ("step", "loss", "validation_mse", "learning_rate")
_CLEARLY_WORSE = 0.02  # As a share of the best validation error.
_ANNEALED = 0.05  # As a share of the peak rate.
_FINGERPRINTS: dict[
    tuple[nn.Module, Loss], str
] = {}  # Of the code that each model was compiled from.


class Trained(NamedTuple):
    """The best variables, a row of `HISTORY` for each validation, and whether the loss blew up.

    Attributes:
        spikes: The channel and the row of each wild value that the validations left out.
    """

    variables: Variables
    history: np.ndarray
    diverged: bool
    spikes: np.ndarray


def check_job(job: Job, feed: Feed) -> None:
    """Refuse a job that cannot run, before anything is allocated or written."""
    _forget_if_edited(job.model, job.recipe.loss)
    layout = Layout(job.lookback, job.model.horizon)
    _, shapes = footprint(job.model, feed.example(layout))
    layout = replace(layout, single_channel=job.recipe.single_channel)
    size, step_shapes = footprint(job.model, feed.example(layout))
    if step_shapes != shapes:
        raise TsjaxError(
            "single_channel needs a model whose weights do not depend on the number of "
            "channels. Set single_channel=false."
        )
    if job.recipe.loss != "pinball":
        batch = feed.example(layout, size=2)
        jax.eval_shape(functools.partial(summed_loss, job.recipe.loss), batch.y, batch)
    if job.optimizer is not None and "params" in shapes:
        check_optimizer(job.optimizer, shapes["params"])
    examples = len(job.training) * (len(feed.table.values) if layout.single_channel else 1)
    *heads, features, _ = head_variables(shapes)["kernel"].shape if "solved" in shapes else (0, 0)
    gram = math.prod(heads) * features**2
    size.check_memory(feed.devices, max(min(job.recipe.batch, examples), 1), gram)


def _forget_if_edited(model: nn.Module, loss: Loss) -> None:
    """JAX knows a compiled function by its identity, and would miss a name that was rebound."""
    now = fingerprint(model) + fingerprint(loss)
    if _FINGERPRINTS.setdefault((model, loss), now) != now:
        _FINGERPRINTS.clear()
        _FINGERPRINTS[model, loss] = now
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
        if _out_of_patience(history, job):
            progress.say("stopping early: validation no longer improves")
            break
        state, loss = trainer.advance(state, stop, progress)
        if math.isfinite(loss) and (len(history) or not job.fine_tunes):
            state = trainer.solve(state)
        error = trainer.validate(state.variables)
        if not math.isfinite(loss + (error or 0)):
            return Trained(best, history, True, trainer.spikes)

        row = stop, loss if stop else None, error, trainer.learning_rate(state)
        history = np.vstack([history, np.array(row, dtype=float)])
        if _best_row(history) == len(history) - 1:
            best = state.variables
        if error is not None:
            progress.validated(stop, row[1], error, row[3])
        if snapshots:
            leaves = {str(i): leaf for i, leaf in enumerate(jax.tree.leaves(state))}
            snapshots.write(len(history), {"state": leaves, "best": best, "history": history})
    return Trained(*_finished(trainer, best, history), False, trainer.spikes)


def _finished(
    trainer: Trainer, best: Variables, history: np.ndarray
) -> tuple[Variables, np.ndarray]:
    """After the last solve, if there is one. A fine-tuning never ends worse than its best.

    Only that solve gives each channel its own head, so the best row then takes its lower error.
    """
    finished = trainer.finish(best)
    if finished is best or trainer.job.validation is None:
        return finished, history
    if trainer.job.fine_tunes or head_variables(finished)["kernel"].ndim == 3:
        error = trainer.validate(finished)
        cell = _best_row(history), HISTORY.index("validation_mse")
        if error is not None and error <= history[cell]:
            history = history.copy()
            history[cell] = error
        elif trainer.job.fine_tunes:
            return best, history
    return finished, history


def _best_row(history: np.ndarray) -> int:
    errors = history[:, HISTORY.index("validation_mse")]
    return len(history) - 1 if np.isnan(errors[-1]) else int(errors.argmin())


def _out_of_patience(history: np.ndarray, job: Job) -> bool:
    """Whether the last `patience` validations all failed to improve on the best.

    On the way down a cosine, validation often stalls until the rate has fallen and then reaches
    a new best. Until then a validation has failed only if it is clearly worse.
    """
    recipe, patience = job.recipe, job.recipe.patience
    if not len(history) or len(history) - 1 - _best_row(history) < patience:
        return False
    errors = history[:, HISTORY.index("validation_mse")]
    share = history[-1, HISTORY.index("learning_rate")] / recipe.learning_rate
    annealing = job.optimizer is None and recipe.schedule == "cosine" and share > _ANNEALED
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
