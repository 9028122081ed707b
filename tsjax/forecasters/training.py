"""The contract as tsjax's own forecasters meet it: they also know which rows are held out."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.forecasters.base import Task
from tsjax.forecasters.cross_validation import cross_validate
from tsjax.forecasters.neural.windows import Windows
from tsjax.forecasters.setup import Setup
from tsjax.probabilistic.forecast import Forecast
from tsjax.probabilistic.held_out import HeldOut
from tsjax.training.checkpoints import Snapshots


@dataclass(frozen=True, kw_only=True)
class Training(Task):
    """A task with its divided panel, and where trainings report and keep their snapshots."""

    windows: Windows
    progress: bool = False
    snapshots: Snapshots | None = None

    @classmethod
    def on(cls, windows: Windows, progress: bool = False) -> "Training":
        return cls(**vars(task_of(windows.setup)), windows=windows, progress=progress)

    @property
    def setup(self) -> Setup:
        return self.windows.setup

    def within(self, name: str) -> "Training":
        """The same, for one of several trainings in a run."""
        return dataclasses.replace(self, snapshots=self.snapshots and self.snapshots.within(name))


def task_of(setup: Setup) -> Task:
    return Task(setup.horizon, setup.season, setup.seed, setup.schema.inputs)


class BasePredictor:
    """A `Predictor` of tsjax's own. As it stands here, it has nothing to learn.

    Attributes:
        model: The same as a Flax module, if it can be one, and `variables` for that module.
        held_out: Its held-out forecasts, if it had to make them itself.
        history: A row of `HISTORY` for each validation in its training.
        diverged: Whether its loss blew up.
        costly: Its forecasts take long, so few are spent on measuring its errors.
        keeps_bands: Its quantiles stand as they are, whatever its held-out errors say.
    """

    setup: Setup
    model: Any = None
    variables: Any = None
    held_out: HeldOut | None = None
    history: Any = ()
    diverged: bool = False
    costly: bool = False
    keeps_bands: bool = False
    leaderboard: tuple[dict[str, Any], ...] = ()
    notes: tuple[str, ...] = ()

    def predict(self, panel: Panel, origins: Origins) -> Forecast:
        raise NotImplementedError

    def follow(self, panel: Panel, origins: Origins) -> tuple[Self, HeldOut | None]:
        """Forecast rows that have come since the fit, from any origins, and heed the errors."""
        return self, cross_validate(self, panel, origins) if len(origins) else None

    def update(self, panel: Panel) -> Self:
        """Learn from a longer history whatever is cheap to learn."""
        return self

    def refit(self, task: Training) -> Self:
        """Learn from the held-out rows too, once they have been scored."""
        return self

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What a run keeps: JSON, whose `kind` is one that `runs.predictors` knows, and arrays."""
        raise NotImplementedError


class BaseForecaster:
    """A `Forecaster` of tsjax's own. Its `train` ends in held-out rows, which `task` marks.

    Attributes:
        model: Its Flax module, if that is known before the fit.
        most_held_out: The most held-out forecasts that are worth their cost.
    """

    model: Any = None
    most_held_out: float = np.inf

    def check(self, task: Training) -> None:
        """Refuse what cannot run, before anything is written."""

    def fit(self, train: Panel, task: Training) -> BasePredictor:
        raise NotImplementedError
