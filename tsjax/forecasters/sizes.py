"""The default horizon, and whether some sizes fit the data. A refusal says which would."""

import bisect
from collections.abc import Callable

import numpy as np

from tsjax.data.panel import Panel
from tsjax.data.splits import Split
from tsjax.errors import TsjaxError

_USUAL_HORIZON = 96
# The lookback and horizon of the benchmarks that are not scored at the usual ones.
PROTOCOLS = {"illness": (36, 24), **{f"PEMS0{n}": (96, 12) for n in (3, 4, 7, 8)}}
LEAST_LOOKBACK = 2


class TooLittleDataError(TsjaxError):
    """More history would end it, which lets a backtest add its own remedy."""


def observed_rows(panel: Panel, each: bool) -> np.ndarray:
    """Each series' rows up to its own last value if `each`, else up to the last of any."""
    return np.maximum(panel.observed_span()[1] if each else panel.rows_at(panel.newest()), 1)


def usual_horizon(rows: int, benchmark: str | None) -> int:
    protocol = PROTOCOLS.get(benchmark or "")
    return protocol[1] if protocol else min(_USUAL_HORIZON, max(rows // 8, 1))


def room_in(split: Split, horizon: int, with_test: bool, learns: bool) -> int:
    """The longest lookback that leaves every part a window. Training needs one if it `learns`."""
    parts = ("validation", "test") if with_test else ("validation",)
    if not all(split.origins(part, 0, horizon) for part in parts):
        return 0
    return split.train - (horizon if learns else 0)


def check_room(
    title: str, rows: int, lookback: int | None, horizon: int, room: Callable[[int], int]
) -> None:
    """Refuse sizes that do not fit. `room` gives the longest lookback for a horizon."""
    if room(horizon) >= (lookback or LEAST_LOOKBACK):
        return
    longest = bisect.bisect(range(1, rows), False, key=lambda h: room(h) < LEAST_LOOKBACK)
    asked = f"a lookback of {lookback} with " if lookback else ""
    if room(horizon) >= LEAST_LOOKBACK:
        remedy = f"Use a lookback of at most {room(horizon)}, or a shorter horizon."
    elif longest:
        remedy = f"Use a horizon of at most {longest} and leave the lookback open."
    else:
        remedy = "Give more rows."
    raise TooLittleDataError(
        f"{title!r} has {rows:,} rows, too few to learn and check "
        f"{asked}a horizon of {horizon}. {remedy}"
    )
