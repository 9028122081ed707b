"""Days that stand out again and again: dates, places in the month, and those around a holiday."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from tsjax.data.calendar import calendar_lengths
from tsjax.data.outliers import median_at
from tsjax.data.panel import Panel
from tsjax.data.steps import DAY, WEEK, days_covered, mean_length, month_start
from tsjax.features.holidays import ANY, first_days
from tsjax.features.screening import some_series, standardised

_MOST_DATES, _MOST_AROUND = 12, 45
_REACH = 21  # Days from a holiday.
_CLEAR = 2.5  # Times the ninth decile of all days' departures, since those have heavy tails too.
_DAY = np.timedelta64(1, "D")


def _on_weekday(days: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    return np.where(np.is_busday(days), numbers, 0)


def _paydays(days: np.ndarray) -> np.ndarray:
    """The 15th and the 25th, each on the Friday before if it falls on a weekend."""
    eve = month_start(days) - _DAY
    paid = {n: np.busday_offset(eve + n * _DAY, 0, "backward") == days for n in (15, 25)}
    return sum(number * on for number, on in paid.items())  # type: ignore[return-value]


# Ways to number the days of a month. Saved runs know them by these names.
_IN_MONTH: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "day {}": lambda d: (d - month_start(d)).astype(int) + 1,
    "day {} from the month's end": lambda d: (month_start(d, 1) - d).astype(int),
    "business day {}": lambda d: _on_weekday(d, np.busday_count(month_start(d), d + _DAY)),
    "business day {} from the month's end": lambda d: _on_weekday(
        d, np.busday_count(d, month_start(d, 1))
    ),
    "day {} or the Friday before": _paydays,
}


def happens(label: str, stamps: pd.DatetimeIndex, step: str) -> np.ndarray:
    """Whether each step is one that a label names, such as `12-24`, `week 51` or `day 1`."""
    first, stop = days_covered(stamps, step)
    if label[0].isdigit():
        month, day = map(int, label.split("-"))
        dates = pd.DatetimeIndex(np.arange(first.min(), stop.max(), _DAY))
        days = dates[(dates.month == month) & (dates.day == day)].to_numpy().astype(first.dtype)
        return np.searchsorted(days, stop) > np.searchsorted(days, first)
    number = next(word for word in label.split() if word.isdigit())
    if label.startswith("week"):
        return _weeks(first) == int(number)
    return _IN_MONTH[label.replace(number, "{}")](first) == int(number)


def recurring_dates(panel: Panel, explained: np.ndarray | None = None) -> tuple[str, ...]:
    """Labels for `happens`, of steps that stood out the same way most times, and twice at least.

    Args:
        explained: Which of the panel's `stamps` are holidays, or near one.
    """
    # Weeks are few, and an epidemic may peak in the same one twice.
    weeks, least = ((1, 2, 3), 2) if "week" in calendar_lengths(panel) else ((3, 4, 5), 3)
    scores = _scores(panel, weeks)
    if explained is not None and len(scores):
        scores = scores.drop(panel.stamps[explained].tz_localize(None).normalize(), errors="ignore")
    if not len(scores):
        return ()
    left = scores.to_numpy().copy()
    found: list[str] = []
    candidates = dict(_candidates(scores.index, str(panel.step)))

    def gain(label: str) -> float:
        own = left[candidates[label]]
        times = np.sum(np.sign(own.mean()) * own > _CLEAR)
        enough = times >= max(0.6 * len(own), 4 if "day" in label else least)
        return len(own) * own.mean() ** 2 if enough else 0.0

    # The best first, since one peak has several names.
    while candidates and len(found) < _MOST_DATES and gain(best := max(candidates, key=gain)):
        found.append(best)
        left[candidates.pop(best)] = 0
    return tuple(sorted(found))


def days_around(panel: Panel, holidays: dict[str, np.ndarray]) -> list[tuple[str, int]]:
    """Holidays' names and the days after their start that stood out, as in a long lull."""
    scores = _scores(panel, (4, 5, 6), 0.75)
    if not len(scores):
        return []
    stride = 1 if "week" in calendar_lengths(panel) else 7
    shifts = np.arange(-_REACH, _REACH + 1, stride)
    days, left = scores.index.to_numpy().astype("datetime64[D]"), scores.to_numpy().copy()

    def stretch(name: str) -> tuple[float, np.ndarray, np.ndarray]:
        """What the unbroken run of such days around a holiday explains, its shifts and places."""
        wanted = first_days(holidays[name])[:, None] + shifts * _DAY
        places = (np.searchsorted(days, wanted, "right") - 1).clip(0)
        held = (wanted >= days[places]) & (wanted < days[places] + stride * _DAY)
        own, times = left[places] * held, held.sum(0)
        means = own.sum(0) / np.maximum(times, 1)
        agree = (np.sign(means) * own > 1).sum(0)
        clear = (agree >= np.maximum(0.75 * times, 2)) & (np.abs(means) > 3 / np.sqrt(times + 1e-9))
        near = np.flatnonzero(clear | (shifts == 0))
        runs = np.cumsum(np.diff(near, prepend=0) > (3 if stride == 1 else 1))
        near = near[runs == runs[shifts[near] == 0]]
        kept = near[clear[near]]
        return float(times[kept] @ means[kept] ** 2), shifts[kept], places[:, kept][held[:, kept]]

    found: list[tuple[str, int]] = []
    names = [name for name in holidays if name != ANY]
    while names and len(found) < _MOST_AROUND:
        names.remove(best := max(names, key=lambda name: stretch(name)[0]))
        gain, own_shifts, places = stretch(best)
        if not gain:
            break
        found += [(best, int(shift)) for shift in own_shifts]
        left[places] = 0
    return found


def _scores(panel: Panel, weeks: tuple[int, ...], usual: float = 0.9) -> pd.Series:
    """By day, how far all series lay from the same time of these weeks before and after."""
    weekly = panel.step is not None and mean_length(panel.step) == WEEK
    week = calendar_lengths(panel).get("week", int(weekly))
    if not week or panel.history.max() < 16 * week:
        return pd.Series([], dtype=float)
    panel = some_series(panel)
    usual_values = median_at(panel, [sign * k * week for k in weeks for sign in (1, -1)])
    days = panel.stamps.tz_localize(None).normalize()[panel.places]
    means = (
        pd.Series(standardised(panel, panel.values - usual_values)).groupby(days).mean().dropna()
    )
    return means / (means.abs().quantile(usual) + 1e-9)


def _candidates(stamps: pd.DatetimeIndex, step: str) -> Iterator[tuple[str, np.ndarray]]:
    """Each label that the stamps meet, and the places at which they do."""
    days = stamps.to_numpy().astype("datetime64[D]")
    length = 7 if mean_length(step) > 2 * DAY else 1
    dates = pd.DatetimeIndex((days[:, None] + np.arange(length) * _DAY).ravel()).strftime("%m-%d")
    numbered = {"week {}": _weeks} if length > 1 else _IN_MONTH
    for name, number in numbered.items():
        for value, places in pd.Series(days).groupby(number(days)).indices.items():
            if value:
                yield name.format(value), places
    for date, places in pd.Series(dates).groupby(dates).indices.items():
        yield str(date), places // length


def _weeks(days: np.ndarray) -> np.ndarray:
    """ISO numbers, with week 53 as the last of its year."""
    return np.minimum(pd.DatetimeIndex(days).isocalendar()["week"].to_numpy(int), 52)
