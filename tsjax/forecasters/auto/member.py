"""One model among `auto`'s, and what its long and its other members share."""

import math
from dataclasses import dataclass, field, replace

from flax import linen as nn

from tsjax.data.profile import Profile
from tsjax.forecasters.setup import Setup
from tsjax.models.sizes import Settings
from tsjax.models.wrappers.each_channel import EachChannel
from tsjax.training.steps import Variables

LONGEST_CYCLE = 400  # Each of its steps is a coefficient.
LEAST_STEPS = 100
# The share of its cycle that each feature is, its Fourier terms, and the cycles needed to learn it.
_CALENDAR = {"time_of_day": (6, 7), "time_of_week": (21, 4), "time_of_year": (3, 3)}


@dataclass(frozen=True)
class Member:
    """A model to combine. One without `settings` needs no training.

    Attributes:
        share: Its weight before any evidence, relative to the others'.
        point: It learns deciles, but only its point forecast joins the blend.
    """

    name: str
    model: nn.Module
    lookback: int
    settings: Settings = field(default_factory=dict)
    flops: float = 0.0
    share: float = 0.0
    point: bool = False

    @property
    def in_blend(self) -> nn.Module:
        return EachChannel(self.model) if self.point else self.model

    def for_blend(self, variables: Variables) -> Variables:
        """The model's variables as those of `in_blend`."""
        if not self.point:
            return variables
        return {collection: {"backbone": tree} for collection, tree in variables.items() if tree}


def sharing(members: list[Member], share: float = 1.0) -> list[Member]:
    """Members of one kind, which start with one share of the weight between them."""
    return [replace(member, share=share / len(members)) for member in members]


def cyclic_calendar(profile: Profile) -> tuple[str, ...]:
    """The calendar cycles that the data shows, and holds often enough to learn."""
    found = {f"time_of_{cycle.name}": cycle.rows for cycle in profile.cycles}
    return tuple(
        n
        for n, (_, least) in _CALENDAR.items()
        if found.get(n, math.inf) * least <= profile.longest
    )


def harmonics_for(profile: Profile, setup: Setup) -> tuple[int, ...]:
    cycles = {f"time_of_{cycle.name}": int(cycle.rows) for cycle in profile.cycles}
    return tuple(min(_CALENDAR[name][0], cycles[name] // 2) for name in setup.calendar)
