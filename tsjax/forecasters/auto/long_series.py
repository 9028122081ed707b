"""Sizing `auto`'s members for long series on one clock, such as the papers' benchmarks."""

import math
from collections.abc import Iterator
from typing import Any

from tsjax.forecasters.auto.facts import LONGEST_CYCLE, Facts, calendar_cycles
from tsjax.forecasters.auto.member import Member
from tsjax.forecasters.settings import module_from, proposed_settings
from tsjax.forecasters.setup import Setup
from tsjax.models.global_nets.panel_net import PanelNet
from tsjax.models.papers.fets import FeTS
from tsjax.models.papers.presets.fets import patch_for
from tsjax.models.sizes import Settings, Sizes
from tsjax.models.statistical.baselines import LastValue, SeasonalNaive
from tsjax.models.statistical.cycle_ridge import CycleRidge
from tsjax.models.statistical.smoothing import Smoothing

_RIDGE_LOOKBACKS = (336, 720, 1440)
_RECENT = 192
_LOOKBACKS_TO_SUMMARISE = 8  # In fewer, slow swings are too rare to learn from.
_RIDGE_ROWS = 200_000
_MOST_OWN_HEADS = 64
_CYCLES_TO_ANCHOR = 12  # The mean shape of fewer is too noisy to pull a forecast toward.
_LEAST_WINDOWS = 24
_MINUTES_A_NETWORK = 3


def naive(facts: Facts) -> Iterator[Member]:
    """The last value, and the last season."""
    horizon, season = facts.setup.horizon, min(facts.setup.season, facts.setup.lookback)
    yield Member("last-value", LastValue(horizon), 1)
    if season > 1:
        yield Member("seasonal-naive", SeasonalNaive(horizon, season), season)


def smoothing(facts: Facts) -> Iterator[Member]:
    """A quick and a slow smoothed level, with a season."""
    setup, season = facts.setup, min(facts.setup.season, facts.setup.lookback)
    season = season if season <= LONGEST_CYCLE else 1
    lookback = min(max(6 * season, 48), setup.lookback)
    for name, alpha in {"quick": 0.6, "slow": 2 / max(lookback / 2, 4)}.items():
        yield Member(f"smoothing, {name} level", Smoothing(setup.horizon, season, alpha), lookback)


def ridge(facts: Facts) -> Iterator[Member]:
    """Ridge regressions with calendar terms, at up to three lookbacks."""
    setup, room, harmonics = facts.setup, facts.room, facts.harmonics
    horizon, channels, longest = setup.horizon, len(setup.columns), _longest(facts)
    cycles = calendar_cycles(facts.profile)
    # With few windows, a short lookback is all that can be learned.
    shortest = min(max(room // 20, setup.season + 1), _RIDGE_LOOKBACKS[0])
    middle, long = (min(steps, longest) for steps in _RIDGE_LOOKBACKS[1:])
    # Each lookback, and how much of it is read step by step. The longest summarises the rest.
    wanted = {min(shortest, longest): shortest, middle: middle}
    if long > middle and room >= _LOOKBACKS_TO_SUMMARISE * long:
        wanted[long] = min(shortest, _RECENT)
    for lookback, recent in sorted(wanted.items()):
        windows = room - lookback + 1
        if lookback < 2 or windows < _LEAST_WINDOWS:
            continue
        fitting = [r for r in cycles.values() if 1 < r <= min(lookback // 2, LONGEST_CYCLE)]
        cycle = max(fitting, default=max(lookback // 24, 2))
        own_heads = facts.wide and 1 < channels <= _MOST_OWN_HEADS and recent <= _RIDGE_LOOKBACKS[0]
        repeated = [r for r in fitting if r * _CYCLES_TO_ANCHOR <= lookback and recent >= lookback]
        model = CycleRidge(horizon, recent, cycle, harmonics, own_heads, max(repeated, default=0))
        features = recent + (cycle + lookback // cycle) * (recent < lookback) + 2 * sum(harmonics)
        flops = 4 * min(windows * channels, _RIDGE_ROWS) * features * (features + horizon)
        settings = {"solve_rows": _RIDGE_ROWS, "penalty_folds": 3}
        yield Member(f"ridge, lookback {lookback}", model, lookback, settings, flops)


def fets(facts: Facts) -> Iterator[Member]:
    """FeTS at its usual lookback and, on a large budget, with patches twice and half as long."""
    fitting = [size for size in ((336, 16), (672, 32), (168, 8)) if size[0] <= _longest(facts)]
    for lookback, patch in fitting[: math.ceil(facts.budget / _MINUTES_A_NETWORK)]:
        yield _one_fets(facts.setup, lookback, patch)


def long_fets(facts: Facts) -> Iterator[Member]:
    """FeTS on a long window in coarse patches. Unless augmented, it would be memorised."""
    longest = min(facts.room // _LOOKBACKS_TO_SUMMARISE, facts.setup.lookback)
    if fitting := [lookback for lookback in (720, 1440) if lookback <= longest]:
        recipe = {"steps": 1000, "validations": 4, "augment": True, "train_scorer": False}
        yield _one_fets(facts.setup, fitting[-1], patch_for(fitting[-1]), **recipe)


def network(facts: Facts) -> Iterator[Member]:
    """A small residual network, which cancels some of the noise that FeTS learns."""
    horizon, lookback, steps, batch, width = facts.setup.horizon, 336, 500, 128, 128
    recipe: Settings = {"steps": steps, "batch": batch, "single_channel": True, "validations": 4}
    recipe |= {"loss": "pinball", "weight_decay": 0.05}
    flops = 12 * steps * batch * width * (2 * lookback + 10 * horizon)
    if lookback <= _longest(facts):
        yield Member("network", PanelNet(horizon, width=width), lookback, recipe, flops)


def _longest(facts: Facts) -> int:
    return min(facts.room // 3, facts.setup.lookback)


def _one_fets(setup: Setup, lookback: int, patch: int, **changes: Any) -> Member:
    task = Sizes(setup.split.train, len(setup.targets), lookback, setup.horizon)
    settings = proposed_settings(FeTS, task) | {"patch": patch, "stride": patch // 2, **changes}
    model = module_from(FeTS, settings, setup.horizon)
    features = lookback // model.stride * model.width
    flops = settings["steps"] * settings["batch"] * features * (2200 + 5 * setup.horizon)
    return Member(f"fets, lookback {lookback}", model, lookback, settings, flops)
