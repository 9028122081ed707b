"""A weighted mean of predictors, which is a predictor."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tsjax.data.names import places_in
from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.forecasters.adaptation import adapted
from tsjax.forecasters.base import BasePredictor, FitLog, Task, subtask
from tsjax.forecasters.cross_validation import cross_validate
from tsjax.forecasters.kind import Saved
from tsjax.forecasters.neural.network import Network
from tsjax.forecasters.setup import Setup
from tsjax.models.wrappers.blend import Blend, blended, shifted, widened
from tsjax.probabilistic.calibration import for_series
from tsjax.probabilistic.forecast import DECILES, Forecast, interpolated
from tsjax.probabilistic.held_out import HeldOut
from tsjax.transforms.novelty import novelty_ahead
from tsjax.transforms.reach import Reach, reach_of

_KEPT_VALUES, _KEPT_FORECASTS = 1_000_000, 150  # Of each member, and for each series.

_STEPS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(BasePredictor):
    """Its members' means and deciles, averaged.

    Attributes:
        weights: The pooled weights, `[members, channels or 1, horizon]`.
        point: Only the means are averaged.
        adaptive: As for `Blend`.
        records: Each member's newest held-out forecasts, if the ensemble follows its errors.
        tilts: From those, factors `[members, columns]` on the weights, or None.
        shift: From those, what is added to each column's forecast, or None.
        stretches: Factors `[members]` on the widths of the members' bands, or None.
    """

    members: Mapping[str, BasePredictor]
    weights: np.ndarray
    setup: Setup
    point: bool = False
    adaptive: bool = False
    records: tuple[HeldOut, ...] = ()
    tilts: Any = None
    shift: Any = None
    stretches: Any = None
    log: FitLog = BasePredictor.log

    def predict(self, panel: Panel, origins: Origins) -> Forecast:
        """A large panel goes a few series at a time, since each member's deciles are held."""
        reach = reach_of(panel, origins, self.setup.horizon, self.setup.season)
        count = len(origins) * self.setup.horizon // _STEPS_AT_ONCE
        apart = not self.point and all(isinstance(m, Network) for m in self.members.values())
        if count < 2 or not apart or (np.diff(origins.series) <= 0).any():
            return self._predict(panel, origins, reach)
        parts = []
        for chosen in np.array_split(np.arange(len(origins)), min(count, len(origins))):
            series, rows = origins.series[chosen], origins.rows[chosen]
            some = panel.take(series)
            some = some if panel.ahead is None else some.replace(ahead=panel.ahead[series])
            own = Origins(np.arange(len(series)), rows), Reach(*(edge[chosen] for edge in reach))
            parts.append(self._predict(some, *own).replace(panel=panel))
        mean, levels = np.concatenate([part.mean for part in parts]), parts[0].levels
        quantiles = None if levels is None else np.concatenate([part.quantiles for part in parts])
        notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
        return Forecast(panel, origins, mean, levels, quantiles, notes=notes)

    def _predict(self, panel: Panel, origins: Origins, reach: Reach) -> Forecast:
        forecasts = self.stretched([m.predict(panel, origins) for m in self.members.values()])
        places = self.setup.places(panel)[origins.series]
        weights = self.weights_for(places)
        if self.tilts is not None:  # A series that is new takes the pooled weights.
            weights = weights * np.where(places < 0, 1, self.tilts[:, places])[..., None]
        weights = weights * self._within_reach(forecasts, reach)
        centre = forecasts[0].mean  # So that a level far from zero is not rounded.
        deciles = [deciles_of(forecast, self.point) for forecast in forecasts]
        mean, blend = blended(
            [forecast.mean - centre for forecast in forecasts],
            [None if own is None else own - centre[..., None] for own in deciles],
            weights / weights.sum(0),
            self.adaptive,
        )
        if self.shift is not None:
            mean, blend = shifted(mean, blend, np.where(places < 0, 0, self.shift[places])[:, None])
        levels, quantiles = (None, None) if blend is None else (DECILES, centre[..., None] + blend)
        notes = tuple(dict.fromkeys(note for forecast in forecasts for note in forecast.notes))
        return Forecast(panel, origins, centre + mean, levels, quantiles, notes=notes)

    def stretched(self, forecasts: list[Any]) -> list[Any]:
        """The members' `Forecast`s or `HeldOut`s, with their bands as the ensemble takes them."""
        if self.stretches is None:
            return forecasts
        return [
            own if factor == 1 else own.replace(quantiles=widened(own.quantiles, factor))
            for own, factor in zip(forecasts, self.stretches, strict=True)
        ]

    def _within_reach(self, forecasts: list[Forecast], reach: Reach) -> np.ndarray:
        """`[members, forecasts, horizon]`: false where a member has run away, unless all have."""
        panel, origins, setup = forecasts[0].panel, forecasts[0].origins, self.setup
        away = np.array([reach.passed_by(forecast.mean) for forecast in forecasts])
        if away.any() and panel.ahead is not None:
            # Beyond an input's history, the member that moves may be the only one to read it.
            novel = (
                novelty_ahead(panel, setup.schema.known, panel.ahead.min()).max(1, initial=0) > 0
            )
            away &= ~novel[origins.series, None]
        return ~away | away.all(0)

    def weights_for(self, places: np.ndarray) -> np.ndarray:
        """The pooled weights `[members, places or 1, horizon]` for these of its columns."""
        return for_series(self.weights.swapaxes(0, 1), places).swapaxes(0, 1).astype(float)

    def judged_by(self, records: list[HeldOut], weights: np.ndarray) -> tuple["Ensemble", HeldOut]:
        """Adapted to its members' forecasts, and its own forecasts at their origins.

        Args:
            weights: The pooled weights to make those with, `[members, forecasts or 1, horizon]`.
        """
        deciles, first = [deciles_of(each, self.point) for each in records], records[0]
        if all(each is None for each in deciles):
            changes = [each.mean - first.mean for each in records]
            mean = first.mean + blended(changes, deciles, weights / weights.sum(0), False)[0]
            return self, first.replace(mean=mean, levels=None, quantiles=None, scale=None)
        tilts, shift, held_out = adapted(records, deciles, weights, self.adaptive)
        places = places_in(first.names, self.setup.columns)
        kept = held_out.newest_places(_KEPT_VALUES, _KEPT_FORECASTS)
        return replace(
            self,
            records=tuple(each[kept].replace(scale=None) for each in records),
            tilts=np.where(places < 0, 1, tilts[:, places]),
            shift=np.where(places < 0, 0, shift[places]),
        ), held_out

    def follow(self, panel: Panel, origins: Origins) -> tuple["Ensemble", HeldOut | None]:
        if not self.records:
            return super().follow(panel, origins)
        records = [record.on(panel) for record in self.records]
        if len(origins):
            newer = [cross_validate(member, panel, origins) for member in self.members.values()]
            records = [
                old.joined(new) for old, new in zip(records, self.stretched(newer), strict=True)
            ]
        if not len(records[0]):
            return self, None
        ensemble, held_out = self.judged_by(records, self.weights.astype(float))
        return ensemble, held_out[-len(origins) :] if len(origins) else None

    def update(self, panel: Panel) -> "Ensemble":
        members = {name: member.update(panel) for name, member in self.members.items()}
        return self if members == self.members else replace(self, members=members)

    def refit(self, train: Panel, task: Task) -> "Ensemble":
        members = {
            name: each.refit(train, task_for(name, task)) for name, each in self.members.items()
        }
        return replace(self, members=members)

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        descriptions, arrays = zip(*(each.stored() for each in self.members.values()), strict=True)
        own = {"weights": self.weights, "members": {str(i): a for i, a in enumerate(arrays)}}
        own |= {
            k: vars(self)[k] for k in ("tilts", "shift", "stretches") if vars(self)[k] is not None
        }
        # Only the fit's own series are kept, so that their names need not be.
        records = [each.among(self.setup.columns).stored() for each in self.records]
        members = list(zip(self.members, descriptions, strict=True))
        description = {
            "kind": "ensemble",
            "members": members,
            "point": self.point,
            "adaptive": self.adaptive,
        }
        return description, own | {"records": {str(i): each for i, each in enumerate(records)}}

    @property
    def costly(self) -> bool:  # type: ignore[override]
        return any(each.costly for each in self.members.values())

    @functools.cached_property
    def model(self) -> Blend | None:  # type: ignore[override]
        """The same as one module, to export and to score on the devices."""
        members = [each for each in self.members.values() if isinstance(each, Network)]
        if len(members) < len(self.members):
            return None
        modules, lookbacks = zip(*((each.model, each.lookback) for each in members), strict=True)
        return Blend(modules, lookbacks, self.adaptive, point=self.point, surest=True)

    @functools.cached_property
    def variables(self) -> Any:  # type: ignore[override]
        if self.model is None:
            return None
        constants = {"weights": self.weights, "zero": self.setup.scaler.standardise(np.zeros(1))}
        if self.tilts is not None:
            constants["tilts"] = self.tilts
        if self.stretches is not None:
            constants["stretches"] = self.stretches
        if self.shift is not None:
            constants["shift"] = self.shift / self.setup.scaler.arrays[1]
        members = [each.variables for each in self.members.values()]
        return Blend.variables_of(members, **{k: np.float32(v) for k, v in constants.items()})


def deciles_of(forecast: Forecast | HeldOut, point: bool) -> np.ndarray | None:
    if forecast.levels is None or point:
        return None
    return interpolated(forecast.quantiles, forecast.levels, DECILES)


def task_for(member: str, task: Task) -> Task:
    return subtask(task, "-".join(["candidate", *member.replace(",", "").split()]))


def load(saved: Saved) -> Ensemble:
    stored, arrays = saved.description, saved.arrays
    own, kept = arrays.get("members", {}), arrays.get("records", {})
    members = {
        name: saved.opened(description=member, arrays=own.get(str(place), {}), member=name)
        for place, (name, member) in enumerate(stored["members"])
    }
    records = tuple(HeldOut(saved.setup.columns, **kept[str(place)]) for place in range(len(kept)))
    learned = {name: arrays[name] for name in ("tilts", "shift", "stretches") if name in arrays}
    return Ensemble(
        members,
        arrays["weights"],
        saved.setup,
        stored["point"],
        stored["adaptive"],
        records,
        **learned,
    )
