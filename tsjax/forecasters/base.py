"""The contract that every forecaster meets."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import numpy as np

from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.probabilistic.forecast import Forecast
from tsjax.probabilistic.held_out import HeldOut

if TYPE_CHECKING:  # They import JAX.
    from tsjax.forecasters.setup import Setup
    from tsjax.training.checkpoints import Snapshots
    from tsjax.training.devices import Devices
    from tsjax.training.progress import Callback


@dataclass(frozen=True)
class Runtime:
    """Where a fit runs and reports. None of it changes the result.

    Attributes:
        devices: By default all of them.
        snapshots: Where trainings keep their state, to resume from.
        callback: Is told of each validation in a training.
        shared: What the forecasters of one fit build only once, such as a table on the devices.
    """

    devices: "Devices | None" = None
    progress: bool = False
    snapshots: "Snapshots | None" = None
    callback: "Callback | None" = None
    shared: dict[Any, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Task:
    """What a forecaster is fitted for.

    Attributes:
        horizon: Steps to forecast from each origin.
        season: Steps in the data's main cycle, or 1 if it has none.
        seed: For any random choices.
        inputs: The column behind each row of `Panel.inputs`.
        held_out: How many of the last rows, of all series or of each, are not to be learned from.
            They may stop a training early. A forecaster of your own is given none.
        runtime: The devices to use, and where to report.
    """

    horizon: int
    season: int = 1
    seed: int = 0
    inputs: tuple[str, ...] = ()
    held_out: int | np.ndarray = field(default=0, compare=False, repr=False)
    runtime: Runtime = field(default_factory=Runtime, compare=False, repr=False)


class Predictor(Protocol):
    """A fitted forecaster. It is never changed in place."""

    def predict(self, panel: Panel, origins: Origins) -> Forecast:
        """Forecast the steps after each origin, from the values before it and known inputs."""

    def update(self, panel: Panel) -> "Predictor":
        """The predictor after it has seen a longer history. By default it is the same."""
        return self


class Forecaster(Protocol):
    """Anything that learns from a panel: a network, a statistical model, or your own class."""

    def fit(self, train: Panel, task: Task) -> Predictor:
        """Learn from `train`."""


class FitLog(NamedTuple):
    """What happened in a fit.

    Attributes:
        history: A row of `HISTORY` for each validation in a training.
        diverged: Whether the loss blew up.
        held_out: The forecasts of the held-out rows, if the fit had to make them itself.
        leaderboard: The candidates that it compared.
    """

    history: Any = ()
    diverged: bool = False
    held_out: HeldOut | None = None
    leaderboard: tuple[dict[str, Any], ...] = ()
    notes: Sequence[str] = ()


class BasePredictor:
    """A `Predictor` that a run can hold. All but `setup`, `predict` and `stored` is optional.

    Attributes:
        model: The same as a Flax module, if it can be one, and `variables` for that module.
        costly: Its forecasts take long, so few are spent on measuring its errors.
        keeps_bands: Its quantiles stand as they are, whatever its held-out errors say.
    """

    setup: "Setup"
    log: FitLog = FitLog()
    model: Any = None
    variables: Any = None
    costly: bool = False
    keeps_bands: bool = False

    def predict(self, panel: Panel, origins: Origins) -> Forecast:
        raise NotImplementedError

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What a run keeps: JSON, whose `kind` is a key of `registry.KINDS`, and arrays."""
        raise NotImplementedError

    def update(self, panel: Panel) -> Self:
        """Learn from a longer history whatever is cheap to learn."""
        return self

    def refit(self, train: Panel, task: Task) -> Self:
        """Learn from the rows that the fit held out, too."""
        return self

    def aged(self) -> Self:
        """Without any correction that held only until new rows came."""
        return self


def check(forecaster: Any, train: Panel, task: Task) -> None:
    """Let a forecaster that has a method `check` refuse a fit, before anything is written."""
    if hasattr(forecaster, "check"):
        forecaster.check(train, task)


def subtask(task: Task, name: str) -> Task:
    """The same for one of several trainings in a run, which keeps snapshots of its own."""
    snapshots = task.runtime.snapshots and task.runtime.snapshots.within(name)
    return replace(task, runtime=replace(task.runtime, snapshots=snapshots))


def concatenated(parts: Sequence[Forecast], panel: Panel, origins: Origins) -> Forecast:
    """The forecast from all of `origins`, of which each of the `parts` has made the next few."""

    def joined(name: str) -> Any:
        arrays = [getattr(part, name) for part in parts]
        return None if arrays[0] is None else np.concatenate(arrays)

    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    mean, quantiles, scale = map(joined, ("mean", "quantiles", "scale"))
    return Forecast(panel, origins, mean, parts[0].levels, quantiles, scale, notes)
