"""What `auto` knows about some data, as named traits that its table of candidates refers to."""

import functools
import math
import operator
from dataclasses import dataclass
from typing import NamedTuple

from tsjax.data.profile import Profile
from tsjax.forecasters.setup import Setup

LONGEST_CYCLE = 400  # Each of its steps is a coefficient.


class Threshold(NamedTuple):
    """Data has the trait if its `measure` compares so with the `value`."""

    measure: str
    comparison: str
    value: float
    reason: str


# fmt: off
THRESHOLDS = {
    "intermittent": Threshold("share of zeros", ">", 0.25, "A smoothed level describes no step"),
    "mostly zero": Threshold("share of zeros", ">=", 0.5, "Smoothing then needs a season"),
    "medium": Threshold("values", ">=", 1000, "On fewer, compiling ARIMA would double the wait"),
    "large": Threshold("values", ">=", 3000, "On fewer, a network learns the noise"),
    "few series": Threshold("series", "<=", 200, "More teach the other networks the same lags"),
    "short": Threshold("typical rows", "<", 300, "Too few to teach a regression its trend"),
    "long": Threshold("typical rows", ">=", 3000, "FeTS needs many windows of each series"),
    "many horizons": Threshold("horizons in a series", ">=", 6, "Each series can teach a ridge"),
    "far": Threshold("horizon", ">=", 96, "Quantile models slow down with the horizon"),
    "very far": Threshold("horizon", ">", 400, "The step network's cost grows with every step"),
    "roomy": Threshold("rows for a window", ">=", 24, "The step network needs as many"),
    "skewed": Threshold("deviation over mean", ">", 0.3, "Changes then grow with the level"),
    "enough": Threshold("training values", ">=", 20_000, "FeTS' head has many weights"),
    "ample": Threshold("training values", ">", 100_000, "FeTS no longer learns their noise"),
}
# Traits that are made of others.
COMPOUNDS = {
    "small panel": "few series and roomy and not very far",
    "stepwise": "small panel or not short and roomy and not very far",
}
# fmt: on
_COMPARISONS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
# For each calendar feature, its Fourier terms and the cycles that it takes to learn them.
_CALENDAR = {"time_of_day": (6, 7), "time_of_week": (21, 4), "time_of_year": (3, 3)}


@dataclass(frozen=True)
class Facts:
    """The data that members are chosen and sized for.

    Attributes:
        setup: Its lookback is the longest that a member may have.
        wide: The series are the columns of a table, and no new ones will come.
        budget: In minutes.
    """

    profile: Profile
    setup: Setup
    wide: bool
    budget: float

    def meets(self, condition: str) -> bool:
        """Traits joined by `not`, `and` and `or`, as in "large and not inputs". "" always holds."""

        def holds(term: str) -> bool:
            name = term.removeprefix("not ")
            has = self.meets(COMPOUNDS[name]) if name in COMPOUNDS else self.traits[name]
            return has != term.startswith("not ")

        options = (option.split(" and ") for option in condition.split(" or "))
        return not condition or any(all(map(holds, terms)) for terms in options)

    @functools.cached_property
    def traits(self) -> dict[str, bool]:
        profile, setup, features = self.profile, self.setup, self.setup.features
        measures = {
            "share of zeros": profile.zeros,
            "values": profile.values,
            "series": profile.series,
            "typical rows": profile.typical,
            "horizons in a series": profile.typical / setup.horizon,
            "horizon": setup.horizon,
            "rows for a window": self.window_room,
            "deviation over mean": setup.scaler.variation,
            "training values": self.room * len(setup.targets),
        }
        return {
            name: bool(_COMPARISONS[comparison](measures[measure], value))
            for name, (measure, comparison, value, _) in THRESHOLDS.items()
        } | {
            "seasonal": profile.season > 1,
            "three seasons": 1 < profile.season <= min(setup.lookback // 3, LONGEST_CYCLE),
            "trending": profile.trending,
            "zeros": profile.zeros > 0,
            "negative": bool(setup.signed),
            "tested": not setup.refit,
            "inputs": bool(features),
            "flags": any(f.kind in ("flag", "event") and f.role != "static" for f in features),
            "holidays": any(f.role == "calendar" and f.kind != "wave" for f in features),
        }

    @property
    def room(self) -> int:
        """The training rows that a window's lookback may cover."""
        return self.setup.split.train - self.setup.horizon

    @property
    def window_room(self) -> int:
        """The longest lookback that most series fill well before their end."""
        profile = self.profile
        return min(max(int(0.6 * profile.typical), 2 * profile.period), self.setup.lookback)

    @property
    def input_kinds(self) -> tuple[str, ...]:
        """A regression within one series can use no static input, and a past one if it leads."""
        unused = {"static": "unused", "past": "unused"}
        features = self.setup.features
        return tuple("lead" if f.leads else unused.get(f.role, f.kind) for f in features)

    @property
    def harmonics(self) -> tuple[int, ...]:
        """The Fourier terms for each of the setup's calendar features."""
        cycles = calendar_cycles(self.profile)
        return tuple(min(_CALENDAR[n][0], cycles[n] // 2) for n in self.setup.calendar)


def calendar_cycles(profile: Profile) -> dict[str, int]:
    """The rows in each cycle that the data shows, by its calendar feature."""
    return {f"time_of_{cycle.name}": int(cycle.rows) for cycle in profile.cycles}


def learnable_calendar(profile: Profile) -> tuple[str, ...]:
    """The calendar cycles that the data shows, and holds often enough to learn."""
    rows = calendar_cycles(profile)
    return tuple(
        name
        for name, (_, least) in _CALENDAR.items()
        if rows.get(name, math.inf) * least <= profile.longest
    )
