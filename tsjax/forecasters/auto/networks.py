"""Sizing `auto`'s networks for panels. Being unlike, they cancel some of each other's errors."""

from collections.abc import Iterator

import numpy as np
from flax import linen as nn

from tsjax.forecasters.auto.facts import Facts
from tsjax.forecasters.auto.member import EVERY_INPUT, LEAST_STEPS, Member
from tsjax.models.global_nets.panel_net import PanelNet
from tsjax.models.global_nets.step_net import StepNet
from tsjax.models.papers.fets import FeTS
from tsjax.models.sizes import Settings
from tsjax.models.wrappers.in_logarithms import InLogarithms
from tsjax.models.wrappers.quantile_head import QuantileHead

_RECIPE: Settings = {"loss": "pinball", "validations": 1, "average": 0.0}
_LOGARITHMS_WHEN = "skewed and not negative and not intermittent"
_LONGEST_STEP_LOOKBACK, _LONGEST_RESIDUAL_LOOKBACK = 1100, 512


def step_network(facts: Facts) -> Iterator[Member]:
    """Learns across all series how to mix naive forecasts at each step ahead."""
    profile, horizon = facts.profile, facts.setup.horizon
    most = min(facts.window_room, _LONGEST_STEP_LOOKBACK)
    cycles = sorted({*profile.short_cycles, profile.period})
    seasons = tuple(rows for rows in cycles if 1 < rows <= most / 1.5)[:2]
    wanted = [min(8 * rows, max(3 * rows + 48, 700)) for rows in seasons]
    model: nn.Module = StepNet(
        horizon,
        seasons,
        _calendar_rows(facts),
        facts.input_kinds,
        new_series=facts.meets("inputs") and profile.series > 1,
    )
    model = InLogarithms(model) if facts.meets(_LOGARITHMS_WHEN) else model
    steps, batch = 500, int(np.clip(2 ** round(np.log2(3000 / horizon)), 32, 256))
    # The fewer the values, the more of their noise it would learn.
    decay = min(10_000 / profile.values, 2.5)
    recipe = {"steps": steps, "batch": batch, "learning_rate": 5e-3, "weight_decay": decay}
    flops = 600 * steps * batch * horizon * (100 + 6 * len(facts.setup.features))
    lookback = min(max(8 * horizon, 96, *wanted), most)
    yield Member("step network", model, lookback, _RECIPE | recipe, flops, EVERY_INPUT)


def network(facts: Facts) -> Iterator[Member]:
    """A small residual network across all series."""
    period, (short, long, most, longest) = facts.profile.period, _residual_lookbacks(facts)
    if facts.meets("inputs") or long <= period:
        yield _residual("network", facts, min(max(short, longest), most), period, False)
    elif 1 < period < longest <= most - 3 * period:  # It forecasts changes from the longer cycle.
        yield _residual("network", facts, longest + 3 * period, longest, True)
    else:
        yield _residual("network", facts, min(short, most), period, False)


def changes(facts: Facts) -> Iterator[Member]:
    """Another, which forecasts the changes from the last season."""
    period, long = facts.profile.period, _residual_lookbacks(facts)[1]
    if long > period:
        yield _residual("network of changes", facts, long, period, True)


def fets(facts: Facts) -> Iterator[Member]:
    """FeTS with a quantile head."""
    horizon, longest = facts.setup.horizon, max(facts.profile.short_cycles, default=1)
    lookback = min(max(4 * horizon, 2 * longest, 96), 336, facts.setup.lookback)
    patch = max(lookback // 24, 2) * 2
    model = QuantileHead(FeTS(horizon, patch=min(patch, lookback), stride=patch // 2))
    recipe = {"steps": 400, "batch": 64, "learning_rate": 2e-3, "loss": "pinball", "validations": 1}
    yield Member("fets", model, lookback, recipe, 400 * 64 * 24 * 32 * (2200 + 5 * horizon))


def _residual_lookbacks(facts: Facts) -> tuple[int, int, int, int]:
    """A short one, a long one, the most that may be read, and the rows of the longest cycle."""
    profile, setup, period = facts.profile, facts.setup, facts.profile.period
    # A window that most series fill only at their end would be learned from very few dates.
    most = max(round(0.45 * profile.typical), 2 * period, 4)
    most = min(most, _LONGEST_RESIDUAL_LOOKBACK, setup.lookback)
    short, longest = max(2 * setup.horizon, 2 * period, 8), max(profile.short_cycles, default=1)
    return short, min(max(2 * short, longest + period), most), most, longest


def _residual(name: str, facts: Facts, lookback: int, season: int, differenced: bool) -> Member:
    profile, horizon, inputs = facts.profile, facts.setup.horizon, facts.meets("inputs")
    examples = min(profile.values, max(10 * horizon * profile.series, 100_000))
    steps = int(np.clip(50 * round(examples / 4000), LEAST_STEPS, 1200))
    # With inputs, each step ahead costs several times more.
    width, rate = 256 if examples > 50_000 and not inputs else 128, 3e-3 if inputs else 1e-3
    season, calendar = min(season, lookback), _calendar_rows(facts)
    model: nn.Module = PanelNet(horizon, season, width, 2, calendar, facts.input_kinds, differenced)
    # Where inputs' effects multiply, logarithms make them add up.
    model = InLogarithms(model) if inputs and facts.meets(_LOGARITHMS_WHEN) else model
    recipe = {"steps": steps, "batch": 256, "learning_rate": rate, "weight_decay": 0.05}
    flops = 12 * 256 * steps * width * (4 * lookback + 4 * width + 10 * horizon)
    return Member(name, model, lookback, _RECIPE | recipe, flops, EVERY_INPUT)


def _calendar_rows(facts: Facts) -> tuple[float, ...]:
    rows = facts.profile.calendar
    return tuple(float(rows[name.removeprefix("time_of_")]) for name in facts.setup.calendar)
