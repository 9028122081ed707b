"""A weighted mean of predictors, which is a predictor."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.forecasters.base import BasePredictor, FitLog, Task, concatenated, subtask
from tsjax.forecasters.kind import Saved
from tsjax.forecasters.neural.network import Network
from tsjax.forecasters.setup import Setup
from tsjax.models.wrappers.blend import Blend, blended, shifted
from tsjax.probabilistic.calibration import for_series
from tsjax.probabilistic.forecast import DECILES, Forecast, interpolated
from tsjax.probabilistic.held_out import HeldOut
from tsjax.transforms.novelty import novelty_ahead
from tsjax.transforms.reach import Reach, reach_of

Forecasts = TypeVar("Forecasts", Forecast, HeldOut)

_STEPS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(BasePredictor):
    """Its members' means and deciles, averaged.

    Attributes:
        weights: `[members, channels or 1, horizon]`.
        point: Only the means are averaged.
        adaptive: As for `Blend`.
        records: Each member's held-out forecasts in the fit, which tell how well a few would do.
        tilts: Factors `[members, columns]` on the weights. Only a saved run may have them.
        shift: What is added to each column's forecast until new rows come. Likewise.
    """

    members: Mapping[str, BasePredictor]
    weights: np.ndarray
    setup: Setup
    point: bool = False
    adaptive: bool = False
    records: tuple[HeldOut, ...] = ()
    tilts: Any = None
    shift: Any = None
    log: FitLog = BasePredictor.log

    def predict(self, panel: Panel, origins: Origins) -> Forecast:
        """A large panel goes a few series at a time, since each member's deciles are held."""
        reach = reach_of(panel, origins, self.setup.horizon, self.setup.season)
        count = min(len(origins) * self.setup.horizon // _STEPS_AT_ONCE, len(origins))
        if count < 2 or self.point or self.model is None or (np.diff(origins.series) <= 0).any():
            return self._predict(panel, origins, reach)
        parts = []
        for chosen in np.array_split(np.arange(len(origins)), count):
            series, rows = origins.series[chosen], origins.rows[chosen]
            some = panel.take(series)
            some = some if panel.ahead is None else some.replace(ahead=panel.ahead[series])
            own = Origins(np.arange(len(series)), rows), Reach(*(edge[chosen] for edge in reach))
            parts.append(self._predict(some, *own).replace(panel=panel))
        return concatenated(parts, panel, origins)

    def _predict(self, panel: Panel, origins: Origins, reach: Reach) -> Forecast:
        forecasts = [member.predict(panel, origins) for member in self.members.values()]
        places = self.setup.places(panel)[origins.series]
        weights = self.weights_for(places) * self._within_reach(forecasts, reach)
        if self.tilts is not None:  # A series that is new takes the common weights.
            weights = weights * np.where(places < 0, 1, self.tilts[:, places])[..., None]
        blend = self.blend(forecasts, weights)
        mean, deciles = blend.mean, blend.quantiles
        if self.shift is not None:
            shift = np.where(places < 0, 0, self.shift[places])[:, None]
            mean, deciles = shifted(mean, deciles, shift)
        notes = tuple(dict.fromkeys(note for forecast in forecasts for note in forecast.notes))
        return Forecast(panel, origins, mean, blend.levels, deciles, notes=notes)

    def blend(self, forecasts: Sequence[Forecasts], weights: np.ndarray) -> Forecasts:
        """The members' forecasts as one, by weights `[members, forecasts or 1, horizon]`."""
        centre = forecasts[0].mean  # So that a level far from zero is not rounded.
        deciles = [deciles_of(forecast, self.point) for forecast in forecasts]
        mean, blend = blended(
            [forecast.mean - centre for forecast in forecasts],
            [None if own is None else own - centre[..., None] for own in deciles],
            weights / weights.sum(0),
            self.adaptive,
        )
        levels, blend = (None, None) if blend is None else (DECILES, centre[..., None] + blend)
        return forecasts[0].replace(mean=centre + mean, levels=levels, quantiles=blend, scale=None)

    def weights_for(self, places: np.ndarray) -> np.ndarray:
        """The weights `[members, places or 1, horizon]` for these of its columns."""
        return for_series(self.weights.swapaxes(0, 1), places).swapaxes(0, 1).astype(float)

    def only(self, names: Sequence[str]) -> "Ensemble":
        """The ensemble of some of its members."""
        places = [list(self.members).index(name) for name in names]
        return replace(
            self,
            members={name: self.members[name] for name in names},
            weights=self.weights[places] / self.weights[places].sum(0),
            records=tuple(self.records[place] for place in places if self.records),
            tilts=None if self.tilts is None else self.tilts[places],
        )

    def _within_reach(self, forecasts: list[Forecast], reach: Reach) -> np.ndarray:
        """`[members, forecasts, horizon]`: false where a member has run away, unless all have."""
        panel, origins, known = forecasts[0].panel, forecasts[0].origins, self.setup.schema.known
        away = np.array([reach.passed_by(forecast.mean) for forecast in forecasts])
        if away.any() and panel.ahead is not None:
            # Beyond an input's history, the member that moves may be the only one to read it.
            novel = novelty_ahead(panel, known, panel.ahead.min()).max(1, initial=0) > 0
            away &= ~novel[origins.series, None]
        return ~away | away.all(0)

    def aged(self) -> "Ensemble":
        return self if self.shift is None else replace(self, shift=None)

    def update(self, panel: Panel) -> "Ensemble":
        members = {name: member.update(panel) for name, member in self.members.items()}
        return self if members == self.members else replace(self, members=members)

    def refit(self, train: Panel, task: Task) -> "Ensemble":
        members = {name: m.refit(train, task_for(name, task)) for name, m in self.members.items()}
        return replace(self, members=members)

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        descriptions, arrays = zip(*(m.stored() for m in self.members.values()), strict=True)
        members = list(zip(self.members, descriptions, strict=True))
        flags = {"point": self.point, "adaptive": self.adaptive}
        return {"kind": "ensemble", "members": members, **flags}, self._factors() | {
            "members": {str(place): own for place, own in enumerate(arrays)},
            "records": {str(place): own.stored() for place, own in enumerate(self.records)},
        }

    def _factors(self) -> dict[str, np.ndarray]:
        factors = {"weights": self.weights, "tilts": self.tilts, "shift": self.shift}
        return {name: array for name, array in factors.items() if array is not None}

    @property
    def costly(self) -> bool:  # type: ignore[override]
        return any(member.costly for member in self.members.values())

    @functools.cached_property
    def model(self) -> Blend | None:  # type: ignore[override]
        """The same as one module, to export and to score on the devices."""
        networks = [member for member in self.members.values() if isinstance(member, Network)]
        if len(networks) < len(self.members):
            return None
        modules, lookbacks = zip(*((n.model, n.lookback) for n in networks), strict=True)
        return Blend(modules, lookbacks, self.adaptive, point=self.point, surest=True)

    @functools.cached_property
    def variables(self) -> Any:  # type: ignore[override]
        if self.model is None:
            return None
        constants = self._factors() | {"zero": self.setup.scaler.standardise(np.zeros(1))}
        if self.shift is not None:
            constants["shift"] = self.shift / self.setup.scaler.arrays[1]
        members = [member.variables for member in self.members.values()]
        return Blend.variables_of(members, **{k: np.float32(v) for k, v in constants.items()})


def deciles_of(forecast: Forecast | HeldOut, point: bool) -> np.ndarray | None:
    if forecast.levels is None or point:
        return None
    return interpolated(forecast.quantiles, forecast.levels, DECILES)


def task_for(member: str, task: Task) -> Task:
    return subtask(task, "-".join(["candidate", *member.replace(",", "").split()]))


def load(saved: Saved) -> Ensemble:
    stored, arrays, setup = saved.description, saved.arrays, saved.setup
    own, kept = arrays.get("members", {}), arrays.get("records", {})
    members = {
        name: saved.opened(description=member, arrays=own.get(str(place), {}), member=name)
        for place, (name, member) in enumerate(stored["members"])
    }
    records = tuple(HeldOut(setup.columns, **kept[str(place)]) for place in range(len(kept)))
    point, adaptive = stored["point"], stored["adaptive"]
    tilts, shift = arrays.get("tilts"), arrays.get("shift")
    return Ensemble(members, arrays["weights"], setup, point, adaptive, records, tilts, shift)
