"""`auto`: train the members, weigh them on held-out windows, and blend them."""

import itertools
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from tsjax.data.text import listing
from tsjax.errors import TsjaxError
from tsjax.forecasters.auto.judging import judge
from tsjax.forecasters.auto.member import Member
from tsjax.forecasters.auto.members import lookback_of
from tsjax.forecasters.contract import Request
from tsjax.forecasters.fitted import Fitted
from tsjax.forecasters.settings import RECIPE_KINDS, checked_settings, converted, recipe_from
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.single import SIZES
from tsjax.forecasters.workbench import Workbench
from tsjax.models.sizes import Settings
from tsjax.models.spec import spec_of
from tsjax.models.wrappers.blend import Blend
from tsjax.training.loop import HISTORY, Job, Trained
from tsjax.training.steps import Variables

_Board: TypeAlias = tuple[dict[str, Any], ...]

AUTO = "auto"
_DEFAULT_BUDGET = 3.0
_SHARED_SETTINGS = ("precision", "feed")
_LEAST_WEIGHT = 0.04


@dataclass(frozen=True)
class Auto:
    """The forecaster that is made of others. Its fitted model is a `Blend`."""

    members: tuple[Member, ...]
    adaptive: bool
    model: None = None

    def check(self, bench: Workbench) -> None:
        """Its members were chosen to fit."""

    def fit(self, bench: Workbench) -> tuple[Fitted, bool]:
        setup = bench.setup
        team = [_trained(member, bench) for member in self.members]
        team = [each for each in team if not each.trained.diverged]
        start = np.array([each.member.share for each in team]) + 1e-9
        zero = setup.scaler.standardise(np.zeros(1)).astype(np.float32)
        variables = _joined([each.variables for each in team], {"zero": zero})
        weights, crossed, mses = judge(self._blend(team), variables, start / start.sum(), bench)

        keep = _worth_keeping(team, weights)
        kept = list(itertools.compress(team, keep))
        members = [each.variables for each in kept]

        def blended(members: list[Variables], weights: np.ndarray) -> Variables:
            own = weights[keep] + 1e-9
            return _joined(members, {"weights": own / own.sum(0), "zero": zero})

        # Weights fitted on each half are judged on the other, so no score or band is flattered.
        held_out = [(blended(members, each), half) for each, half in crossed]
        history = max((each.trained.history for each in kept), key=len)
        lookback = lookback_of([each.member for each in kept], setup)
        fitted = bench.fitted(
            self._blend(kept), blended(members, weights), history, held_out, lookback
        )
        if setup.refit:
            members = [each.refitted(bench) for each in kept]
        board = _leaderboard(team, mses, weights.mean((1, 2)) * keep)
        notes = (*_notes(board, fitted.held_out), *_unread(kept, setup))
        variables = blended(members, weights)
        return replace(fitted, variables=variables, leaderboard=board, notes=notes), False

    def _blend(self, team: list["_Trained"]) -> Blend:
        members = [each.member for each in team]
        lookbacks = tuple(member.lookback for member in members)
        return Blend(tuple(member.in_blend for member in members), lookbacks, self.adaptive)


def checked_request(request: Request) -> tuple[Settings, float]:
    """The settings and the budget that `auto` was given."""
    if request.preset != "fast" or request.optimizer is not None:
        raise TsjaxError("auto chooses its own recipes: leave out the preset and the optimiser.")
    kinds = SIZES | {name: RECIPE_KINDS[name] for name in _SHARED_SETTINGS}
    budget = converted(
        "budget", _DEFAULT_BUDGET if request.budget is None else request.budget, float
    )
    if budget <= 0:
        raise TsjaxError(f"The budget must be above 0 minutes, not {budget}.")
    return checked_settings(request.settings or {}, kinds, AUTO), budget


@dataclass(frozen=True)
class _Trained:
    member: Member
    job: Job | None
    trained: Trained

    @property
    def variables(self) -> Variables:
        return self.member.for_blend(self.trained.variables)

    def refitted(self, bench: Workbench) -> Variables:
        if self.job is None:
            return {}
        again = bench.refit(self.member.name, self.job, self.trained, _place(self.member))
        return self.member.for_blend(again)


def _trained(member: Member, bench: Workbench) -> _Trained:
    if not member.settings:
        return _Trained(member, None, Trained({}, np.empty((0, len(HISTORY))), diverged=False))
    recipe = bench.setup.recipe
    shared = {"precision": recipe.precision, "feed": recipe.feed}
    job = bench.job(member.model, recipe_from(member.settings | shared), member.lookback)
    if not len(job.training):
        return _Trained(member, None, Trained({}, np.empty((0, len(HISTORY))), diverged=True))
    if job.recipe.validations == 1:  # There is nothing to stop early or to choose.
        job = replace(job, validation=None)
    return _Trained(member, job, bench.train(member.name, job, _place(member)))


def _place(member: Member) -> str:
    return "-".join(["member", *member.name.replace(",", "").split()])


def _joined(members: list[Variables], constants: dict[str, np.ndarray]) -> Variables:
    """The members' variables, under the names that Flax gives them in a `Blend`."""
    joined: Variables = {"constants": dict(constants)}
    for i, variables in enumerate(members):
        for collection, tree in variables.items():
            if tree:
                joined.setdefault(collection, {})[f"members_{i}"] = tree
    return joined


def _worth_keeping(team: list[_Trained], weights: np.ndarray) -> np.ndarray:
    """The members that have some weight, and always the best of those that give deciles."""
    most = weights.max((1, 2))
    keep = most >= min(_LEAST_WEIGHT, most.max())
    with_deciles = np.flatnonzero([spec_of(each.member.in_blend).quantiles for each in team])
    if len(with_deciles):
        keep[with_deciles[most[with_deciles].argmax()]] = True
    return keep


def _leaderboard(team: list[_Trained], mses: list[float], shares: np.ndarray) -> _Board:
    names = [*(each.member.name for each in team), "blend"]
    rows = zip(names, mses, [*(shares / shares.sum()).tolist(), None], strict=True)
    return tuple(
        {"name": name, "validation_mse": mse, "weight": share}
        for name, mse, share in sorted(rows, key=lambda row: row[1])
    )


def _notes(board: _Board, held_out: dict[str, Any] | None) -> tuple[str, ...]:
    used = sorted((row for row in board if row["weight"]), key=lambda row: -row["weight"])
    parts = "; ".join(f"{row['name']} ({row['weight']:.0%})" for row in used)
    notes = [f"auto combines {parts}."]
    if held_out and held_out["mse"] is not None:
        name, best = min(held_out["baselines"].items(), key=lambda item: item[1]["mse"])
        if held_out["mse"] >= best["mse"]:
            notes.append(
                f"On held-out rows that did no better than the {name.replace('_', ' ')} forecast."
            )
    return tuple(notes)


def _unread(kept: list[_Trained], setup: Setup) -> list[str]:
    """Only the members that learn across windows read past and static inputs."""
    if any(each.job for each in kept):
        return []
    regressed = any(each.member.name.startswith("regression") for each in kept)
    roles = ["past", "static"] + ["known"] * (not regressed)
    unread = dict.fromkeys(each.source for each in setup.features if each.role in roles)
    return [f"auto ignores {listing(unread)}, which none of those members reads."] * bool(unread)
