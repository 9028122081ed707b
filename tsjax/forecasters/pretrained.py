"""Chronos-2 as a forecaster. It learns nothing: a fit only measures its errors."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.data.text import listing
from tsjax.forecasters.base import BasePredictor, Task
from tsjax.forecasters.groups import Groups, readable
from tsjax.forecasters.kind import Draft, Plan, Saved, untrained
from tsjax.forecasters.request import Request
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.splits import Needs
from tsjax.models.pretrained.batching import forecast_groups, patches
from tsjax.models.pretrained.chronos2 import LONGEST_CONTEXT, LONGEST_HORIZON, check_horizon
from tsjax.models.pretrained.weights import Weights, identified, opened
from tsjax.probabilistic.forecast import Forecast, interpolated
from tsjax.probabilistic.levels import normal_quantiles

CHRONOS = "chronos-2"
# A budget is turned into work at a fixed rate, so that a seed repeats its result. This is about
# half of what two laptop cores can do, which leaves the rest to auto's other members.
_PATCHES_A_MINUTE = 15_000
_HELD_OUT = (12, 2000)  # Forecasts.
_LEAST_TO_WEIGH = (24, 200)  # Three forecasts a series, within these limits.
_SHORTEST_CONTEXT = 64
_FEW_VALUES = 4
_MOST_REMEMBERED = 10**7  # Quantiles.


def is_pretrained(model: Any) -> bool:
    return isinstance(model, str) and model.lower().replace("_", "-") in (CHRONOS, "chronos2")


def needs(request: Request) -> Needs:
    return untrained(request, CHRONOS)._replace(inputs="encoded")


def plan(draft: Draft) -> Plan:
    """With all the context that it can read, and a short measure of its errors."""
    panel, static = draft.splits.panel, draft.setup.schema.static
    check_horizon(draft.setup.horizon)
    context = min(draft.request.lookback or LONGEST_CONTEXT, LONGEST_CONTEXT)
    lookback = min(context, int(panel.history.max()))
    setup = replace(draft.setup, features=readable(draft.setup.features), lookback=lookback)
    count = int(np.clip(_PATCHES_A_MINUTE / 2 / _cost(panel, setup)(context), *_HELD_OUT))
    notes = (
        [f"{CHRONOS} reads no static inputs, so it ignores {listing(static)}."] if static else []
    )
    return draft.plan(Pretrained(identified(), context, setup), *notes, most_held_out=count)


def load(saved: Saved) -> "Pretrained":
    stored = saved.description
    return Pretrained(Weights(**stored["weights"]), stored["context"], saved.setup)


def rationed(draft: Draft, minutes: float) -> tuple["Pretrained | None", int, list[str]]:
    """As much of it as a budget pays for, its held-out forecasts, and notes on what is left out."""
    panel, setup, lookback = draft.splits.panel, draft.setup, draft.request.lookback
    if setup.horizon > LONGEST_HORIZON:
        return None, 0, [f"auto leaves out {CHRONOS}, which stops at {LONGEST_HORIZON:,} steps."]
    allowed, series = minutes * _PATCHES_A_MINUTE, len(setup.targets)
    cost, least = _cost(panel, setup), np.clip(3 * series, *_LEAST_TO_WEIGH)
    whole = context = min(lookback or LONGEST_CONTEXT, LONGEST_CONTEXT)
    longest = min(whole, int(panel.history.max()))
    shortest = min(max(_SHORTEST_CONTEXT, 2 * setup.season, setup.horizon), longest)

    def needed(context: int) -> float:
        # Held-out forecasts count one and a half times, as some are made again without an input.
        return (series + 1.5 * least) * cost(context)

    def remedy(context: int) -> str:
        return f"--budget {np.ceil(needed(context) / _PATCHES_A_MINUTE):.0f}"

    while needed(context) > allowed and context > shortest:
        context = max(min(context, longest) * 7 // 8, shortest)
    if needed(context) > allowed:
        note = f"auto leaves out {CHRONOS}, which would pass the budget on {series:,} series."
        return None, 0, [f"{note} {remedy(context)} makes room for it."]
    count = int(min((allowed / cost(context) - series) / 1.5, _HELD_OUT[1]))
    notes = []
    if context < longest:
        notes.append(
            f"To keep to the budget, {CHRONOS} reads the last {context:,} steps of each series, "
            f"not {longest:,}. With {remedy(whole)} it reads them all."
        )
    if count < min(_HELD_OUT[1], len(panel.values) // 5):
        notes.append(
            f"To keep to the budget, {CHRONOS} is weighed on at most {count:,} held-out forecasts."
        )
    return Pretrained(identified(), context, setup), count, notes


@dataclass(frozen=True, eq=False, repr=False)
class Pretrained(BasePredictor):
    """Forecasts from published weights, which are opened only when they are first needed.

    Attributes:
        context: The most steps of a series that it reads.
        made: Recent quantiles by their window's digest. Backtests and explanations ask again.
    """

    weights: Weights
    context: int
    setup: Setup
    made: dict[bytes, np.ndarray] = field(default_factory=dict)
    costly = keeps_bands = True

    def check(self, train: Panel, task: Task) -> None:
        opened(self.weights)

    def fit(self, train: Panel, task: Task) -> "Pretrained":
        return self

    def predict(self, panel: Panel, origins: Origins) -> Forecast:
        model, variables = opened(self.weights)
        horizon, levels = self.setup.horizon, np.array(model.levels)
        groups = Groups.of(panel, self.setup, self.context)
        asked = np.flatnonzero(self.setup.is_target(panel)[origins.series])
        pairs = np.stack([groups.team_of[origins.series[asked]], origins.rows[asked]], 1)
        pairs, group_of = np.unique(pairs, axis=0, return_inverse=True)
        if len(self.made) * horizon * len(levels) > _MOST_REMEMBERED:
            self.made.clear()

        digests, shapes, new = [], [], {}
        for place, (team, rows) in enumerate(pairs):
            window, targets = groups.window(team, rows), len(groups.teams[team])
            shape = repr((targets, window.shape)).encode()
            digests.append(hashlib.sha256(shape + window.tobytes()).digest())
            if digests[-1] not in self.made and digests[-1] not in new:
                new[digests[-1]] = place
                shapes.append((len(window), window.shape[1] - horizon))
        places = list(new.values())
        for done, made in forecast_groups(
            model.clone(horizon=horizon),
            variables,
            shapes,
            lambda index: groups.window(*pairs[places[index]]),
        ):
            targets = len(groups.teams[pairs[places[done], 0]])
            self.made[digests[places[done]]] = made[:targets].copy()

        quantiles = np.zeros((len(origins), horizon, len(levels)))  # Zero for what is no target.
        for row, group in zip(asked, group_of.ravel(), strict=True):
            quantiles[row] = self.made[digests[group]][groups.seat_of[origins.series[row]]]
        quantiles = self._widened(quantiles, levels, panel, origins)
        median = interpolated(quantiles, levels, np.array([0.5]))[..., 0]
        return Forecast(panel, origins, median, levels, quantiles)

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"kind": CHRONOS, "weights": self.weights._asdict(), "context": self.context}, {}

    def _widened(
        self, quantiles: np.ndarray, levels: np.ndarray, panel: Panel, origins: Origins
    ) -> np.ndarray:
        """The model's bands follow a series' own deviation, of which a few values tell nothing."""
        for own, history in zip(quantiles, origins.histories(panel), strict=True):
            recent = history[-self.context :]
            if np.isfinite(recent).sum() < _FEW_VALUES:
                size = np.abs(history[np.isfinite(history)][-_FEW_VALUES:]).max(initial=0) or 1
                least = self.setup.scaler.variation * size * normal_quantiles(levels)
                median = own[:, [len(levels) // 2]]
                own[:] = np.where(np.abs(own - median) > np.abs(least), own, median + least)
        return quantiles


def _cost(panel: Panel, setup: Setup) -> Callable[[int], float]:
    """For a context, the patches of one target's forecast on average, with its share of inputs."""
    groups, targets = Groups.of(panel, setup, 0), setup.is_target(panel)
    series = 1 + len(groups.inputs) / np.bincount(groups.team_of)[groups.team_of[targets]]
    history = panel.history[targets]
    return lambda context: patches(series, np.minimum(history, context), setup.horizon).mean()
