"""`auto`'s networks for panels. They are unlike each other, so their errors partly cancel."""

import numpy as np
from flax import linen as nn

from tsjax.data.profile import Profile
from tsjax.forecasters.auto.member import LEAST_STEPS, Member, input_kinds, is_intermittent
from tsjax.forecasters.auto.thresholds import threshold
from tsjax.forecasters.setup import Setup
from tsjax.models.global_nets.panel_net import PanelNet
from tsjax.models.global_nets.step_net import StepNet
from tsjax.models.papers.fets import FeTS
from tsjax.models.sizes import Settings
from tsjax.models.wrappers.in_logarithms import InLogarithms
from tsjax.models.wrappers.quantile_head import QuantileHead

_RECIPE: Settings = {"loss": "pinball", "validations": 1, "average": 0.0}
_STEP_LOOKBACKS = (24, 1100)


def offered(profile: Profile, setup: Setup) -> list[Member]:
    """The step network and one other. A large panel can afford and teach two residual networks."""
    if profile.values < threshold("network"):
        return []
    stepwise = _step_network(profile, setup)
    if not setup.features and profile.typical >= threshold("long"):
        return [*(stepwise or _residual(profile, setup)[:1]), _fets(profile, setup)]
    if profile.series <= threshold("few series") and stepwise:
        return stepwise + _residual(profile, setup)[:1]
    return stepwise * (profile.typical >= threshold("short")) + _residual(profile, setup)


def _step_network(profile: Profile, setup: Setup) -> list[Member]:
    horizon, (least, most) = setup.horizon, _STEP_LOOKBACKS
    most = min(max(int(0.6 * profile.typical), 2 * profile.period), most, setup.lookback)
    if most < least or horizon > threshold("steps"):
        return []
    found = sorted({*profile.short_cycles, profile.period})
    seasons = tuple(rows for rows in found if 1 < rows <= most / 1.5)[:2]
    wanted = [min(8 * rows, max(3 * rows + 48, 700)) for rows in seasons]
    model: nn.Module = StepNet(horizon, seasons, _cycles(profile, setup), input_kinds(setup))
    model = InLogarithms(model) if _is_skewed(profile, setup) else model
    steps, batch = 500, int(np.clip(2 ** round(np.log2(3000 / horizon)), 32, 256))
    # The fewer the values, the more of their noise it would learn.
    decay = min(10_000 / profile.values, 2.5)
    recipe = {"steps": steps, "batch": batch, "learning_rate": 5e-3, "weight_decay": decay}
    flops = 600 * steps * batch * horizon * (100 + 6 * len(setup.features))
    lookback = min(max(8 * horizon, 96, *wanted), most)
    return [Member("step network", model, lookback, _RECIPE | recipe, flops)]


def _residual(profile: Profile, setup: Setup) -> list[Member]:
    """One that forecasts the values and, without inputs, one that forecasts their changes."""
    horizon, period = setup.horizon, profile.period
    examples = min(profile.values, max(10 * horizon * profile.series, 100_000))
    steps = int(np.clip(50 * round(examples / 4000), LEAST_STEPS, 1200))
    # A window that most series fill only at their end would be learned from very few dates.
    most = min(max(round(0.45 * profile.typical), 2 * period, 4), 512, setup.lookback)
    short, longest = max(2 * horizon, 2 * period, 8), max(profile.short_cycles, default=1)
    long = min(max(2 * short, longest + period), most)
    # Each is a lookback, a season, and whether to forecast the changes from that season.
    kinds = {
        "network": (min(short, most), period, False),
        "network of changes": (long, period, True),
    }
    if setup.features or long <= period:  # With inputs, each step ahead costs several times more.
        kinds = {"network": (min(max(short, longest), most), period, False)}
    elif 1 < period < longest <= most - 3 * period:
        kinds["network"] = (longest + 3 * period, longest, True)
    width = 256 if examples > 50_000 and not setup.features else 128
    # Where inputs' effects multiply, logarithms make them add up.
    in_logarithms = setup.features and _is_skewed(profile, setup)
    rate, cycles = 3e-3 if setup.features else 1e-3, _cycles(profile, setup)
    recipe = {"steps": steps, "batch": 256, "learning_rate": rate, "weight_decay": 0.05}
    members = []
    for name, (lookback, season, differenced) in kinds.items():
        model = PanelNet(
            horizon, min(season, lookback), width, 2, cycles, input_kinds(setup), differenced
        )
        flops = 12 * 256 * steps * width * (4 * lookback + 4 * width + 10 * horizon)
        chosen = InLogarithms(model) if in_logarithms else model
        members.append(Member(name, chosen, lookback, _RECIPE | recipe, flops))
    return members


def _fets(profile: Profile, setup: Setup) -> Member:
    horizon, longest = setup.horizon, max(profile.short_cycles, default=1)
    lookback = min(max(4 * horizon, 2 * longest, 96), 336, setup.lookback)
    patch = max(lookback // 24, 2) * 2
    model = QuantileHead(FeTS(horizon, patch=min(patch, lookback), stride=patch // 2))
    recipe = {"steps": 400, "batch": 64, "learning_rate": 2e-3, "loss": "pinball", "validations": 1}
    return Member("fets", model, lookback, recipe, 400 * 64 * 24 * 32 * (2200 + 5 * horizon))


def _cycles(profile: Profile, setup: Setup) -> tuple[float, ...]:
    return tuple(float(profile.calendar[name.removeprefix("time_of_")]) for name in setup.calendar)


def _is_skewed(profile: Profile, setup: Setup) -> bool:
    positive = not setup.signed and not is_intermittent(profile)
    return positive and setup.scaler.variation > threshold("skewed")
