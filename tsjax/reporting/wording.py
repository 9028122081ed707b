"""Numbers, dates and lengths of time, in the words of someone who has never seen tsjax."""

import math
from typing import Any, NamedTuple

import pandas as pd

from tsjax.data.panel import Panel
from tsjax.data.steps import fixed_length, months_in
from tsjax.data.text import counted, figure

UNKNOWN = "\N{EN DASH}"
_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_SECONDS = {"week": 604_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}
_DATES = {"year": "%Y", "month": "%B %Y", "minute": ", %H:%M", "second": ", %H:%M:%S"}


class Pace(NamedTuple):
    """The data's step, as so many of a unit.

    Attributes:
        precision: What a date shows: `year`, `quarter`, `month`, `day`, `minute` or `second`.
            It is `step` for undated data.

    >>> Pace("minute", 30, "minute").span(48), Pace("minute", 30, "minute").rate
    ('24 hours', 'per 30 minutes')
    """

    unit: str
    size: int
    precision: str

    @classmethod
    def of(cls, panel: Panel) -> "Pace":
        if panel.step is None:
            return cls("step", 1, "step")
        if months := months_in(panel.step):
            unit = next(name for name, size in _MONTHS.items() if not months % size)
            return cls(unit, months // _MONTHS[unit], unit)
        if (length := fixed_length(panel.step)) is None:
            return cls("working day" if panel.step == "B" else "period", 1, "day")
        seconds = length.total_seconds()
        precision = "second" if seconds % 60 else "minute" if seconds % _SECONDS["day"] else "day"
        for unit, size in _SECONDS.items():
            if not seconds % size:
                return cls(unit, int(seconds // size), precision)
        return cls("step", 1, precision)

    @property
    def rate(self) -> str:
        return f"per {self.unit if self.size == 1 else self.span(1)}"

    @property
    def one(self) -> str:
        """What to call one step."""
        return self.unit if self.size == 1 else f"period of {self.span(1)}"

    def span(self, steps: int) -> str:
        count = steps * self.size
        if self.unit == "minute" and not count % 60:
            return counted(count // 60, "hour")
        return counted(count, self.unit)

    def date(self, stamp: Any) -> str:
        if self.precision == "step":
            return f"step {stamp}"
        if self.precision == "quarter":
            return f"Q{stamp.quarter} {stamp.year}"
        if self.precision in _MONTHS:
            return stamp.strftime(_DATES[self.precision])
        return stamp.strftime(f"{stamp.day} %B %Y{_DATES.get(self.precision, '')}")

    def dates(self, stamps: pd.Series | pd.Index) -> str:
        return " to ".join(dict.fromkeys(map(self.date, (stamps.min(), stamps.max()))))


def quantity(value: float) -> str:
    """Four digits, or the whole number if that has more.

    >>> quantity(1234567.8), quantity(0.12345), quantity(12.0)
    ('1,234,568', '0.1235', '12')
    """
    if not math.isfinite(value):
        return UNKNOWN
    whole = abs(value) < 1e15 and (abs(value) >= 999.95 or not value % 1)
    return f"{value:z,.0f}" if whole else f"{value:#.4g}"


def in_words(value: float) -> str:
    """
    >>> in_words(12_345_678.0), in_words(98_765.4)
    ('12.35 million', '98,765')
    """
    for name, size in (("trillion", 1e12), ("billion", 1e9), ("million", 1e6)):
        if abs(value) >= size:
            return f"{quantity(value / size)} {name}"
    return quantity(value)


def percent(share: float, sign: str = "") -> str:
    """With `sign="+"`, a change."""
    return f"{share:{sign}z,.{int(abs(share) < 1)}%}" if math.isfinite(share) else UNKNOWN


def format_table(board: pd.DataFrame) -> pd.DataFrame:
    """A table of scores as text, with shares as percentages."""

    def cell(column: str, value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        share = column.startswith(("coverage", "WAPE")) and not math.isnan(value)
        return f"{value:,.1%}" if share else figure(value)

    return pd.DataFrame({name: [cell(str(name), v) for v in board[name]] for name in board})
