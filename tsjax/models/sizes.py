"""What a model may know about its data when it proposes settings."""

from dataclasses import dataclass
from typing import Any, TypeAlias

Settings: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Sizes:
    """The sizes of a forecasting problem.

    Attributes:
        rows: Training rows.
        season: Rows in the main cycle, or 1.
        calendar: The calendar features that suit the data.
        benchmark: The benchmark's name, if it is one. Only published recipes may read it.
        period: Rows in the cycle to look for in each series: `season`, or else the calendar's.
        strength: How strong the main cycle is across the series, from 0 to 1.
    """

    rows: int
    channels: int
    lookback: int
    horizon: int
    season: int = 1
    calendar: tuple[str, ...] = ()
    benchmark: str | None = None
    period: int = 1
    strength: float = 0.0

    @property
    def windows(self) -> int:
        return self.rows - self.lookback - self.horizon + 1

    def steps(self, batch: int, *, epochs: float, most: int, single_channel: bool = False) -> int:
        """The steps in so many passes over the training windows, from 100 to `most`."""
        examples = self.windows * (self.channels if single_channel else 1)
        return min(max(round(epochs * examples / batch / 50) * 50, 100), most)
