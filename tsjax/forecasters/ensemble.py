"""A weighted mean of predictors, which is a predictor."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.forecasters.neural import Network
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.training import BasePredictor, Training
from tsjax.models.wrappers.blend import Blend, blended
from tsjax.probabilistic.calibration import for_series
from tsjax.probabilistic.forecast import DECILES, Forecast, interpolated
from tsjax.probabilistic.held_out import HeldOut


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(BasePredictor):
    """Its members' means and deciles, averaged. Side by side, only their means are.

    Attributes:
        weights: `[members, channels or 1, horizon]`.
        adaptive: As for `Blend`.
    """

    members: Mapping[str, BasePredictor]
    weights: np.ndarray
    setup: Setup
    adaptive: bool = False
    held_out: HeldOut | None = None
    history: Any = ()
    leaderboard: tuple[dict[str, Any], ...] = ()
    notes: tuple[str, ...] = ()

    def predict(self, panel: Panel, origins: Origins) -> Forecast:
        found = [member.predict(panel, origins) for member in self.members.values()]
        places = self.setup.places(panel)[origins.series]
        notes = tuple(dict.fromkeys(note for each in found for note in each.notes))
        return Forecast(panel, origins, *self.combined(found, places), notes=notes)

    def combined(self, found: list[Any], places: np.ndarray) -> tuple[np.ndarray, Any, Any]:
        """The mean, levels and quantiles, from the members' forecasts of these of its columns."""
        weights = for_series(self.weights.swapaxes(0, 1), places).swapaxes(0, 1).astype(float)
        centre = found[0].mean  # So that a level far from zero is not rounded.
        deciles = [deciles_of(each, self.setup) for each in found]
        mean, blend = blended(
            [each.mean - centre for each in found],
            [None if each is None else each - centre[..., None] for each in deciles],
            weights / weights.sum(0),
            self.adaptive,
        )
        if blend is None:
            return centre + mean, None, None
        return centre + mean, DECILES, centre[..., None] + blend

    def update(self, panel: Panel) -> "Ensemble":
        members = {name: member.update(panel) for name, member in self.members.items()}
        return self if members == self.members else replace(self, members=members)

    def refit(self, task: Training) -> "Ensemble":
        members = {name: each.refit(task_for(name, task)) for name, each in self.members.items()}
        return replace(self, members=members)

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        descriptions, arrays = zip(*(each.stored() for each in self.members.values()), strict=True)
        members = list(zip(self.members, descriptions, strict=True))
        own = {"weights": self.weights, "members": {str(i): a for i, a in enumerate(arrays)}}
        return {"kind": "ensemble", "members": members, "adaptive": self.adaptive}, own

    @functools.cached_property
    def model(self) -> Blend | None:  # type: ignore[override]
        """The same as one module, to export and to score on the devices."""
        members = [each for each in self.members.values() if isinstance(each, Network)]
        if len(members) < len(self.members):
            return None
        modules, lookbacks = zip(*((each.model, each.lookback) for each in members), strict=True)
        return Blend(modules, lookbacks, self.adaptive, point=not self.setup.ragged)

    @functools.cached_property
    def variables(self) -> Any:  # type: ignore[override]
        if self.model is None:
            return None
        zero = self.setup.scaler.standardise(np.zeros(1)).astype(np.float32)
        members = [each.variables for each in self.members.values()]
        return Blend.variables_of(members, weights=self.weights, zero=zero)


def deciles_of(found: Forecast | HeldOut, setup: Setup) -> np.ndarray | None:
    if found.levels is None or not setup.ragged:
        return None
    return interpolated(found.quantiles, found.levels, DECILES)


def task_for(member: str, task: Training) -> Training:
    return task.within("-".join(["candidate", *member.replace(",", "").split()]))
