"""Inputs as the numbers that a model reads: scaled columns, categories, holidays and dates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.outliers import lagged
from tsjax.data.panel import Panel
from tsjax.data.periods import ends_its_step
from tsjax.data.schema import Schema
from tsjax.data.steps import DAY, WEEK, mean_length
from tsjax.features.events import days_named, steps_from_edge, working_days
from tsjax.features.holidays import ANY, days_of, falls_on, first_days, holidays_around, name_of

HOLIDAYS, DATES, MONTH = "holidays", "recurring dates", "day of the month"
WORKING_DAYS = "working days"
FILLED = ""  # The label of the flag that says whether a cell is filled in.
_MOST_LABELS = 24
_FURTHEST = 30.0  # Deviations.
_MONTH_HARMONICS = 6


class Feature(NamedTuple):
    """One number at each step.

    Attributes:
        source: The column that it comes from, or `HOLIDAYS`, `DATES`, `MONTH` or `WORKING_DAYS`.
        role: `known`, `static`, `past`, or `calendar` for one that follows from the stamps.
        kind: `number`, `flag`, `event` for a flag that is rarely on, or `wave`.
        label: A category, a holiday's name, or a date such as `12-24`.
        shift: Steps by which a column is delayed, or days after a holiday or a date; for a wave,
            its harmonic, negative for the cosine.
        dates: Days on which a holiday fell, between spaces. They identify it, as names change.
        low: With `high`, how far a scaled number is followed beyond its range in training.
        side: For a part of a flag's runs: its `first` or `last` `steps`, or those `after` or
            `before` it. If it `fades`, it falls in a line from 1 at the run's edge.
    """

    source: str
    role: str
    kind: str
    label: str | None = None
    shift: int = 0
    mean: float = 0.0
    scale: float = 1.0
    dates: str | None = None
    low: float = -_FURTHEST
    high: float = _FURTHEST
    side: str | None = None
    steps: int = 0
    fades: bool = False

    @property
    def leads(self) -> bool:
        """Whether it is a past column that acts later, and so is known some steps ahead."""
        return self.role == "past" and self.shift > 0

    @property
    def name(self) -> str:
        label = "" if self.label is None else f"={self.label}"
        part = f" {self.side} {self.steps}{' fading' * self.fades}" if self.side else ""
        return f"{self.source}{label}{f'{self.shift:+d}' if self.shift else ''}{part}"


def choose_features(panel: Panel, schema: Schema) -> tuple[Feature, ...]:
    """Those of the columns and holidays that were named, if they vary in these training rows."""
    features = list(_holiday_features(panel, schema.holidays)) if schema.holidays else []
    if schema.known and panel.step in ("D", "B") and np.median(panel.history) > 365:
        waves = [sign * k for k in range(1, _MONTH_HARMONICS + 1) for sign in (1, -1)]
        features += [Feature(MONTH, "calendar", "wave", shift=k) for k in waves]
    roles = [role for role in ("known", "static", "past") for _ in getattr(schema, role)]
    for row, (column, role) in enumerate(zip(schema.inputs, roles, strict=True)):
        assert panel.inputs is not None
        values = panel.inputs[row][np.isfinite(panel.inputs[row])].astype(float)
        if len(values) and values.min() < values.max():
            features += _column_features(values, column, role, panel.categories.get(column))
        if role != "static" and is_marked(panel, panel.inputs[row]):
            features.append(Feature(column, role, "flag", FILLED))
    return tuple(features)


def is_marked(panel: Panel, row: np.ndarray) -> bool:
    """Whether a blank in this input means "none", as where only the promotions are written in."""
    row = row[np.isfinite(panel.values)]
    filled = np.isfinite(row)
    if not filled.any() or filled.all():
        return False
    # A column that was begun late, or given up, has its blanks on one side.
    scattered = np.count_nonzero(np.diff(filled)) > len(panel) * 2 - 1
    return bool(np.nanmin(row) == np.nanmax(row) or (scattered and filled.mean() < 0.5))


def encode(
    panel: Panel, schema: Schema, features: tuple[Feature, ...], others: tuple[Feature, ...] = ()
) -> np.ndarray:
    """float32 `[features, cells]`, with NaN for a blank or for a category that is new.

    Args:
        others: More features of the fit, whose categories are not new.
    """
    encoded = np.empty((len(features), len(panel.values)), np.float32)
    places, labels = panel.places, {(f.source, f.label) for f in (*features, *others)}
    for row, feature in zip(encoded, features, strict=True):
        if feature.source in panel.unknown:
            row[:] = np.nan
            continue
        if feature.role == "calendar":
            row[:] = _from_stamps(panel, schema, feature)[places]
            continue
        assert panel.inputs is not None
        values = panel.inputs[schema.inputs.index(feature.source)]
        row[:] = _from_column(values, panel.categories.get(feature.source), feature, labels)
        if feature.shift:
            row[:] = lagged(panel, row, feature.shift)
        if feature.side:
            nearness = (1 - steps_from_edge(panel, row, feature.side) / feature.steps).clip(0)
            row[:] = np.where(np.isnan(row), np.nan, nearness if feature.fades else nearness > 0)
    return encoded


def _from_column(
    values: np.ndarray,
    labels: tuple[str, ...] | None,
    feature: Feature,
    seen: set[tuple[str, str | None]],
) -> np.ndarray:
    if feature.label == FILLED:
        return np.isfinite(values)
    if feature.label is None and labels is None:
        return np.clip((values - feature.mean) / feature.scale, feature.low, feature.high)
    by_code = [
        label == feature.label if (feature.source, label) in seen else np.nan
        for label in labels or ()
    ]
    codes = np.nan_to_num(values, nan=-1).astype(int) if labels else np.full(len(values), -1)
    return np.append(by_code, np.nan)[codes]


def _column_features(
    values: np.ndarray, column: str, role: str, labels: tuple[str, ...] | None
) -> list[Feature]:
    if labels is not None:
        counts = pd.Series(np.array(labels, object)[values.astype(int)]).value_counts(sort=False)
        commonest = counts.sort_index().nlargest(_MOST_LABELS).index
        return [Feature(column, role, "event", label) for label in commonest]
    low, high = float(values.min()), float(values.max())
    if ((values == low) | (values == high)).all():
        return [Feature(column, role, "flag", mean=low, scale=high - low, low=-1.0, high=2.0)]
    mean, scale = float(values.mean()), float(values.std())
    reach = (np.array([low, high]) + 2 * (high - low) * np.array([-1, 1]) - mean) / scale
    low, high = reach.clip(-_FURTHEST, _FURTHEST).tolist()
    return [Feature(column, role, "number", mean=mean, scale=scale, low=low, high=high)]


def _holiday_features(panel: Panel, place: str) -> Iterator[Feature]:
    """Each holiday that the training rows hold, and the days beside it."""
    holidays = holidays_around(place, panel.stamps)
    assert panel.step
    daily = panel.step == "B" or mean_length(panel.step) <= DAY
    stamps = panel.stamps[np.unique(panel.places[np.isfinite(panel.values)])]
    late = 6 * (mean_length(panel.step) == WEEK and ends_its_step(stamps[0], panel.step))
    wanted = [(name, shift) for name in holidays for shift in ((0, -1, 1) if daily else (0,))]
    for name, shift in wanted:
        kind = "flag" if name == ANY and not shift else "event"
        days = holidays[name]
        past = days[days <= np.datetime64(stamps.max().date())][-12:] if name != ANY else ()
        feature = Feature(
            HOLIDAYS, "calendar", kind, name, shift + late, dates=" ".join(map(str, past))
        )
        on = _on_holiday(stamps, panel.step, place, feature)
        if on.any() and not on.all():
            yield feature


def _on_holiday(stamps: pd.DatetimeIndex, step: str, place: str, feature: Feature) -> np.ndarray:
    name = name_of(place, tuple(feature.dates.split())) if feature.dates else str(feature.label)
    days = days_of(place, stamps, name)
    if feature.dates is None:  # Such a run learned with steps that all start at their stamps.
        span = "D" if step == "B" else f"{max(round(mean_length(step) / DAY), 1)}D"
        return falls_on(stamps, span, days, feature.shift)
    itself = feature.shift in ((0, 6) if mean_length(step) == WEEK else (0,))
    days = days if itself or name == ANY else first_days(days)
    return falls_on(stamps, step, days, feature.shift)


def _from_stamps(panel: Panel, schema: Schema, feature: Feature) -> np.ndarray:
    stamps = panel.stamps
    assert panel.step
    if feature.source == HOLIDAYS:
        return _on_holiday(stamps, panel.step, str(schema.holidays), feature)
    if feature.source == DATES:
        return falls_on(stamps, panel.step, days_named(str(feature.label), stamps), feature.shift)
    if feature.source == WORKING_DAYS:
        counts = working_days(stamps, panel.step, str(feature.label), schema.holidays)
        return (counts - feature.mean) / feature.scale
    angles = 2 * np.pi * feature.shift * np.asarray(stamps.day / stamps.days_in_month)
    return np.sin(angles) if feature.shift > 0 else np.cos(angles)
