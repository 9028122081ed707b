"""What `auto` combines. It follows the data's profile and the budget, and never a name."""

from dataclasses import replace

from tsjax.data.profile import Profile
from tsjax.forecasters.auto import long_series, panels
from tsjax.forecasters.auto.member import LEAST_STEPS, Member, is_intermittent
from tsjax.forecasters.auto.thresholds import threshold
from tsjax.forecasters.setup import Setup

# A budget is turned into work at the rate of two laptop cores, not by the clock, so that a seed
# repeats its result.
_FLOPS_A_MINUTE = 60 * 6e10


def is_side_by_side(profile: Profile, horizon: int, refit: bool) -> bool:
    """Whether to blend point forecasts on the squared error, as the papers' benchmarks score them.

    That takes series long enough to learn from by themselves, and a far horizon or a test part.
    """
    long = profile.typical >= max(threshold("long"), 6 * horizon)
    far = horizon >= threshold("far") or not refit
    return long and far and not is_intermittent(profile)


def is_adaptive(profile: Profile, setup: Setup) -> bool:
    """Whether to lean on each forecast's surest member. Among zeros, a narrow band says nothing."""
    return setup.ragged and not is_intermittent(profile)


def cautions(profile: Profile) -> list[str]:
    year = profile.calendar.get("year", 0)
    if 1 < year <= 53 and profile.longest < 2 * year:
        return ["There are under two years of data, too few to tell a yearly season from chance."]
    return []


def choose_members(
    profile: Profile, setup: Setup, closed: tuple[tuple[int, int], ...], wide: bool
) -> list[Member]:
    """All that the data supports and the budget pays for.

    Args:
        closed: The rules by which inputs shut a series.
        wide: The series are the columns of a table, and no new ones will come.
    """
    if setup.ragged:
        offered = panels.offered(profile, setup, closed)
    else:
        offered = long_series.offered(profile, setup, wide)
    chosen, left = [], (setup.budget or 0) * _FLOPS_A_MINUTE
    for member in offered:
        steps = member.settings.get("steps", 0)
        affordable = int(steps * left / max(member.flops, 1))
        if member.flops > left and affordable >= max(steps // 4, LEAST_STEPS):
            member = replace(member, settings={**member.settings, "steps": affordable}, flops=left)
        if member.flops <= left:
            chosen.append(member)
            left -= member.flops
    return chosen


def lookback_of(members: list[Member], setup: Setup) -> int:
    """Bands about a point forecast judge the recent variability from the window: it stays long."""
    return max(
        *(member.lookback for member in members), 1 if setup.ragged else min(96, setup.lookback)
    )
