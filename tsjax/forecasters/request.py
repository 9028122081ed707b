"""What a user asks of `fit`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import optax

from tsjax.data.schema import Names
from tsjax.models.bridge import as_linen


@dataclass(frozen=True)
class Request:
    """The arguments of `fit` that decide its result.

    `split` may also be a `Split`, which gives the very rows, as a run that is resumed does.
    """

    model: Any
    lookback: int | None = None
    horizon: int | None = None
    preset: str = "fast"
    settings: Any = None
    targets: Names = None
    seed: int = 0
    refit: bool = False
    optimizer: optax.GradientTransformation | None = None
    budget: float | None = None
    known: Names = None
    past: Names = None
    static: Names = None
    static_file: Any = None
    future: Any = None
    holidays: str | None = None
    candidates: Any = None
    pretrained: bool = False
    totals: Any = None
    split: Sequence[Any] | None = None
    init: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", as_linen(self.model))
        object.__setattr__(self, "settings", underscored(self.settings))

    @property
    def steps(self) -> int:
        """The horizon, once the planner has settled it."""
        assert self.horizon is not None
        return self.horizon


def underscored(settings: Mapping[str, Any] | None) -> dict[str, Any]:
    """A user may write `learning-rate` for `learning_rate`."""
    return {name.replace("-", "_"): value for name, value in (settings or {}).items()}
