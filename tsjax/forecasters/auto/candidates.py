"""Everything that `auto` may combine, and when. The conditions name the traits in facts.py."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from tsjax.forecasters.auto import local, long_series, networks
from tsjax.forecasters.auto.facts import Facts
from tsjax.forecasters.auto.member import LEAST_STEPS, Member


class Family(NamedTuple):
    """Candidates of one sort.

    Attributes:
        start: Each one's weight before any evidence, or a pool whose members share a weight of 1.
        candidates: What sizes each, and when it is tried. One that the data has no room for
            yields nothing.
        unproven: When they start with no weight instead, and must earn it all.
    """

    when: str
    start: float | str
    candidates: dict[Callable[[Facts], Iterator[Member]], str]
    unproven: str = ""


# Point forecasts are then blended on the squared error, as the papers' benchmarks score them.
LONG_SERIES_WHEN = ("long and many horizons and not intermittent and not inputs", "far or tested")

# fmt: off
# Cheapest first, since the budget is spent in this order.
PANELS = (
    # Smoothing reads no inputs. Beside them it helps only with the trend of a short series.
    Family("not inputs or short", "local", unproven="inputs", candidates={
        local.tsb:               "intermittent",
        local.ets:               "not mostly zero or seasonal",
        local.theta:             "not mostly zero or seasonal",
        local.ets_growth:        "trending and not large and not zeros and not negative",
    }),
    Family("", "local", {
        local.regression:        "",
        local.recent_regression: "not holidays",
    }),
    # These hold up when a change misleads the others. They would dilute a promotion or a holiday.
    Family("not flags", 0.07, {
        local.random_walk:       "not intermittent",
        local.recent_cycles:     "three seasons",
        local.recent_values:     "large or intermittent or not three seasons",
    }),
    Family("medium and few series", 0.07, {
        local.arima:             "not inputs and not intermittent",
    }),
    Family("large", "networks", {
        networks.step_network:   "stepwise",
        networks.network:        "inputs or not long or not stepwise",
        networks.changes:        "not inputs and not long and not small panel",
        networks.fets:           "long and not inputs",
    }),
)
LONG_SERIES = (
    Family("", 0.0, {
        long_series.naive:       "",
        long_series.smoothing:   "",
    }),
    Family("", "learned", {
        long_series.ridge:       "",
        long_series.fets:        "enough",
        long_series.network:     "enough and not ample",
        long_series.long_fets:   "ample",
    }),
)
# fmt: on

# A budget is turned into work at the rate of two laptop cores, not by the clock, so that a seed
# repeats its result.
_FLOPS_A_MINUTE = 60 * 6e10


def chosen(families: tuple[Family, ...], facts: Facts) -> list[Member]:
    """All that the data calls for and the budget pays for, with their starting weights."""
    offered = [
        (member, 0.0 if family.unproven and facts.meets(family.unproven) else family.start)
        for family in families
        for sized, when in family.candidates.items()
        if facts.meets(family.when) and facts.meets(when)
        for member in sized(facts)
    ]
    pools = Counter(start for _, start in offered)
    members, left = [], facts.budget * _FLOPS_A_MINUTE
    for member, start in offered:
        steps = member.settings.get("steps", 0)
        affordable = int(steps * left / max(member.flops, 1))
        if member.flops > left and affordable >= max(steps // 4, LEAST_STEPS):
            member = replace(member, settings={**member.settings, "steps": affordable}, flops=left)
        if member.flops <= left:
            share = 1 / pools[start] if isinstance(start, str) else start
            members.append(replace(member, share=share))
            left -= member.flops
    return members
