"""`auto`: fit the members, weigh them on their held-out forecasts, and combine them."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tsjax.data.origins import Origins
from tsjax.data.panel import Panel
from tsjax.data.text import listing
from tsjax.forecasters.auto.member import EVERY_INPUT, Member, lookback_of
from tsjax.forecasters.auto.weights import errors_of, fit_weights
from tsjax.forecasters.base import BasePredictor, FitLog, Task, check
from tsjax.forecasters.cross_validation import cross_validate
from tsjax.forecasters.ensemble import Ensemble, task_for
from tsjax.forecasters.neural.network import Network
from tsjax.forecasters.neural.windows import Windows, is_small
from tsjax.forecasters.setup import Setup
from tsjax.probabilistic.held_out import HeldOut

_BLEND = "blend"
_LEAST_WEIGHT = 0.04  # A member with less would cost more than it changes.
_KEPT_VALUES, _KEPT_FORECASTS = 1_000_000, 150  # Of each member's record, and for each series.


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
        fitted = {
            member.name: member.forecaster(self.setup).fit(train, task_for(member.name, task))
            for member in self.members
        }
        team = [member for member in self.members if not fitted[member.name].log.diverged]
        cheap = [member for member in team if not fitted[member.name].costly]
        if 1 < len(cheap) < len(team):
            # They first divide their share on all the evidence, of which a costly one sees little.
            among = self._weighed(cheap, fitted, train, task)
            shares, total = _shares(among), sum(member.share for member in cheap)
            kept = [replace(m, share=total * shares[m.name]) for m in cheap if m.name in shares]
            team = kept + [member for member in team if fitted[member.name].costly]
        return self._weighed(team, fitted, train, task)

    def _weighed(
        self, team: list[Member], fitted: Mapping[str, BasePredictor], train: Panel, task: Task
    ) -> Ensemble:
        """The ensemble of those in a team that earn some weight on the held-out rows."""
        setup, names = self.setup, [member.name for member in team]
        start = np.array([member.share for member in team]) + 1e-9
        start /= start.sum()
        members = {name: fitted[name] for name in names}
        weights = np.tile(start[:, None, None], (1, 1, setup.horizon)).astype(np.float32)
        whole = Ensemble(members, weights, setup, self.point, self.adaptive)
        most = min(member.most_held_out for member in team)
        origins = Windows.for_task(setup, train, task).held_out(most)
        if not len(origins):
            return _concluded(whole, team, dict.fromkeys([*names, _BLEND], 0.0))

        records = self._cross_validated(list(members.values()), train, origins)
        halves = np.array_split(np.arange(len(origins)), 2)
        fits = self._weights(records, train, start, halves)
        earners = [names[place] for place in _worth_keeping(records, fits[0], self.point)]
        whole = replace(whole, records=tuple(records))
        # None is quite without weight, so that any can take over where the others run away.
        ensemble, of_first, of_second = (
            replace(whole, weights=weights + 1e-9).only(earners) for weights in fits
        )
        # Each half is blended by the other's weights, so that no score or band is flattered.
        first, second = (
            other.blend([r[half] for r in other.records], other.weights_for(origins.series[half]))
            for half, other in zip(halves, (of_second, of_first), strict=True)
        )
        held_out = first.joined(second)
        newest = held_out.newest_places(_KEPT_VALUES, _KEPT_FORECASTS)
        kept = () if held_out.levels is None else tuple(r[newest] for r in ensemble.records)
        mses = dict(zip([*names, _BLEND], map(self._mse, [*records, held_out]), strict=True))
        ensemble = replace(ensemble, records=kept, log=FitLog(held_out=held_out))
        return _concluded(ensemble, team, mses)

    def _mse(self, record: HeldOut) -> float:
        errors = (record.mean - record.actual) / self.setup.scaler.arrays[1][record.series, None]
        return float(np.nansum(errors**2) / max(np.isfinite(errors).sum(), 1))

    def _cross_validated(
        self, members: list[BasePredictor], panel: Panel, origins: Origins
    ) -> list[HeldOut]:
        """On small data, local models compile in threads, so that tracing and XLA overlap."""
        small = not self.point and is_small(self.setup, panel)
        local = [m for m in members if small and isinstance(m, Network) and m.source is None]
        with ThreadPoolExecutor(2) as pool:
            started = {m: pool.submit(cross_validate, m, panel, origins) for m in local}
            return [
                started[m].result() if m in started else cross_validate(m, panel, origins)
                for m in members
            ]

    def _weights(
        self, records: list[HeldOut], panel: Panel, start: np.ndarray, halves: list[np.ndarray]
    ) -> list[np.ndarray]:
        """The weights that all the forecasts call for, then those of each half."""
        (errors, steps), series = errors_of(records, self.setup, self.point), records[0].series
        rows = records[0].covered() / (len(self.setup.targets) if self.point else 1)
        channels = len(panel) if self.point and panel.ids is None and len(panel) > 1 else 0
        return [
            fit_weights(errors[part], series[part], steps, start, rows * share, channels)
            for part, share in ((slice(None), 1), (halves[0], 0.5), (halves[1], 0.5))
        ]


def _worth_keeping(records: list[HeldOut], weights: np.ndarray, point: bool) -> np.ndarray:
    """The places of the members with some weight, and of the best of those that give deciles."""
    most = weights.max((1, 2))
    keep = most >= min(_LEAST_WEIGHT, most.max())
    with_deciles = np.flatnonzero([not point and record.levels is not None for record in records])
    if len(with_deciles):
        keep[with_deciles[most[with_deciles].argmax()]] = True
    return np.flatnonzero(keep)


def _shares(ensemble: Ensemble) -> dict[str, float]:
    return dict(zip(ensemble.members, ensemble.weights.mean((1, 2)).tolist(), strict=True))


def _concluded(ensemble: Ensemble, team: list[Member], mses: dict[str, float]) -> Ensemble:
    """With its leaderboard and notes, and reading no more rows than the members that it kept."""
    members: Any = ensemble.members
    kept = [member for member in team if member.name in members]
    setup = replace(ensemble.setup, lookback=lookback_of(kept, ensemble.setup, ensemble.point))
    shares = _shares(ensemble)
    board: list[dict[str, Any]] = [
        {"name": name, "validation_mse": mse, "weight": (shares | {_BLEND: None}).get(name, 0.0)}
        for name, mse in mses.items()
    ]
    used = sorted(shares, key=lambda name: -shares[name])
    listed = "; ".join(f"{name} ({shares[name]:.0%})" for name in used)
    notes = [f"auto combines {listed}." if len(used) > 1 else f"auto chose one model: {used[0]}."]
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
