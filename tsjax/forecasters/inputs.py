"""Which inputs a fit has, and which of them it uses."""

import dataclasses
import itertools
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.effects import closures, evidence, recurring_dates, some_series
from tsjax.data.features import DATES, HOLIDAYS, MONTH, Feature, choose_features, encode
from tsjax.data.holidays import holidays_around
from tsjax.data.names import among
from tsjax.data.panel import Panel
from tsjax.data.schema import Schema, choose_roles, filled_after_targets, names_of, with_inputs
from tsjax.data.series import Series, panel_of
from tsjax.data.text import listing, quoted
from tsjax.errors import TsjaxWarning
from tsjax.forecasters.contract import Request
from tsjax.io.side_tables import read_attributes, read_future, with_future
from tsjax.limits import check_horizon

_CLEAR, _LIKELY = 3.0, 2.2  # As z-scores.
_ALMOST_EXACT = 0.995
_SERIES_FOR_STATIC = 20


class Roles(NamedTuple):
    """The series to fit, each with its inputs, and the names of those that are targets."""

    panel: Panel
    schema: Schema
    targets: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def is_target(self) -> np.ndarray:
        return among(self.panel.names, self.targets)


class Inputs(NamedTuple):
    """The features that a model gets, the rules by which they shut a series, and notes."""

    features: tuple[Feature, ...] = ()
    closed: tuple[tuple[int, int], ...] = ()
    notes: tuple[str, ...] = ()


def assign_roles(request: Request, series: Series) -> Roles:
    whole, notes = panel_of(series), []
    table = request.static_file
    attributes = None if table is None else read_attributes(table, whole)
    names = (request.targets, request.known, request.past, request.static)
    schema, targets = choose_roles(whole, series.name, *names, attributes, request.holidays)
    check_horizon(request.horizon, int(targets.sum()))
    future = None
    if request.future is not None:
        future = panel_of(read_future(request.future, series, schema.known))
    if request.targets is not None and not (schema.known or schema.past):
        schema = dataclasses.replace(schema, known=_filled_ahead(whole, schema, targets, future))
        if schema.known:
            notes.append(
                f"{listing(schema.known)} taken as known in advance, being filled in the rows to "
                "forecast."
            )

    # Other columns stay as channels, for models that mix them, where they share the targets' rows.
    others = ~targets & ~among(whole.columns, schema.inputs)
    alone = bool(schema.inputs or schema.holidays or (schema.targets and whole.ids is not None))
    if alone and others.any():
        notes.append(ignored(list(pd.unique(whole.columns[others])), "The model"))
    panel = with_inputs(whole, schema, np.flatnonzero(targets if alone else targets | others))
    if future is not None:
        panel = with_future(panel, schema, future)
    if schema.holidays:
        holidays_around(schema.holidays, panel.stamps)
    chosen, asked = tuple(itertools.compress(whole.names, targets)), names_of(request.targets)
    return Roles(panel, schema, asked if set(asked) == set(chosen) else chosen, tuple(notes))


def _filled_ahead(
    whole: Panel, schema: Schema, targets: np.ndarray, future: Panel | None
) -> tuple[str, ...]:
    """The columns without a role that have values on the steps to forecast."""
    filled = filled_after_targets(whole, targets) if future is None else pd.unique(future.columns)
    free = set(whole.columns) - {*whole.columns[targets], *schema.static}
    return tuple(name for name in filled if name in free)


def ignored(columns: list[str], who: str) -> str:
    return f"{who} ignores {listing(columns)}. To use a column, name it with --known or --past."


def fit_features(
    training: Panel, schema: Schema, season: int, horizon: int, selective: bool
) -> Inputs:
    """Choose and scale the features on the training rows.

    Args:
        selective: Add the dates that stand out, and drop the columns that show no effect.
    """
    dates = recurring_dates(training) if selective and not schema.holidays else ()
    features, notes = choose_features(training, schema, dates), []
    if not features and not schema.inputs:
        return Inputs()
    if dates:
        listed = ", ".join(dates)
        notes.append(f"These dates stood out in earlier years, and are forecast apart: {listed}.")
    sample = some_series(training)
    encoded = dict(zip(features, encode(sample, schema, features), strict=True))
    useful = _with_an_effect(sample, encoded, season, horizon)
    if selective:
        useful |= {features[place].source for place, _ in _closures(sample, encoded, features)}
        useful |= {*schema.static} if len(training) >= _SERIES_FOR_STATIC else set()
        useful |= {HOLIDAYS, DATES, MONTH} if useful & {*schema.known} else {HOLIDAYS, DATES}
        features = tuple(feature for feature in features if feature.source in useful)
    if unused := [name for name in schema.inputs if all(f.source != name for f in features)]:
        why = (
            "showed no effect on the target" if selective else "never changed in the training rows"
        )
        notes.append(f"The model ignores {listing(unused)}, which {why}.")
    return Inputs(features, _closures(sample, encoded, features), tuple(notes))


def _with_an_effect(
    panel: Panel, encoded: dict[Feature, np.ndarray], season: int, horizon: int
) -> set[str]:
    """The known and past columns that move with the target. One that copies it is warned of."""
    scores: dict[str, float] = {}
    for feature in (each for each in encoded if each.role in ("known", "past")):
        lags = range(2) if feature.role == "known" else range(1, horizon + 2)
        score, correlation = evidence(panel, encoded[feature], season, lags)
        scores[feature.source] = max(score, scores.get(feature.source, 0))
        if feature.kind == "number" and feature.role == "known" and correlation > _ALMOST_EXACT:
            warnings.warn(
                f"{quoted(feature.source)} predicts the target almost exactly, so it is probably "
                "not known in advance. If it is not, name it with --past.",
                TsjaxWarning,
                stacklevel=7,
            )
    # The first input changes which members there are. A further, doubtful one costs little.
    least = _LIKELY if max(scores.values(), default=0) > _CLEAR else _CLEAR
    return {source for source, score in scores.items() if score > least}


def _closures(
    panel: Panel, encoded: dict[Feature, np.ndarray], features: tuple[Feature, ...]
) -> tuple[tuple[int, int], ...]:
    flags = {
        place: encoded[feature]
        for place, feature in enumerate(features)
        if feature.kind in ("flag", "event") and feature.role in ("known", "calendar")
    }
    return closures(panel, flags)
