"""One model among `auto`'s."""

import math
from dataclasses import dataclass, field
from typing import Any

from flax import linen as nn

from tsjax.forecasters.neural.network import Neural
from tsjax.forecasters.settings import recipe_from
from tsjax.forecasters.setup import Setup
from tsjax.models.sizes import Settings

LEAST_STEPS = 100
_UPDATE_ROWS = 50_000
EVERY_INPUT = ("known", "past", "static")


@dataclass(frozen=True)
class Member:
    """A module, or a forecaster of another kind, to combine. Without `settings` it is not trained.

    Attributes:
        reads: The roles of the inputs that it reads.
        share: Its weight before any evidence, relative to the others'.
    """

    name: str
    model: Any
    lookback: int
    settings: Settings = field(default_factory=dict)
    flops: float = 0.0
    reads: tuple[str, ...] = ()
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
            update_rows=_UPDATE_ROWS,
        )


def lookback_of(members: list[Member], setup: Setup, point: bool) -> int:
    """Bands about a point forecast judge the recent variability from the window: it stays long."""
    return max(*(member.lookback for member in members), min(96, setup.lookback) if point else 1)
