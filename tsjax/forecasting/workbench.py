"""Training modules on one series: what a plain fit and `auto`'s search both do."""

from dataclasses import dataclass, replace

import numpy as np
import optax
from flax import linen as nn

from tsjax.data.series import Series
from tsjax.forecasting.fitted import Fitted, Setup
from tsjax.forecasting.scores import score_windows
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

    @property
    def validation(self) -> range:
        return self.setup.split.origins("validation", self.setup.lookback, self.setup.horizon)

    def job(
        self,
        model: nn.Module,
        recipe: Recipe,
        lookback: int,
        optimizer: optax.GradientTransformation | None = None,
    ) -> Job:
        training = self.setup.split.origins("train", lookback, self.setup.horizon)
        return Job(model, recipe, lookback, training, self.validation, self.setup.seed, optimizer)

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

    def refitted(self, fitted: Fitted, variables: Variables, known: Series) -> Fitted:
        """Take on refitted variables, keeping the last scores that were honestly held out."""
        return replace(
            fitted,
            variables=variables,
            held_out=score_windows(fitted, self.feed, self.validation, (), baselines=True),
            learned_until=str(known.stamps()[-1]),
        )
