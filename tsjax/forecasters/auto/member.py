"""One model among `auto`'s, and what its long and its other members share."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from flax import linen as nn

from tsjax.data.profile import Profile
from tsjax.forecasters.auto.thresholds import threshold
from tsjax.forecasters.neural.network import Neural
from tsjax.forecasters.settings import recipe_from
from tsjax.forecasters.setup import Setup
from tsjax.models.sizes import Settings

LONGEST_CYCLE = 400  # Each of its steps is a coefficient.
LEAST_STEPS = 100
UPDATE_ROWS = 50_000
# The share of its cycle that each feature is, its Fourier terms, and the cycles needed to learn it.
_CALENDAR = {"time_of_day": (6, 7), "time_of_week": (21, 4), "time_of_year": (3, 3)}


@dataclass(frozen=True)
class Member:
    """A module, or a forecaster of another kind, to combine. Without `settings` it is not trained.

    Attributes:
        share: Its weight before any evidence, relative to the others'.
    """

    name: str
    model: Any
    lookback: int
    settings: Settings = field(default_factory=dict)
    flops: float = 0.0
    share: float = 0.0
    most_held_out: float = math.inf

    def forecaster(self, setup: Setup) -> Any:
        if not isinstance(self.model, nn.Module):
            return self.model
        shared = {"precision": setup.recipe.precision, "feed": setup.recipe.feed}
        recipe = recipe_from(self.settings | shared)
        return Neural(
            self.name,
            self.model,
            setup,
            self.lookback,
            recipe if self.settings else None,
            validates=recipe.validations > 1,  # With one there is nothing to stop early or choose.
            refit_share=0.5,  # Among members, a second full training gains nothing.
            update_rows=UPDATE_ROWS,
        )


def sharing(members: list[Member], share: float = 1.0) -> list[Member]:
    """Members of one kind, which start with one share of the weight between them."""
    return [replace(member, share=share / len(members)) for member in members]


def is_intermittent(profile: Profile) -> bool:
    return profile.zeros > threshold("zeros")


def input_kinds(setup: Setup) -> tuple[str, ...]:
    """A regression within one series can learn nothing from a static input, or from a past one."""
    return tuple("unused" if f.role in ("static", "past") else f.kind for f in setup.features)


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
