"""`auto`: fit the members, weigh them on their held-out forecasts, and combine them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.data.text import listing
from tsjax.errors import TsjaxError
from tsjax.forecasters.auto.member import Member
from tsjax.forecasters.auto.members import lookback_of
from tsjax.forecasters.auto.weights import fit_weights
from tsjax.forecasters.choice import SIZES
from tsjax.forecasters.contract import Request
from tsjax.forecasters.cross_validation import cross_validate, held_out_origins
from tsjax.forecasters.ensemble import Ensemble, deciles_of, task_for
from tsjax.forecasters.settings import RECIPE_KINDS, checked_settings, converted
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.training import BaseForecaster, Training
from tsjax.models.sizes import Settings
from tsjax.models.wrappers.blend import with_borrowed_spread
from tsjax.probabilistic.held_out import HeldOut

AUTO = "auto"
_DEFAULT_BUDGET = 3.0
_SHARED_SETTINGS = ("precision", "feed")
_LEAST_WEIGHT = 0.04
_MOST_STEPS = 24


@dataclass(frozen=True)
class Auto(BaseForecaster):
    """The forecaster that is made of others."""

    members: tuple[Member, ...]
    adaptive: bool

    @property
    def most_held_out(self) -> float:  # type: ignore[override]
        return min(getattr(member.model, "most_held_out", np.inf) for member in self.members)

    def check(self, task: Training) -> None:
        for member in self.members:
            if isinstance(member.model, BaseForecaster):
                member.model.check(task)

    def fit(self, train: Panel, task: Training) -> Ensemble:
        setup = task.setup
        fitted = {
            member.name: member.forecaster(setup).fit(train, task_for(member.name, task))
            for member in self.members
        }
        team = [member for member in self.members if not fitted[member.name].diverged]
        start = np.array([member.share for member in team]) + 1e-9
        start /= start.sum()
        members = {member.name: fitted[member.name] for member in team}
        weights = np.tile(start[:, None, None], (1, 1, setup.horizon)).astype(np.float32)
        whole = Ensemble(members, weights, setup, self.adaptive)
        origins = held_out_origins(task.windows, self.most_held_out)
        if not len(origins):
            return _concluded(whole, team, team, [0.0] * (len(team) + 1))

        records = [cross_validate(member, train, origins) for member in members.values()]
        # Weights fitted on each half are judged on the other, so no score or band is flattered.
        halves = np.array_split(np.arange(len(origins)), 2)
        weights, *crossed = _weights(records, setup, train, origins, start, self.adaptive, halves)
        keep = _worth_keeping(records, weights, setup)
        kept = [member for member, chosen in zip(team, keep, strict=True) if chosen]
        records_kept = [record for record, chosen in zip(records, keep, strict=True) if chosen]

        def ensemble(weights: np.ndarray) -> Ensemble:
            own = weights[keep] + 1e-9
            chosen = {member.name: members[member.name] for member in kept}
            return replace(whole, members=chosen, weights=own / own.sum(0))

        parts = []
        for half, other in zip(halves, crossed[::-1], strict=True):
            found = [record[half] for record in records_kept]
            mean, levels, quantiles = ensemble(other).combined(found, origins.series[half])
            parts.append(
                found[0].replace(mean=mean, levels=levels, quantiles=quantiles, scale=None)
            )
        held_out = parts[0].joined(parts[1])
        mses = [_mse(record, setup) for record in (*records, held_out)]
        return _concluded(replace(ensemble(weights), held_out=held_out), team, kept, mses)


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


def _weights(
    records: list[HeldOut],
    setup: Setup,
    panel: Panel,
    origins: Origins,
    start: np.ndarray,
    adaptive: bool,
    halves: list[np.ndarray],
) -> list[np.ndarray]:
    """The weights that all the forecasts call for, then those of each half."""
    # A sample of the steps ahead, denser among the near ones, which differ most.
    spaced = np.linspace(0, 1, _MOST_STEPS) ** 1.5 * (setup.horizon - 1)
    steps = np.unique(spaced.round().astype(int))
    means = [record.mean[:, steps] for record in records]
    deciles = [deciles_of(record, setup) for record in records]
    deciles = with_borrowed_spread(means, [d if d is None else d[:, steps] for d in deciles])
    actual, scale = records[0].actual[:, steps, None], setup.scaler.arrays[1][origins.series]
    errors = [
        ((each - actual) / scale[:, None, None]).clip(-1e9, 1e9).astype(np.float32)
        for each in deciles or [mean[..., None] for mean in means]
    ]
    stacked = np.stack(errors, -1)
    rows = records[0].covered() / (1 if setup.ragged else len(setup.targets))
    channels = len(panel) if not setup.ragged and panel.ids is None and len(panel) > 1 else 0
    return [
        fit_weights(
            stacked[part], origins.series[part], steps, start, rows * share, channels, adaptive
        )
        for part, share in ((slice(None), 1), (halves[0], 0.5), (halves[1], 0.5))
    ]


def _worth_keeping(records: list[HeldOut], weights: np.ndarray, setup: Setup) -> np.ndarray:
    """The members that have some weight, and always the best of those that give deciles."""
    most = weights.max((1, 2))
    keep = most >= min(_LEAST_WEIGHT, most.max())
    with_deciles = np.flatnonzero([setup.ragged and each.levels is not None for each in records])
    if len(with_deciles):
        keep[with_deciles[most[with_deciles].argmax()]] = True
    return keep


def _mse(record: HeldOut, setup: Setup) -> float:
    errors = (record.mean - record.actual) / setup.scaler.arrays[1][record.series, None]
    return float(np.nansum(errors**2) / max(np.isfinite(errors).sum(), 1))


def _concluded(
    ensemble: Ensemble, team: list[Member], kept: list[Member], mses: list[float]
) -> Ensemble:
    """With its leaderboard and notes, and reading no more rows than the members that it kept."""
    setup = replace(ensemble.setup, lookback=lookback_of(kept, ensemble.setup))
    members: Any = ensemble.members
    shares = dict(zip(members, ensemble.weights.mean((1, 2)).tolist(), strict=True))
    rows = [(member.name, shares.get(member.name, 0.0)) for member in team] + [("blend", None)]
    board = [
        {"name": name, "validation_mse": mse, "weight": share}
        for (name, share), mse in zip(rows, mses, strict=True)
    ]
    used = sorted(shares, key=lambda name: -shares[name])
    notes = [f"auto combines {'; '.join(f'{name} ({shares[name]:.0%})' for name in used)}."]
    return replace(
        ensemble,
        members={name: replace(member, setup=setup) for name, member in members.items()},
        setup=setup,
        history=max((member.history for member in members.values()), key=len),
        leaderboard=tuple(sorted(board, key=lambda row: row["validation_mse"])),
        notes=(*notes, *_unread(kept, setup)),
    )


def _unread(kept: list[Member], setup: Setup) -> list[str]:
    """Only the members that learn across windows read past and static inputs."""
    if any(each.settings or getattr(each.model, "reads_inputs", False) for each in kept):
        return []
    regressed = any(each.name.startswith("regression") for each in kept)
    roles = ["past", "static"] + ["known"] * (not regressed)
    unread = dict.fromkeys(each.source for each in setup.features if each.role in roles)
    return [f"auto ignores {listing(unread)}, which none of those members reads."] * bool(unread)
