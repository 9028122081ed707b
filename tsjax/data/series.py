"""The one form that data takes inside tsjax."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tsjax.data.steps import months_in, same_step, stamps_from
from tsjax.data.text import listing
from tsjax.errors import TsjaxError

__all__ = ["Series", "same_step"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Series:
    """Channels of numbers, one row a step.

    Channels with different spans are right-aligned: the last stamp of each is the last row, and
    the shorter ones begin with NaN.

    Attributes:
        values: float64, `[rows, channels]`; NaN is a missing value.
        columns: The channels' names.
        times: The rows' stamps in the source's own local time, or integers when it is undated.
            A tuple with an index for each channel when they do not share one clock.
        step: A pandas frequency; None when undated.
        name: What to call the data in reports.
        notes: Every repair made in reading it.
        split: The rows at which training, validation and test end, where a protocol fixes them.
        benchmark: The benchmark's name, if it is one.
        schedule: For data that closes at the same times every week, the times at which it is
            open, in seconds since Monday midnight. Closed times have no rows.
    """

    values: np.ndarray
    columns: tuple[str, ...]
    times: pd.Index | tuple[pd.Index, ...]
    step: str | None = None
    name: str = "series"
    notes: tuple[str, ...] = ()
    split: tuple[int, int, int] | None = None
    benchmark: str | None = None
    schedule: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", np.asarray(self.values, np.float64))
        object.__setattr__(self, "columns", tuple(self.columns))
        clocks = self.times if isinstance(self.times, tuple) else (self.times,)
        if any(self.values.shape != (len(clock), len(self.columns)) for clock in clocks):
            raise TsjaxError(
                f"Values of shape {self.values.shape} do not fit {len(clocks[0])} stamps and "
                f"{len(self.columns)} columns. Give them as [rows, channels]."
            )
        if all(clock.equals(clocks[0]) for clock in clocks[1:]):
            object.__setattr__(self, "times", clocks[0])

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        shape = f"rows={len(self)}, channels={len(self.columns)}"
        return f"Series({self.name!r}, {shape}, step={self.step!r})"

    @property
    def aligned(self) -> bool:
        """Whether all channels share one clock."""
        return not isinstance(self.times, tuple)

    def stamps(self, channel: int = 0) -> pd.Index:
        """The stamps of a channel's rows."""
        return self.times[channel] if isinstance(self.times, tuple) else self.times

    def future(self, horizon: int, channel: int = 0) -> pd.Index:
        """The next `horizon` stamps after a channel's last."""
        stamps, moves = self.stamps(channel), np.arange(1, horizon + 1)
        if self.step is None:
            stride = stamps[-1] - stamps[-2] if len(stamps) > 1 else 1
            return pd.Index(stamps[-1] + stride * moves)
        origin = stamps[-1]
        if months_in(self.step) and origin.is_month_end and stamps[-2:][0].day > origin.day:
            origin, moves = stamps[-2], moves + 1  # February cut the series' own day short
        try:
            return stamps_from(origin, moves, self.step, self.schedule)
        except (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
            raise TsjaxError(
                f"{horizon:,} steps of {self.step} after {stamps[-1]} pass the last date that "
                "pandas can hold. Use a shorter horizon."
            ) from None

    def select(self, columns: str | Sequence[str]) -> "Series":
        """The named channels, in the order given."""
        names = (columns,) if isinstance(columns, str) else tuple(columns)
        positions = {name: position for position, name in enumerate(self.columns)}
        absent = [name for name in names if name not in positions]
        if absent or not names:
            cause = f"has no column {listing(absent)}" if absent else "needs at least one column"
            raise TsjaxError(
                f"{listing([self.name])} {cause}. Its columns are {listing(self.columns, 30)}."
            )
        chosen = [positions[name] for name in names]
        times = self.times if self.aligned else tuple(self.stamps(channel) for channel in chosen)
        return dataclasses.replace(self, values=self.values[:, chosen], columns=names, times=times)

    def slice(self, start: int | None, stop: int | None) -> "Series":
        """Rows `start` to `stop`, counted as in a Python slice. A fixed split no longer applies."""
        if isinstance(self.times, tuple):
            times = tuple(clock[start:stop] for clock in self.times)
        else:
            times = self.times[start:stop]
        return dataclasses.replace(self, values=self.values[start:stop], times=times, split=None)

    def to_frame(self) -> pd.DataFrame:
        """A wide table indexed by time; a long one (`unique_id, ds, y`) when not aligned."""
        if self.aligned:
            return pd.DataFrame(self.values, self.stamps(), list(self.columns), copy=True)
        starts = np.isfinite(self.values).argmax(axis=0)
        parts = [
            pd.DataFrame({"unique_id": name, "ds": self.stamps(c), "y": self.values[:, c]})[start:]
            for c, (name, start) in enumerate(zip(self.columns, starts, strict=True))
        ]
        return pd.concat(parts, ignore_index=True)
