"""The rows' times, and how to make them from numbers."""

import dataclasses
import functools
from typing import Any

import numpy as np

NO_TIME = np.datetime64("NaT", "us")


@dataclasses.dataclass(frozen=True)
class Stamps:
    """A time for each row, and what was assumed in reading it."""

    wall: np.ndarray  # datetime64[us] on the local clock, or step numbers as floats
    offsets: np.ndarray | None = None  # timedelta64[us] east of UTC
    zone: Any = None
    notes: tuple[str, ...] = ()
    skipped: np.ndarray | None = None  # rows left without a time on purpose, as a note says

    @property
    def dated(self) -> bool:
        return self.wall.dtype.kind == "M"

    @functools.cached_property
    def instants(self) -> np.ndarray:
        return self.wall if self.offsets is None else self.wall - self.offsets

    @property
    def ticks(self) -> np.ndarray:
        """The wall clock as plain numbers."""
        return self.wall.view(np.int64) if self.dated else self.wall

    @property
    def unread(self) -> np.ndarray:
        """The rows whose time could not be read."""
        return np.isnan(self.wall) & (True if self.skipped is None else ~self.skipped)

    def take(self, rows: np.ndarray | slice) -> "Stamps":
        offsets, skipped = (None if a is None else a[rows] for a in (self.offsets, self.skipped))
        return Stamps(self.wall[rows], offsets, self.zone, self.notes, skipped)

    def noting(self, note: str) -> "Stamps":
        return dataclasses.replace(self, notes=(note, *self.notes))


def from_seconds(seconds: np.ndarray) -> np.ndarray:
    return np.round(np.asarray(seconds, float) * 1e6).astype("timedelta64[us]")


def from_parts(year: np.ndarray, month: Any = 1, day: Any = 1) -> np.ndarray:
    """Midnights; NaT where there is no such date."""
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype("timedelta64[D]")
    return np.where(valid & (days.astype("datetime64[M]") == months), days, NO_TIME)


def with_century(years: np.ndarray, notes: list[str]) -> np.ndarray:
    """Two-digit years as the shortest span that ends before 2050."""
    short = np.unique(years[(years >= 0) & (years < 100)])
    if not len(short):
        return years
    last = short[np.diff(short, append=short[0] + 100).argmax()]
    end = last + (2000 if last < 50 else 1900)
    notes.append(f"Two-digit years are taken to end in {end:.0f}.")
    return np.where(np.isin(years, short), end - (last - years) % 100, years)
