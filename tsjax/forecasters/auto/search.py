"""`auto`: fit the members, weigh them on their held-out forecasts, and combine them."""

import itertools
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.data.text import listing
from tsjax.forecasters.adaptation import pinball
from tsjax.forecasters.auto.member import EVERY_INPUT, Member, lookback_of
from tsjax.forecasters.auto.weights import fit_weights, stretch_for
from tsjax.forecasters.base import BasePredictor, FitLog, Task, check
from tsjax.forecasters.cross_validation import cross_validate
from tsjax.forecasters.ensemble import Ensemble, deciles_of, task_for
from tsjax.forecasters.neural.network import Network
from tsjax.forecasters.neural.windows import Windows, is_small
from tsjax.forecasters.setup import Setup
from tsjax.models.wrappers.blend import with_borrowed_spread
from tsjax.probabilistic.held_out import HeldOut
from tsjax.training.sampling import spread_over

AUTO = "auto"
_BLEND = "blend"
_SAMPLE, _BEHIND = 400, 1.5
_LEAST_WEIGHT = 0.04  # A member with less would cost more than it changes.
_LEAST_SHARE = 0.015  # So that a series can still turn to a member at any step.
_MOST_STEPS = 24


@dataclass(frozen=True)
class Auto:
    """The forecaster that is made of others. `point` and `adaptive` are as for `Ensemble`."""

    members: tuple[Member, ...]
    setup: Setup
    point: bool
    adaptive: bool

    def check(self, train: Panel, task: Task) -> None:
        for member in self.members:
            check(member.model, train, task)

    def fit(self, train: Panel, task: Task) -> Ensemble:
        setup = self.setup
        fitted = {
            member.name: member.forecaster(setup).fit(train, task_for(member.name, task))
            for member in self.members
        }
        team = [member for member in self.members if not fitted[member.name].log.diverged]
        cheap = [member for member in team if not fitted[member.name].costly]
        if 1 < len(cheap) < len(team):
            # They first divide their share on all the evidence, of which a costly one sees little.
            among = replace(self, members=tuple(cheap))._weighed(fitted, train, task)
            shares = dict(zip(among.members, among.weights.mean((1, 2)).tolist(), strict=True))
            total = sum(member.share for member in cheap)
            kept = [replace(m, share=total * shares[m.name]) for m in cheap if m.name in shares]
            team = kept + [member for member in team if fitted[member.name].costly]
        return replace(self, members=tuple(team))._weighed(fitted, train, task)

    def _weighed(self, fitted: Mapping[str, BasePredictor], train: Panel, task: Task) -> Ensemble:
        setup, team = self.setup, list(self.members)
        start = np.array([member.share for member in team]) + 1e-9
        start /= start.sum()
        members = {member.name: fitted[member.name] for member in team}
        weights = np.tile(start[:, None, None], (1, 1, setup.horizon)).astype(np.float32)
        whole = Ensemble(members, weights, setup, self.point, self.adaptive)
        most = min(member.most_held_out for member in team)
        origins = Windows.for_task(setup, train, task).held_out(most)
        if not len(origins):
            return _concluded(whole, team, dict.fromkeys([*members, _BLEND], 0.0))

        found = _cross_validated(members, train, origins, setup)
        trained = {member.name for member in team if member.settings and not self.point}
        stretches = np.array([stretch_for(found[n]) if n in trained else 1.0 for n in found])
        names = list(found)
        records = replace(whole, stretches=stretches).stretched(list(found.values()))
        found = dict(zip(names, records, strict=True))
        start = start[[name in found for name in members]]
        # Weights fitted on each half are judged on the other, so no score or band is flattered.
        halves = np.array_split(np.arange(len(origins)), 2)
        weights, *crossed = _weights(records, setup, train, origins, start / start.sum(), halves)
        keep = _worth_keeping(records, weights, setup)
        kept = {name: members[name] for name in itertools.compress(names, keep)}

        def ensemble(weights: np.ndarray) -> Ensemble:
            own = weights[keep] + (_LEAST_SHARE if setup.ragged else 1e-9)
            return replace(whole, members=kept, weights=own / own.sum(0), stretches=stretches[keep])

        others = [
            np.broadcast_to(
                ensemble(other).weights_for(origins.series[half]),
                (len(kept), len(half), setup.horizon),
            )
            for half, other in zip(halves, crossed[::-1], strict=True)
        ]
        judged, held_out = ensemble(weights).judged_by(
            [found[name] for name in kept], np.concatenate(others, 1)
        )
        # The rows after the held-out ones are a test, through which no bias would last.
        judged = replace(
            judged, log=FitLog(held_out=held_out), shift=judged.shift if setup.refit else None
        )
        mses = {name: _mse(record, setup) for name, record in (found | {_BLEND: held_out}).items()}
        return _concluded(judged, team, mses)


def _cross_validated(
    members: Mapping[str, BasePredictor], panel: Panel, origins: Origins, setup: Setup
) -> dict[str, HeldOut]:
    """Each member's held-out forecasts, unless a sample shows it to be far behind."""
    if not setup.ragged or len(origins) < 2 * _SAMPLE:
        return _together(members, panel, origins, setup.ragged and is_small(setup, panel))
    sample = spread_over(range(len(origins)), _SAMPLE)
    rest = np.setdiff1d(np.arange(len(origins)), sample)
    found = {name: cross_validate(each, panel, origins[sample]) for name, each in members.items()}
    order = np.argsort(np.concatenate([sample, rest]))
    return {
        name: found[name].joined(cross_validate(members[name], panel, origins[rest]))[order]
        for name in itertools.compress(found, _in_the_running(list(found.values()), setup))
    }


def _together(
    members: Mapping[str, BasePredictor], panel: Panel, origins: Origins, small: bool
) -> dict[str, HeldOut]:
    """On small data, local models compile in threads: one is traced while XLA builds another."""
    local = [name for name, m in members.items() if isinstance(m, Network) and m.source is None]
    with ThreadPoolExecutor(2) as pool:
        started = {
            n: pool.submit(cross_validate, members[n], panel, origins) for n in local * small
        }
        return {
            name: started[name].result() if name in started else cross_validate(m, panel, origins)
            for name, m in members.items()
        }


def _in_the_running(records: list[HeldOut], setup: Setup) -> np.ndarray:
    first = records[0]
    losses = [pinball(each, first.actual) for each in _to_judge(records, setup, slice(None))]
    totals = np.array([np.bincount(first.series, np.nansum(each, 1)) for each in losses])
    totals = (totals / setup.scaler.arrays[1][: totals.shape[1]])[:, totals.any(0)]
    favoured = np.bincount(totals.argmin(0), minlength=len(records)) >= 0.1 * totals.shape[1]
    return (totals.sum(1) <= _BEHIND * totals.sum(1).min()) | favoured


def _to_judge(records: list[HeldOut], setup: Setup, steps: Any) -> list[np.ndarray]:
    """Each member's deciles at these steps, as a user would get them, or else its mean alone."""
    means = [record.mean[:, steps] for record in records]
    deciles: list[Any] = [deciles_of(record, not setup.ragged) for record in records]
    deciles = with_borrowed_spread(means, [d if d is None else d[:, steps] for d in deciles])
    floored = deciles if setup.signed else [np.maximum(each, 0) for each in deciles]
    return floored or [mean[..., None] for mean in means]


def _weights(
    records: list[HeldOut],
    setup: Setup,
    panel: Panel,
    origins: Origins,
    start: np.ndarray,
    halves: list[np.ndarray],
) -> list[np.ndarray]:
    """The weights that all the forecasts call for, then those of each half."""
    # A sample of the steps ahead, denser among the near ones, which differ most.
    spaced = np.linspace(0, 1, _MOST_STEPS) ** 1.5 * (setup.horizon - 1)
    steps = np.unique(spaced.round().astype(int))
    actual, scale = records[0].actual[:, steps, None], setup.scaler.arrays[1][origins.series]
    errors = [
        ((each - actual) / scale[:, None, None]).clip(-1e9, 1e9).astype(np.float32)
        for each in _to_judge(records, setup, steps)
    ]
    stacked = np.stack(errors, -1)
    rows = records[0].covered() / (1 if setup.ragged else len(setup.targets))
    channels = len(panel) if not setup.ragged and panel.ids is None and len(panel) > 1 else 0
    return [
        fit_weights(stacked[part], origins.series[part], steps, start, rows * share, channels)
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


def _concluded(ensemble: Ensemble, team: list[Member], mses: dict[str, float]) -> Ensemble:
    """With its leaderboard and notes, and reading no more rows than the members that it kept."""
    members: Any = ensemble.members
    kept = [member for member in team if member.name in members]
    setup = replace(ensemble.setup, lookback=lookback_of(kept, ensemble.setup, ensemble.point))
    weights = ensemble.weights.mean(2) * (1 if ensemble.tilts is None else ensemble.tilts)
    shares = dict(zip(members, (weights / weights.sum(0)).mean(1).tolist(), strict=True))
    board: list[dict[str, Any]] = [
        {"name": name, "validation_mse": mse, "weight": (shares | {_BLEND: None}).get(name, 0.0)}
        for name, mse in mses.items()
    ]
    used = sorted(shares, key=lambda name: -shares[name])
    notes = [f"auto combines {'; '.join(f'{name} ({shares[name]:.0%})' for name in used)}."]
    return replace(
        ensemble,
        members={name: replace(member, setup=setup) for name, member in members.items()},
        setup=setup,
        log=ensemble.log._replace(
            history=max((member.log.history for member in members.values()), key=len),
            leaderboard=tuple(sorted(board, key=lambda row: row["validation_mse"])),
            notes=(*notes, *_unread(kept, setup)),
        ),
    )


def _unread(kept: list[Member], setup: Setup) -> list[str]:
    roles = set(EVERY_INPUT).difference(*(member.reads for member in kept))
    leads = {feature.source for feature in setup.features if feature.leads and "known" not in roles}
    unread = dict.fromkeys(
        f.source for f in setup.features if f.role in roles and f.source not in leads
    )
    return [f"auto ignores {listing(unread)}, which none of those members reads."] if unread else []
