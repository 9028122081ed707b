"""`auto`'s members for long series on one clock, such as the papers' benchmarks."""

import math
from typing import Any

from tsjax.data.profile import Profile
from tsjax.forecasters.auto.member import LONGEST_CYCLE, Member, harmonics_for, sharing
from tsjax.forecasters.auto.thresholds import threshold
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


def offered(profile: Profile, setup: Setup, wide: bool) -> list[Member]:
    """Cheapest first. If `wide`, the series are a table's columns, and no new ones will come."""
    networks = _fets(setup) + _network(setup) + _long_fets(setup)
    return _simple(setup) + sharing(_ridges(profile, setup, wide) + networks)


def _simple(setup: Setup) -> list[Member]:
    """Cheap enough to score on every window of a long series. They must earn all their weight."""
    horizon, season = setup.horizon, min(setup.season, setup.lookback)
    simple = [Member("last-value", LastValue(horizon), 1)]
    if season > 1:
        simple.append(Member("seasonal-naive", SeasonalNaive(horizon, season), season))
    season = season if season <= LONGEST_CYCLE else 1
    lookback = min(max(6 * season, 48), setup.lookback)
    alphas = {"quick": 0.6, "slow": 2 / max(lookback / 2, 4)}
    return simple + [
        Member(f"smoothing, {name} level", Smoothing(horizon, season, alpha), lookback)
        for name, alpha in alphas.items()
    ]


def _ridges(profile: Profile, setup: Setup, wide: bool) -> list[Member]:
    horizon, channels = setup.horizon, len(setup.columns)
    room = setup.split.train - horizon
    longest = min(room // 3, setup.lookback)
    cycles = {f"time_of_{cycle.name}": int(cycle.rows) for cycle in profile.cycles}
    harmonics = harmonics_for(profile, setup)
    # With few windows, a short lookback is all that can be learned.
    shortest = min(max(room // 20, setup.season + 1), _RIDGE_LOOKBACKS[0])
    middle, long = (min(steps, longest) for steps in _RIDGE_LOOKBACKS[1:])
    # Each lookback, and how much of it is read step by step. The longest summarises the rest.
    wanted = {min(shortest, longest): shortest, middle: middle}
    if long > middle and room >= _LOOKBACKS_TO_SUMMARISE * long:
        wanted[long] = min(shortest, _RECENT)
    ridges = []
    for lookback, recent in sorted(wanted.items()):
        windows = room - lookback + 1
        if lookback < 2 or windows < _LEAST_WINDOWS:
            continue
        fitting = [r for r in cycles.values() if 1 < r <= min(lookback // 2, LONGEST_CYCLE)]
        cycle = max(fitting, default=max(lookback // 24, 2))
        own_heads = wide and 1 < channels <= _MOST_OWN_HEADS and recent <= _RIDGE_LOOKBACKS[0]
        repeated = [r for r in fitting if r * _CYCLES_TO_ANCHOR <= lookback and recent >= lookback]
        model = CycleRidge(horizon, recent, cycle, harmonics, own_heads, max(repeated, default=0))
        features = recent + (cycle + lookback // cycle) * (recent < lookback) + 2 * sum(harmonics)
        flops = 4 * min(windows * channels, _RIDGE_ROWS) * features * (features + horizon)
        settings = {"solve_rows": _RIDGE_ROWS, "penalty_folds": 3}
        ridges.append(Member(f"ridge, lookback {lookback}", model, lookback, settings, flops))
    return ridges


def _fets(setup: Setup) -> list[Member]:
    """FeTS at its usual lookback and, on a large budget, with patches twice and half as long."""
    room, channels = setup.split.train - setup.horizon, len(setup.targets)
    networks = []
    for lookback, patch in ((336, 16), (672, 32), (168, 8)):
        if room * channels < threshold("fets") or lookback > min(room // 3, setup.lookback):
            continue
        networks.append(_one_fets(setup, lookback, patch))
    return networks[: math.ceil((setup.budget or 0) / _MINUTES_A_NETWORK)]


def _long_fets(setup: Setup) -> list[Member]:
    """On ample data, a long window in coarse patches. Unless augmented, it would be memorised."""
    room = setup.split.train - setup.horizon
    longest = min(room // _LOOKBACKS_TO_SUMMARISE, setup.lookback)
    fitting = [lookback for lookback in (720, 1440) if lookback <= longest]
    if room * len(setup.targets) <= threshold("ample") or not fitting:
        return []
    recipe = {"steps": 1000, "validations": 4, "augment": True, "train_scorer": False}
    return [_one_fets(setup, fitting[-1], patch_for(fitting[-1]), **recipe)]


def _one_fets(setup: Setup, lookback: int, patch: int, **changes: Any) -> Member:
    task = Sizes(setup.split.train, len(setup.targets), lookback, setup.horizon)
    settings = proposed_settings(FeTS, task) | {"patch": patch, "stride": patch // 2, **changes}
    model = module_from(FeTS, settings, setup.horizon)
    features = lookback // model.stride * model.width
    flops = settings["steps"] * settings["batch"] * features * (2200 + 5 * setup.horizon)
    return Member(f"fets, lookback {lookback}", model, lookback, settings, flops)


def _network(setup: Setup) -> list[Member]:
    """On scarce data a network's errors are largely its own, so an unlike one cancels some."""
    horizon, lookback, room = setup.horizon, 336, setup.split.train - setup.horizon
    scarce = threshold("fets") <= room * len(setup.targets) <= threshold("ample")
    if not scarce or lookback > min(room // 3, setup.lookback):
        return []
    steps, batch, width = 500, 128, 128
    recipe: Settings = {"steps": steps, "batch": batch, "single_channel": True, "validations": 4}
    recipe |= {"loss": "pinball", "weight_decay": 0.05}
    flops = 12 * steps * batch * width * (2 * lookback + 10 * horizon)
    return [Member("network", PanelNet(horizon, width=width), lookback, recipe, flops)]
