"""Which inputs a fit has, and which of them it uses."""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import checked_totals, is_total, with_totals
from tsjax.data.names import among
from tsjax.data.panel import Panel
from tsjax.data.schema import Schema, choose_roles, filled_after_targets, names_of, with_inputs
from tsjax.data.seasonality import calendar_lengths
from tsjax.data.series import Series, panel_of
from tsjax.data.text import listing, quoted
from tsjax.errors import warn
from tsjax.features.encoding import DATES, MONTH, Feature, choose_features, encode
from tsjax.features.holidays import holidays_around
from tsjax.features.screening import closures, delays, evidence, some_series
from tsjax.forecasters.request import Request
from tsjax.io.side_tables import read_attributes, read_future, with_future
from tsjax.limits import check_horizon

_CLEAR = 3.0  # As a z-score.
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

    def with_totals(self) -> "Roles":
        """With the schema's totals as more targets."""
        panel = with_totals(self.panel, self.schema, self.is_target)
        return self._replace(panel=panel, targets=(*self.targets, *panel.totals))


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
    schema = dataclasses.replace(schema, totals=checked_totals(request.totals, whole))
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
        selective: Add the dates that stand out and the inputs' delays. Leave the inputs out if
            none shows an effect. If any does, all stay, and the models shrink the weak ones.
    """
    if training.totals:  # In a total, a flag is a share.
        training = training.take(np.flatnonzero(~is_total(training)))
    features, notes = choose_features(training, schema, dates=selective), []
    if not features and not schema.inputs:
        return Inputs()
    if dates := ", ".join(str(each.label) for each in features if each.source == DATES):
        notes.append(f"These dates stood out again and again, and are forecast apart: {dates}.")
    if constant := [name for name in schema.inputs if all(f.source != name for f in features)]:
        notes.append(
            f"The model ignores {listing(constant)}, which never changed in the training rows."
        )
    sample = some_series(training)
    encoded = dict(zip(features, encode(sample, schema, features), strict=True))
    matter = _have_an_effect(sample, encoded, season, horizon)
    if selective:
        features, said = _selected(sample, encoded, season, matter, len(training))
        notes += said
    return Inputs(features, _closures(sample, encoded, features), tuple(notes))


def _selected(
    sample: Panel, encoded: dict[Feature, np.ndarray], season: int, matter: bool, series: int
) -> tuple[tuple[Feature, ...], list[str]]:
    """The features for `auto`, and notes on the columns that are delayed or left out."""
    features, notes = tuple(encoded), []
    known = [each for each in features if each.role == "known"]
    found = delays(sample, np.array([encoded[each] for each in known]), season) if known else []
    late = [known[place]._replace(shift=lag) for place, lag in found]
    for source in dict.fromkeys(each.source for each in late):
        lags = ", ".join(dict.fromkeys(str(each.shift) for each in late if each.source == source))
        notes.append(f"{quoted(source)} also acts with a delay, in steps: {lags}.")
    shut = {features[place].source for place, _ in _closures(sample, encoded, features)}
    unclear = {f.source for f in features if f.role in ("known", "past") and not (matter or late)}
    few = {f.source for f in features if f.role == "static" and series < _SERIES_FOR_STATIC}
    for names, why in (
        (unclear - shut, "whose effect on the target, if any, cannot be told from chance"),
        (few, f"since it takes {_SERIES_FOR_STATIC} series to learn from a static input"),
    ):
        if names:
            notes.append(f"The model ignores {listing(sorted(names))}, {why}.")
    gone = (unclear - shut) | few
    if all(each.source in gone for each in known):
        gone.add(MONTH)
    kept = [each for each in (*features, *late) if each.source not in gone]
    return tuple(sorted(kept, key=lambda each: each.role == "past")), notes


def _have_an_effect(
    panel: Panel, encoded: dict[Feature, np.ndarray], season: int, horizon: int
) -> bool:
    """Whether any known or past column moves with the target. One that copies it is warned of."""
    scores = []
    for feature in (each for each in encoded if each.role in ("known", "past")):
        lags = range(2) if feature.role == "known" else range(1, horizon + 2)
        # A cycle that the calendar does not explain may be this very promotion's.
        own = feature.kind != "number" and season not in calendar_lengths(panel).values()
        score, correlation = evidence(panel, encoded[feature], 1 if own else season, lags)
        scores.append(score)
        if feature.kind == "number" and feature.role == "known" and correlation > _ALMOST_EXACT:
            warn(
                f"{quoted(feature.source)} predicts the target almost exactly, so it is probably "
                "not known in advance. If it is not, name it with --past."
            )
    # Many weak effects are evidence too. Noise scores about 0.7 on average.
    together = (np.sum(scores) - 0.7 * len(scores)) / np.sqrt(max(len(scores), 1))
    return bool(max(scores, default=0) > _CLEAR or together > _CLEAR)


def _closures(
    panel: Panel, encoded: dict[Feature, np.ndarray], features: tuple[Feature, ...]
) -> tuple[tuple[int, int], ...]:
    flags = {
        place: encoded[feature]
        for place, feature in enumerate(features)
        if feature.kind in ("flag", "event") and feature.role in ("known", "calendar")
        if feature in encoded
    }
    return closures(panel, flags)
