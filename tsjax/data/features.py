"""Inputs as the numbers that a model reads: scaled columns, categories, holidays and dates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.holidays import ANY, falls_on, holidays_around
from tsjax.data.panel import Panel
from tsjax.data.schema import Schema
from tsjax.data.steps import DAY, mean_length

HOLIDAYS, DATES, MONTH = "holidays", "recurring dates", "day of the month"
_MOST_LABELS = 24
_MONTH_HARMONICS = 6


class Feature(NamedTuple):
    """One number at each step.

    Attributes:
        source: The column that it comes from, or `HOLIDAYS`, `DATES` or `MONTH`.
        role: `known`, `static`, `past`, or `calendar` for one that follows from the stamps.
        kind: `number`, `flag`, `event` for a flag that is rarely on, or `wave`.
        label: A category, a holiday's name, or a date such as `12-24`.
        shift: Days after the holiday; for a wave, its harmonic, negative for the cosine.
    """

    source: str
    role: str
    kind: str
    label: str | None = None
    shift: int = 0
    mean: float = 0.0
    scale: float = 1.0

    @property
    def name(self) -> str:
        label = "" if self.label is None else f"={self.label}"
        return f"{self.source}{label}{f'{self.shift:+d}' if self.shift else ''}"


def choose_features(
    panel: Panel, schema: Schema, dates: tuple[str, ...] = ()
) -> tuple[Feature, ...]:
    """Features fitted to a panel of training rows. Those that never vary there are left out."""
    found = [Feature(DATES, "calendar", "event", date) for date in dates]
    if schema.holidays:
        found += _holiday_features(panel, schema.holidays)
    if schema.known and panel.step in ("D", "B") and np.median(panel.history) > 365:
        waves = [sign * k for k in range(1, _MONTH_HARMONICS + 1) for sign in (1, -1)]
        found += [Feature(MONTH, "calendar", "wave", shift=k) for k in waves]
    roles = [role for role in ("known", "static", "past") for _ in getattr(schema, role)]
    for row, (column, role) in enumerate(zip(schema.inputs, roles, strict=True)):
        assert panel.inputs is not None
        values = panel.inputs[row][np.isfinite(panel.inputs[row])].astype(float)
        if len(values) and values.min() < values.max():
            found += _column_features(values, column, role, panel.categories.get(column))
    return tuple(found)


def encode(panel: Panel, schema: Schema, features: tuple[Feature, ...]) -> np.ndarray:
    """float32 `[features, cells]`, with NaN for a blank or for a category that is new."""
    encoded = np.empty((len(features), len(panel.values)), np.float32)
    places = panel.places
    for row, feature in zip(encoded, features, strict=True):
        if feature.source in panel.unknown:
            row[:] = np.nan
            continue
        if feature.role == "calendar":
            row[:] = _from_stamps(panel, schema, feature)[places]
            continue
        assert panel.inputs is not None
        values = panel.inputs[schema.inputs.index(feature.source)]
        if feature.label is None and feature.source not in panel.categories:
            row[:] = np.clip((values - feature.mean) / feature.scale, -30, 30)
            continue
        labels = panel.categories.get(feature.source, ())
        seen = {each.label for each in features if each.source == feature.source}
        by_code = [label == feature.label if label in seen else np.nan for label in labels]
        codes = np.nan_to_num(values, nan=-1).astype(int) if labels else np.full(len(values), -1)
        row[:] = np.append(by_code, np.nan)[codes]
    return encoded


def _column_features(
    values: np.ndarray, column: str, role: str, labels: tuple[str, ...] | None
) -> list[Feature]:
    if labels is not None:
        counts = pd.Series(np.array(labels, object)[values.astype(int)]).value_counts(sort=False)
        commonest = counts.sort_index().nlargest(_MOST_LABELS).index
        return [Feature(column, role, "event", label) for label in commonest]
    low, high = float(values.min()), float(values.max())
    if ((values == low) | (values == high)).all():
        return [Feature(column, role, "flag", mean=low, scale=high - low)]
    return [Feature(column, role, "number", mean=float(values.mean()), scale=float(values.std()))]


def _holiday_features(panel: Panel, place: str) -> Iterator[Feature]:
    """Each holiday that the training rows hold, with the day before and after it."""
    holidays = holidays_around(place, panel.stamps)
    assert panel.step
    daily = panel.step == "B" or mean_length(panel.step) <= DAY
    stamps = panel.stamps[np.unique(panel.places[np.isfinite(panel.values)])]
    for name, days in holidays.items():
        for shift in (0, -1, 1) if daily else (0,):
            on = falls_on(stamps, panel.step, days, shift)
            if on.any() and not on.all():
                yield Feature(
                    HOLIDAYS,
                    "calendar",
                    "flag" if name == ANY and not shift else "event",
                    name,
                    shift,
                )


def _from_stamps(panel: Panel, schema: Schema, feature: Feature) -> np.ndarray:
    stamps = panel.stamps
    if feature.source == HOLIDAYS:
        assert schema.holidays and panel.step and feature.label
        days = holidays_around(schema.holidays, stamps).get(feature.label, np.array([], "M8[D]"))
        return falls_on(stamps, panel.step, days, feature.shift)
    if feature.source == DATES:
        return np.asarray(
            stamps.month * 100 + stamps.day == int(str(feature.label).replace("-", ""))
        )
    angles = 2 * np.pi * feature.shift * np.asarray(stamps.day / stamps.days_in_month)
    return np.sin(angles) if feature.shift > 0 else np.cos(angles)
