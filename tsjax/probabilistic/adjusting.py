"""A planner's changes, carried through a forecast's quantiles, paths and totals.

Each step of each series is moved by a line, `gain * value + shift`, which keeps its quantiles in
order and around its mean. A change to a total becomes such lines for its members, so that every
total is still their sum.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.data.hierarchy import ALL, Matrix, is_total, summing
from tsjax.data.panel import Panel
from tsjax.data.text import listing, quoted, spelt_stamp
from tsjax.errors import TsjaxError
from tsjax.io.adjustments import KINDS, Adjustment
from tsjax.notes import Note
from tsjax.probabilistic.paths import added, mapped
from tsjax.probabilistic.sums import alone

Forecast: TypeAlias = Any  # Its module imports this one.

LOWEST = 0.0005  # The quantile that stands for the least that a series can be.
_ROUNDING = 1e-4


class Located(NamedTuple):
    """An adjustment, the place of its series and the steps that it covers."""

    adjustment: Adjustment
    series: int
    steps: np.ndarray


def adjusted(forecast: Forecast, adjustments: Sequence[Adjustment]) -> Forecast:
    """The forecast after the adjustments, with its mean from before any as its `baseline`."""
    if not adjustments:
        return forecast
    forecast = alone(forecast)
    panel, totals = forecast.panel, is_total(forecast.panel)
    matrix = summing(panel, ~totals) if totals.any() else None
    if matrix is not None and not _adds_up(matrix, forecast.mean):
        raise TsjaxError("This forecast lacks members of its totals. Adjust it before you choose.")

    def members(series: int) -> np.ndarray:
        if matrix is None:
            return np.array([series])
        return matrix.indices[matrix.indptr[series] : matrix.indptr[series + 1]]

    def order(change: Located) -> tuple[bool, int, int]:
        return totals[change.series], len(members(change.series)), KINDS.index(change[0].kind)

    lines = _Lines(forecast)
    for change in sorted(located(adjustments, panel, forecast.horizon), key=order):
        lines.add(change, members(change.series))
    moved = _moved(forecast, lines, matrix)
    notes = [_stopped_at_zero(lines.stopped)] if lines.stopped else []
    return moved.replace(
        baseline=forecast.mean if forecast.baseline is None else forecast.baseline,
        adjustments=(*forecast.adjustments, *(row.record() for row in adjustments)),
        notes=(*forecast.notes, *notes),
        scale=None,
    )


def located(adjustments: Sequence[Adjustment], panel: Panel, horizon: int) -> list[Located]:
    """Refuse what names no series of the panel, lies outside the horizon, or contradicts."""
    places = {str(name): place for place, name in enumerate(panel.names)}
    if panel.ids is not None and len(set(panel.columns)) == 1:
        places = {str(name): place for place, name in enumerate(panel.ids)}
    # In a CSV file, an apostrophe guards a name that is like a formula.
    names = [a.unique_id if a.unique_id in places else a.unique_id.lstrip("'") for a in adjustments]
    if unknown := [name for name in dict.fromkeys(names) if name not in places]:
        total = " For a total, ask for its level with --totals." * (ALL in unknown[0].split("/"))
        raise TsjaxError(
            f"The adjustments name {listing(unknown, 3)}, which the forecast lacks. Use its own "
            f"unique_id, such as {listing(places, 3)}.{total}"
        )
    series = np.array([places[name] for name in names], int)
    # The last step that was seen, the horizon, and the step after it.
    rows = panel.history[series]
    around = panel.replace(inputs=None).cut(rows - 1, rows + horizon + 1, series)
    changes: list[Located] = []
    earlier: dict[int, list[Located]] = {}
    for adjustment, place, first in zip(adjustments, series, around.first_places, strict=True):
        steps = _steps(adjustment, around.stamps[first : first + horizon + 2])
        changes.append(Located(adjustment, int(place), steps))
        for other in earlier.setdefault(place, []):
            _check_agreement(other, changes[-1])
        earlier[place].append(changes[-1])
    return changes


def _steps(adjustment: Adjustment, stamps: pd.Index) -> np.ndarray:
    """`stamps` has one more on either side of the horizon. Bare dates take in their whole days."""
    span, own = pd.Index([adjustment.start, adjustment.end]), stamps
    whole_days = isinstance(span, pd.DatetimeIndex) and span.is_normalized
    if whole_days:
        span, own = (pd.DatetimeIndex(days).tz_localize(None).normalize() for days in (span, own))
    (start, end), ticks = ticks_of(span), ticks_of(own)
    steps = np.flatnonzero((start <= ticks[1:-1]) & (ticks[1:-1] <= end))
    early, late = start <= ticks[0] and start < ticks[1], end >= ticks[-1] and end > ticks[-2]
    if early or late or not len(steps):
        fault = "reaches outside" if early or late else "falls between two steps of"
        raise TsjaxError(
            f"In the adjustments, {adjustment} runs from {spelt_stamp(adjustment.start)} to "
            f"{spelt_stamp(adjustment.end)}, and {fault} the forecast. Give dates of its rows, "
            f"from {spelt_stamp(stamps[1])} to {spelt_stamp(stamps[-2])}."
        )
    return steps


def _check_agreement(first: Located, second: Located) -> None:
    one, other = first.adjustment, second.adjustment
    if first.steps[-1] < second.steps[0] or second.steps[-1] < first.steps[0]:
        return
    if "set" in (one.kind, other.kind) and (one.kind, one.value) != (other.kind, other.value):
        raise TsjaxError(
            f"In the adjustments, {one} and {other} contradict each other on "
            f"{spelt_stamp(max(one.start, other.start))}. Keep one, or change their dates."
        )
    if one.kind != "set" and one[1:] == other[1:]:
        raise TsjaxError(f"In the adjustments, {other} repeats row {one.row}. Keep one of them.")


class _Lines:
    """The `gain` and the new `mean` of each step of the series that are not totals."""

    def __init__(self, forecast: Forecast) -> None:
        self.mean, self.gain = forecast.mean.astype(float), np.ones(forecast.mean.shape)
        self.usual = np.abs(np.nan_to_num(self.mean)).mean(1, keepdims=True)
        least = self.mean if forecast.quantiles is None else forecast.quantiles[..., 0]
        self.unsigned = ~forecast.panel.signed() & ~((least < 0) | (self.mean < 0)).any(1)
        # How far below its mean each step reaches.
        self.reach = self.mean.copy()
        if forecast.levels is not None and forecast.levels[0] < 0.5 and len(forecast.levels) > 1:
            self.reach -= forecast.quantile(LOWEST).clip(0, self.mean.clip(0))
        self.set_by = np.zeros(self.mean.shape, int)  # The row that has fixed a step, or 0.
        self.stopped: list[str] = []

    def add(self, change: Located, members: np.ndarray) -> None:
        """Share a change among the members that no row has fixed, in proportion to their sizes."""
        adjustment, cells = change.adjustment, np.ix_(members, change.steps)
        mean, free, value = self.mean[cells], self.set_by[cells] == 0, adjustment.value
        total, fixed = mean.sum(0), np.where(free, 0, mean).sum(0)
        wanted = {"set": value, "add": total + value, "times": total * value}[adjustment.kind]
        unsigned, slack = self.unsigned[members].all(), _ROUNDING * np.abs(mean).sum(0)
        if unsigned and adjustment.kind == "add" and (wanted < 0).any():
            wanted = np.maximum(wanted, 0)
            self.stopped.append(adjustment.unique_id)
        stuck = ~free.any(0) & (np.abs(wanted - total) > slack)
        if (stuck := stuck | (unsigned & ~free.all(0) & (wanted < fixed - slack))).any():
            rows = self.set_by[members, change.steps[stuck.argmax()]]
            raise TsjaxError(
                f"In the adjustments, {adjustment} contradicts row {rows.max()}, which sets what "
                "it adds up. Keep one, or change their dates."
            )

        weights = free * 1.0
        for sizes in (self.usual[members] * free, np.abs(mean) * free):
            weights = np.where(sizes.any(0), sizes, weights)
        new = mean + (wanted - total) * weights / np.where(weights.any(0), weights.sum(0), 1)
        new[np.abs(new) < 1e-9 * np.abs(mean)] = 0
        gain = np.ones(mean.shape)
        if adjustment.kind == "times" or (adjustment.kind, value) == ("set", 0):
            plain = free & free.all(0)
            new, gain = np.where(plain, value * mean, new), np.where(plain, value, 1.0)
        # A band that would be moved below zero shrinks instead.
        reach = gain * self.reach[cells]
        tight = self.unsigned[members, None] & (new >= 0) & ((new < reach) | (new == 0))
        gain = gain * np.where(tight & (new < mean), new / np.where(reach > 0, reach, 1), 1)
        self.mean[cells] = new
        self.gain[cells] *= gain
        self.reach[cells] *= gain
        if adjustment.kind == "set":
            self.set_by[cells] = np.where(free, adjustment.row, self.set_by[cells])


def _moved(forecast: Forecast, lines: _Lines, matrix: "Matrix | None") -> Forecast:
    old, mean, gain = forecast.mean, lines.mean, lines.gain
    changed = (np.nan_to_num(mean - old) != 0) | (gain != 1)
    if matrix is not None:
        changed = matrix @ changed.astype(np.float32) > 0
        mean = np.where(changed, added(matrix, mean), old)
    floor = np.where(lines.unsigned[:, None] & (mean >= 0), 0, -np.inf)

    def along(values: np.ndarray, gain: np.ndarray) -> np.ndarray:
        new = mean[..., None] + gain[..., None] * (values - old[..., None])
        return np.where(changed[..., None], np.maximum(new, floor[..., None]), values)

    def moved(paths: np.ndarray) -> np.ndarray:
        paths = along(paths, lines.gain)
        return (
            paths if matrix is None else np.where(changed[..., None], added(matrix, paths), paths)
        )

    if matrix is not None and forecast.draw is not None:
        # A total's band keeps its shape, and grows or shrinks as the sum of the paths does.
        before, after = np.zeros((2, *old.shape))
        for paths in forecast.draw(None, 0):
            before += np.square(paths - old[..., None]).sum(-1)
            after += np.square(moved(paths) - mean[..., None]).sum(-1)
        spread = np.sqrt(np.divide(after, before, out=np.ones(old.shape), where=before > 0))
        gain = np.where(is_total(forecast.panel)[:, None], spread, gain)
    return forecast.replace(
        mean=mean,
        quantiles=None if forecast.quantiles is None else along(forecast.quantiles, gain),
        draw=forecast.draw and mapped(forecast.draw, moved),
    )


def _adds_up(matrix: Matrix, mean: np.ndarray) -> bool:
    return not (np.abs(added(matrix, mean) - mean) > 10 * _ROUNDING * (matrix @ np.abs(mean))).any()


def _stopped_at_zero(names: list[str]) -> Note:
    names = list(dict.fromkeys(names))
    return Note(
        f"The adjustments take away more than is forecast for {listing(names, 3)}, so it stops at "
        f"0. For a value below that, use {quoted('set')}.",
        names,
        warning=True,
    )
