"""Which inputs a fit has, and which of them it uses."""

import dataclasses
import itertools
import numbers
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.future import with_future
from tsjax.data.hierarchy import checked_totals, is_total, with_totals
from tsjax.data.names import among
from tsjax.data.panel import Panel
from tsjax.data.schema import Schema, choose_roles, filled_after_targets, names_of, with_inputs
from tsjax.data.seasonality import calendar_lengths
from tsjax.data.series import Series, panel_of
from tsjax.data.text import listing, quoted
from tsjax.errors import warn
from tsjax.features.candidates import AROUND_HOLIDAYS, CANDIDATES, candidate_notes, with_accepted
from tsjax.features.encoding import MONTH, Feature, choose_features, encode
from tsjax.features.holidays import holidays_around
from tsjax.features.screening import closures, evidence, some_series
from tsjax.features.trials import Sample
from tsjax.forecasters.request import Request
from tsjax.io.side_tables import read_attributes, read_future
from tsjax.limits import check_horizon

_CLEAR = 3.0  # As a z-score.
_ALMOST_EXACT = 0.995
_SERIES_FOR_STATIC = 20
_LONGEST_CYCLE = 336  # A week of half hours.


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
        known = _filled_ahead(whole, schema, targets, future, request.horizon)
        schema = dataclasses.replace(schema, known=known)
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
    whole: Panel, schema: Schema, targets: np.ndarray, future: Panel | None, horizon: object
) -> tuple[str, ...]:
    """The columns without a role that have values on the steps to forecast."""
    steps = int(horizon) if isinstance(horizon, numbers.Integral) else 1
    filled = pd.unique(future.columns) if future else filled_after_targets(whole, targets, steps)
    free = set(whole.columns) - {*whole.columns[targets], *schema.static}
    return tuple(name for name in filled if name in free)


def ignored(columns: list[str], who: str) -> str:
    return f"{who} ignores {listing(columns)}. To use a column, name it with --known or --past."


def fit_features(
    training: Panel, schema: Schema, season: int, horizon: int, selective: bool
) -> Inputs:
    """Choose and scale the features on the training rows.

    Args:
        selective: Add the candidate features that are accepted. Leave the inputs out if none shows
            an effect. If any does, all stay, and the models shrink the weak ones.
    """
    if training.totals:  # In a total, a flag is a share.
        training = training.take(np.flatnonzero(~is_total(training)))
    named, panel = choose_features(training, schema), some_series(training)
    encoded = dict(zip(named, encode(panel, schema, named), strict=True))
    season = _cycle_to_remove(panel, season, named)
    matter = _have_an_effect(panel, encoded, season, horizon)
    closed = [(named[place], value) for place, value in _closures(panel, schema, named)]
    shut = np.any([encoded[flag] == value for flag, value in closed if flag.role == "known"], 0)
    trading = panel.replace(values=np.where(shut, np.nan, panel.values))
    sample = Sample(trading, schema, season, named)
    features = with_accepted(sample, (AROUND_HOLIDAYS, *CANDIDATES * selective))

    reasons = {"which never changed in the training rows": {*schema.inputs} - _sources(named)}
    if selective and not matter and not _sources(features[len(named) :], "known", "past"):
        unclear = _sources(named, "known", "past") - _sources([flag for flag, _ in closed])
        reasons["whose effect on the target, if any, cannot be told from chance"] = unclear
    if selective and len(training) < _SERIES_FOR_STATIC:
        why = f"since it takes {_SERIES_FOR_STATIC} series to learn from a static input"
        reasons[why] = _sources(named, "static")
    gone = set().union(*reasons.values())
    if _sources(named, "known") <= gone:
        gone.add(MONTH)
    # A window's past inputs come last, to be hidden together.
    kept = sorted((f for f in features if f.source not in gone), key=lambda f: f.role == "past")
    notes = [f"The model ignores {listing(sorted(n))}, {why}." for why, n in reasons.items() if n]
    rules = _closures(panel, schema, tuple(kept))
    return Inputs(tuple(kept), rules, (*candidate_notes(kept), *notes))


def _sources(features: Sequence[Feature], *roles: str) -> set[str]:
    return {feature.source for feature in features if feature.role in roles or not roles}


def _cycle_to_remove(panel: Panel, season: int, features: Sequence[Feature]) -> int:
    """The calendar's week or year, even if faint. Any other cycle may be a regular promotion's."""
    repeated = [rows for rows in calendar_lengths(panel).values() if rows <= _LONGEST_CYCLE]
    repeated = [rows for rows in repeated if 3 * rows < np.median(panel.history)]
    return max(repeated, default=season if all(f.kind == "number" for f in features) else 1)


def _have_an_effect(
    panel: Panel, encoded: dict[Feature, np.ndarray], season: int, horizon: int
) -> bool:
    """Whether any known or past column moves with the target. One that copies it is warned of."""
    scores = []
    for feature in (f for f in encoded if f.role in ("known", "past")):
        lags = range(2) if feature.role == "known" else range(1, horizon + 2)
        score, correlation = evidence(panel, encoded[feature], season, lags)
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
    panel: Panel, schema: Schema, features: tuple[Feature, ...]
) -> tuple[tuple[int, int], ...]:
    flags = {
        place: feature
        for place, feature in enumerate(features)
        if feature.kind in ("flag", "event") and not feature.side
        if feature.role == "calendar" or (feature.role == "known" and not feature.shift)
    }
    encoded = encode(panel, schema, tuple(flags.values()), features)
    return closures(panel, dict(zip(flags, encoded, strict=True)))
