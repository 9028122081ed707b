"""What a user knows about a forecast that the data does not say. A run keeps it."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tsjax.data.names import among
from tsjax.data.new_ids import ids_of
from tsjax.data.panel import Panel
from tsjax.data.schema import Names, names_of
from tsjax.data.text import listing
from tsjax.errors import TsjaxError
from tsjax.probabilistic.levels import Floor, checked_limits
from tsjax.transforms.doubt import Settled


@dataclass(frozen=True)
class Options:
    """The arguments of `forecast` that shape its values.

    Attributes:
        floor: None lets the data choose, and an infinite one is no limit. So for `cap`.
        like: For each new id, the old one whose shape it borrows.
    """

    floor: float | None = None
    cap: float | None = None
    like: Mapping[str, str] = field(default_factory=dict)
    settled: Settled = field(default_factory=Settled)

    def updated(
        self,
        floor: Floor = "auto",
        cap: Floor = None,
        like: Mapping[str, str] | None = None,
        **stories: Names,
    ) -> "Options":
        """With whatever is given in place of its own. `stories` are the fields of `Settled`."""
        limits = checked_limits(floor, cap)
        low = self.floor if limits[0] is None else limits[0]
        high = self.cap if cap is None else limits[1]
        checked_limits("auto" if low is None else low, high)
        given = {story: _ids(names) for story, names in stories.items() if names is not None}
        zero = {*given.get("ended", ()), *given.get("closed", ())}
        if both := zero.intersection(given.get("ongoing", ())):
            raise TsjaxError(
                f"{listing(sorted(both))} is said both to go on and to be zero. Name it only once."
            )
        retold = {name for names in given.values() for name in names}
        kept = {
            story: (*(name for name in names if name not in retold), *given.get(story, ()))
            for story, names in vars(self.settled).items()
        }
        return Options(low, high, {**self.like, **(like or {})}, Settled(**kept))

    def limits(self, never_negative: Any, is_total: Any = False) -> np.ndarray:
        """`[2, series]`: the least and the greatest value that each series may be forecast at.

        Without a floor of the user's, one that was `never_negative` stops at zero. A user's limits
        hold for each series, and not for their totals. Both arguments are masks of the series.
        """
        low = np.where(never_negative, 0, -np.inf)
        if self.floor is not None:
            low = np.where(is_total, -np.inf, np.full(low.shape, self.floor))
        high = np.where(is_total, np.inf, np.inf if self.cap is None else self.cap)
        return np.array(np.broadcast_arrays(np.minimum(low, high), high))

    def stored(self) -> dict[str, Any]:
        """As JSON, which has no infinity. `Options().updated` takes it back."""
        limits = {name: vars(self)[name] for name in ("floor", "cap")}
        limits = {k: "none" if math.isinf(v) else v for k, v in limits.items() if v is not None}
        rest = {"like": dict(self.like), **dataclasses.asdict(self.settled)}
        return limits | {name: value for name, value in rest.items() if value}


def check_named(panel: Panel, **stories: Names) -> None:
    """Refuse an id that the data lacks, in the lists that settle a doubt."""
    for story, given in stories.items():
        names = _ids(given)
        known = among(names, panel.names) | among(names, ids_of(panel)) if names else ()
        if absent := [name for name, there in zip(names, known, strict=True) if not there]:
            raise TsjaxError(
                f"--{story} names {listing(absent)}, which the data lacks. Its ids are "
                f"{listing(dict.fromkeys(ids_of(panel)))}."
            )


def _ids(given: Any) -> tuple[str, ...]:
    return names_of(str(given) if isinstance(given, int) else given)
