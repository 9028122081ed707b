"""How a candidate feature is tried: a date with the days around it, or an input."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tsjax.data.panel import Panel
from tsjax.data.schema import Schema
from tsjax.features import events
from tsjax.features.encoding import DATES, HOLIDAYS, Feature, encode
from tsjax.features.screening import (
    Surprises,
    daily_departures,
    held_out_gain,
    relative,
    rows_in_a_week,
    some_series,
)

# What a feature must save, in variances of the noise: in all, and for each time that a date came.
# A date is one of thousands, but a day beside an accepted date or a holiday is one of few.
_INPUT_BAR, _DATE_BAR, _NEIGHBOUR_BAR = 20, (32, 6), (10, 1.5)
_FURTHEST = 7  # Deviations. Beyond that a peak is no more evidence, and its size varies.
_FOLDS, _MOST_ACCEPTED = 10, 8
_CELLS, _MOST_VALUES = (3000, 50_000), 5_000_000  # For one candidate, and for all together.
_DAY, _NEVER = np.timedelta64(1, "D"), np.datetime64("NaT", "D")


@dataclass(frozen=True)
class Sample:
    """Training rows, blank where a series was shut, and the features that it has so far."""

    panel: Panel
    schema: Schema
    season: int
    features: tuple[Feature, ...]

    def encoded(self, features: Sequence[Feature]) -> np.ndarray:
        return encode(self.panel, self.schema, tuple(features), self.features)

    def within(self, cells: int) -> "Sample":
        """Some series, or the newest rows of one."""
        panel = some_series(self.panel, cells)
        return replace(self, panel=panel.cut((panel.lengths - cells).clip(0), panel.lengths))

    @functools.cached_property
    def target(self) -> np.ndarray:
        """Near to logarithms, on which effects multiply, unless there are negative values."""
        values = relative(self.panel)
        return values if self.panel.signed().any() else np.arcsinh(5 * values)

    def without_inputs(self) -> Panel:
        """The target less the known inputs' effects, so that no promotion passes for a date."""
        inputs = np.nan_to_num(self.encoded([f for f in self.features if f.role == "known"]))
        if not len(inputs):
            return self.panel.replace(values=self.target.copy())
        rows = Surprises(self.panel, self.season, 4).weighed(self.target, inputs)
        return self.panel.replace(values=self.target - _effects(rows[1:], rows[:1])[0] @ inputs)


# For each date, the days on which it falls and how many times it must have come.
Dates = dict[Feature, tuple[np.ndarray, int]]


class Days(NamedTuple):
    """A kind of date. It is judged with the run of days around it, leaving out one time in turn.

    Attributes:
        reach: The most days from the date that its run may lie.
        weeks: A day is compared with the same weekday so many weeks before and after.
        most: How many features may be accepted.
    """

    propose: Callable[[Sample], Dates]
    reach: int
    weeks: tuple[int, ...]
    most: int

    def accepted(self, sample: Sample) -> list[Feature]:
        week = rows_in_a_week(sample.panel)
        dates = self.propose(sample) if 0 < 16 * week <= sample.panel.history.max() else {}
        if not dates:
            return []
        named = next(iter(dates)).source == HOLIDAYS  # The user has vouched for these.
        stride = 7 if week == 1 else 1
        shifts = stride * np.arange(-(self.reach // stride), self.reach // stride + 1)
        lags = [sign * weeks * week for weeks in self.weeks for sign in (1, -1)]
        panel, accepted = sample.without_inputs(), list[Feature]()
        explained = [f for f in sample.features if f.source in (HOLIDAYS, DATES) and not named]
        while dates and len(accepted) < self.most:
            # What is explained is hidden, or it would make the weeks beside it stand out.
            panel.values[(sample.encoded(explained) > 0).any(0)] = np.nan
            errors = _errors_around(
                panel, lags, [days for days, _ in dates.values()], shifts, named
            )
            least = np.array([times for _, times in dates.values()])
            gains = _run_gains(errors, least, stride, _NEIGHBOUR_BAR if named else _DATE_BAR)
            best = _likeliest(list(dates), gains, errors)
            run = shifts[gains[list(dates).index(best)] > 0].tolist()
            explained = [best._replace(shift=best.shift + shift) for shift in run]
            accepted += explained
            dates = dict(itertools.compress(dates.items(), gains.max(1) > 0))
            dates.pop(best, None)
        return accepted


class Inputs(NamedTuple):
    """A kind of input. It is judged on what the features so far leave, over stretches of time.

    Attributes:
        least_share: What each must save of the squared error, its few largest terms apart.
    """

    propose: Callable[[Sample], Iterator[Feature]]
    least_share: float

    def accepted(self, sample: Sample) -> list[Feature]:
        if not (candidates := list(self.propose(sample))):
            return []
        sample = sample.within(int(np.clip(_MOST_VALUES // len(candidates), *_CELLS)))
        panel, count = sample.panel, len(sample.features)
        if np.isfinite(panel.values).sum() < 3 * count + 2 * _FOLDS:
            return []
        inputs = sample.encoded([*sample.features, *candidates])

        def misfit(plain: Surprises) -> float:
            rows = np.array([plain.of(column) for column in (sample.target, *inputs[:count])])
            return float(np.sum(_unexplained(rows, count) ** 2))

        # The plain forecast that fits best leaves errors that are nearest to independent.
        plain = min((Surprises(panel, sample.season, span) for span in (1, 4, 16)), key=misfit)
        rows = _unexplained(plain.weighed(sample.target, inputs), count)
        ages = panel.ages[plain.cells] * _FOLDS // panel.lengths[plain.series]
        folds = 1.0 * (ages[:, None] == np.arange(_FOLDS))
        chance = _INPUT_BAR / (max(plain.freedom - count, 0) + _INPUT_BAR)

        accepted: list[Feature] = []
        while len(accepted) < _MOST_ACCEPTED and (left := rows[0] @ rows[0]) > 1e-4 * len(ages):
            squares = rows[1:] ** 2 @ folds
            gains = held_out_gain(rows[1:] @ (folds * rows[0, :, None]), squares, 2)
            best = int(np.argmax(gains * (squares.sum(1) > 1e-3)))
            usual = np.minimum(rows[0] ** 2, np.quantile(rows[0] ** 2, 0.97)).sum()
            if gains[best] < max(chance * left, self.least_share * usual):
                break
            accepted.append(candidates[best])
            column = rows[1 + best].copy()
            rows -= np.outer(rows @ column / (column @ column), column)
        return sorted(accepted, key=candidates.index)


def _errors_around(
    panel: Panel, lags: list[int], dates: list[np.ndarray], shifts: np.ndarray, named: bool
) -> np.ndarray:
    """`[dates, shifts, times]`: the departures in deviations, or NaN where there is no step."""
    departures = daily_departures(panel, lags)
    # Real departures have heavy tails. But long lulls around holidays would fill a tenth of them.
    share, normal = (0.75, 1.15) if named else (0.9, 1.64)
    errors = np.append(departures * normal / (departures.abs().quantile(share) + 1e-9), np.nan)
    days = np.append(departures.index.to_numpy(), _NEVER).astype("datetime64[D]")
    wanted = np.full((len(dates), 1, max(map(len, dates))), _NEVER)
    for row, own in zip(wanted, dates, strict=True):
        row[0, : len(own)] = own
    wanted = wanted + shifts[:, None] * _DAY
    places = np.searchsorted(days, wanted, "right") - 1
    length = 7 if rows_in_a_week(panel) == 1 else 1
    return np.where(wanted < days[places] + length * _DAY, errors[places], np.nan)


def _likeliest(dates: list[Feature], gains: np.ndarray, errors: np.ndarray) -> Feature:
    """A peak has several names. Common ones win, then those whose own day stands out most."""
    sizes = np.abs(np.nansum(errors, -1)) * (gains > 0)
    own_day = sizes[:, sizes.shape[1] // 2] / (sizes.max(1) + 1e-9)
    priors = [
        1.02 if d.label in events.WELL_KNOWN else 0.7 if events.is_obscure(d.label) else 1
        for d in dates
    ]
    return dates[np.argmax((gains.sum(1) * (priors + 0.01 * own_day)).round(6))]


def _run_gains(
    errors: np.ndarray, least: np.ndarray, stride: int, bar: tuple[float, float]
) -> np.ndarray:
    """`[dates, shifts]`: the gains of the run of days around each date, if one passes the bar."""
    seen = np.isfinite(errors) * 1.0
    gains = held_out_gain(np.nan_to_num(errors).clip(-_FURTHEST, _FURTHEST), seen, least[:, None])

    def passes(total: float, each_time: float) -> np.ndarray:
        return gains > np.maximum(total, each_time * seen.sum(-1))

    clear, middle = passes(*_NEIGHBOUR_BAR), gains.shape[1] // 2
    for side in (clear[:, middle:], clear[:, middle::-1]):  # Views. A run may skip a weekend.
        steps = np.arange(side.shape[1])
        newest = np.maximum.accumulate(side * steps, 1)
        side &= np.logical_and.accumulate(steps - newest <= (2 if stride == 1 else 0), 1)
    return gains * clear * (passes(*bar) & clear).any(1, keepdims=True)


def _effects(design: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`[rows, features]`: each row's least-squares slopes on a design `[features, cells]`."""
    gram = design.astype(float) @ design.T
    return rows @ design.T @ np.linalg.pinv(gram, 1e-9, hermitian=True)


def _unexplained(rows: np.ndarray, count: int) -> np.ndarray:
    """The first row and the last ones, less what the `count` between them explain."""
    design, rows = rows[1 : 1 + count], np.delete(rows, slice(1, 1 + count), 0)
    return rows - _effects(design, rows) @ design if count else rows
