"""Calendar features of time stamps, each in [-0.5, 0.5]."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.panel import Panel
from tsjax.data.steps import DAY, WEEK, YEAR, mean_length
from tsjax.data.text import listing
from tsjax.errors import TsjaxError

_SPANS = {"hour": pd.Timedelta(hours=1), "day": DAY, "week": WEEK, "year": YEAR}


def _day_fraction(times: pd.DatetimeIndex) -> Any:
    return (times.hour * 3600 + times.minute * 60 + times.second) / 86400


_FEATURES: dict[str, Callable[[pd.DatetimeIndex], Any]] = {
    "minute": lambda t: t.minute / 59,
    "hour": lambda t: t.hour / 23,
    "weekday": lambda t: t.day_of_week / 6,
    "month": lambda t: (t.month - 1) / 11,
    "season": lambda t: (t.month // 3 + 3) % 4 / 3,
    "time_of_day": _day_fraction,
    "time_of_week": lambda t: (t.day_of_week + _day_fraction(t)) / 7,
    "time_of_year": lambda t: (t.day_of_year - 1 + _day_fraction(t)) / (365 + t.is_leap_year),
}
CALENDAR_FEATURES = tuple(_FEATURES)


def calendar_features(times: pd.Index, names: Sequence[str]) -> np.ndarray:
    """The named features of each stamp: float32, `[rows, len(names)]`.

    `minute`, `hour`, `weekday`, `month` and `season` are TimeLinear's. The `time_of_*` features
    are the fraction of their cycle minus 0.5, so the sine and cosine of `2 pi k value` are its
    Fourier terms.

    Args:
        times: The stamps.
        names: The features, in the order of the result's columns.

    >>> calendar_features(pd.DatetimeIndex(["2024-01-01 18:00"]), ["weekday", "time_of_day"])
    array([[-0.5 ,  0.25]], dtype=float32)
    """
    if unknown := [name for name in names if name not in _FEATURES]:
        raise TsjaxError(
            f"Unknown calendar feature {listing(unknown)}. "
            f"Choose from {', '.join(CALENDAR_FEATURES)}."
        )
    if len(names) and not isinstance(times, pd.DatetimeIndex):
        raise TsjaxError(
            f"The calendar features {listing(names)} need dates, and this data has none. "
            "Add a time column, or use no calendar features."
        )
    features = np.empty((len(times), len(names)), np.float32)
    for column, name in enumerate(names):
        features[:, column] = np.asarray(_FEATURES[name](times)) - 0.5
    return features


def calendar_lengths(panel: Panel) -> dict[str, int]:
    """The rows in an hour, a day, a week and a year, where that is more than one."""
    if panel.step is None:
        return {}
    rows = {name: span / mean_length(panel.step) for name, span in _SPANS.items()}
    if panel.schedule is not None:
        week = len(panel.schedule)
        days = len({second // 86400 for second in panel.schedule})
        rows |= {"day": week / days, "week": week, "year": week * (YEAR / WEEK)}
    return {
        name: round(length)
        for name, length in rows.items()
        if length > 1.9 and (name == "year" or abs(length - round(length)) < 1e-6)
    }
