"""The contract that every forecaster meets."""

from dataclasses import dataclass
from typing import Protocol

from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.probabilistic.forecast import Forecast


@dataclass(frozen=True)
class Task:
    """What a forecaster is fitted for.

    Attributes:
        horizon: Steps to forecast from each origin.
        season: Steps in the data's main cycle, or 1 if it has none.
        seed: For any random choices.
        inputs: The column behind each row of `Panel.inputs`.
    """

    horizon: int
    season: int = 1
    seed: int = 0
    inputs: tuple[str, ...] = ()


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
        """Learn from all of `train`."""
