"""Training modules on one series: what a plain fit and `auto`'s search both do."""

from dataclasses import dataclass, replace

import numpy as np
import optax
from flax import linen as nn

from tsjax.forecasting.fitted import Setup
from tsjax.training.checkpoints import Snapshots
from tsjax.training.devices import is_leader
from tsjax.training.feed import Feed
from tsjax.training.loop import Job, Trained, best_step, train
from tsjax.training.progress import Progress
from tsjax.training.recipe import Recipe
from tsjax.training.steps import Variables


@dataclass(frozen=True)
class Workbench:
    """A series on the devices, and where its trainings report and keep their snapshots."""

    setup: Setup
    feed: Feed
    progress: bool
    snapshots: Snapshots | None

    def job(
        self,
        model: nn.Module,
        recipe: Recipe,
        lookback: int,
        optimizer: optax.GradientTransformation | None = None,
    ) -> Job:
        split, horizon = self.setup.split, self.setup.horizon
        windows = (split.origins(part, lookback, horizon) for part in ("train", "validation"))
        return Job(model, recipe, lookback, *windows, seed=self.setup.seed, optimizer=optimizer)

    def within(self, name: str) -> "Workbench":
        return replace(self, snapshots=self.snapshots and self.snapshots.within(name))

    def train(self, title: str, job: Job, start: Variables | None = None) -> Trained:
        with Progress(title, self.progress and is_leader()) as progress:
            return train(job, self.feed, progress, self.snapshots, start)

    def refit(self, title: str, job: Job, trained: Trained) -> Variables:
        """Go on from the best weights, briefly and gently, with the held-out rows included."""
        if not trained.variables or not np.size(trained.history):
            return trained.variables
        recipe = replace(
            job.recipe,
            steps=best_step(trained.history) // 3,
            epochs=0,
            validations=1,
            schedule="cosine",
            learning_rate=job.recipe.learning_rate / 2,
        )
        every = range(job.lookback, self.setup.split.validation - self.setup.horizon + 1)
        job = replace(job, recipe=recipe, training=every, validation=None)
        again = self.within("refit").train(f"{title}, on all rows", job, trained.variables)
        return trained.variables if again.diverged else again.variables
