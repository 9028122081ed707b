"""Running a clock, which is a regular index of stamps or of step numbers, forwards and back."""

import numpy as np
import pandas as pd

from tsjax.data.steps import in_zone, months_in, stamps_from
from tsjax.errors import TsjaxError

Schedule = tuple[int, ...] | None


def ticks_of(stamps: pd.Index) -> np.ndarray:
    """Stamps as numbers that compare as they do."""
    return stamps.as_unit("us").asi8 if isinstance(stamps, pd.DatetimeIndex) else stamps.to_numpy()


def on_clock(stamps: pd.Index, clock: pd.Index) -> pd.Index:
    """Stamps in a clock's time zone. Where either has none, they keep their local time."""
    if not (isinstance(stamps, pd.DatetimeIndex) and isinstance(clock, pd.DatetimeIndex)):
        return stamps
    zoned = stamps.tz is not None and clock.tz is not None
    return stamps.tz_convert(clock.tz) if zoned else in_zone(stamps, clock.tz)


def following(clock: pd.Index, count: int, step: str | None, schedule: Schedule) -> pd.Index:
    """The `count` stamps after a clock's last."""
    moves = np.arange(1, count + 1)
    if step is None:
        return pd.Index(clock[-1] + _stride(clock) * moves)
    origin = clock[-1]
    if months_in(step) and origin.is_month_end and clock[-2:][0].day > origin.day:
        origin, moves = clock[-2], moves + 1  # February cut the series' own day short
    try:
        return stamps_from(origin, moves, step, schedule)
    except (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
        raise TsjaxError(
            f"{count:,} steps of {step} after {clock[-1]} pass the last date that "
            "pandas can hold. Use a shorter horizon."
        ) from None


def continued(clock: pd.Index, count: int, step: str | None, schedule: Schedule) -> pd.Index:
    """A clock with `count` more stamps at its end."""
    return clock.append(following(clock, count, step, schedule)) if count > 0 else clock


def preceded(clock: pd.Index, count: int, step: str | None, schedule: Schedule) -> pd.Index:
    """A clock with `count` more stamps before its start."""
    if count <= 0:
        return clock
    moves = np.arange(-count, 0)
    if step is None:
        return pd.Index(clock[0] + _stride(clock) * moves).append(clock)
    return stamps_from(clock[0], moves, step, schedule).append(clock).as_unit("us")


def _stride(clock: pd.Index) -> int:
    if len(clock) > 1:
        return clock[-1] - clock[-2]
    return clock.step if isinstance(clock, pd.RangeIndex) else 1
