"""From what the user asked for to a forecaster and its data. Every refusal comes from here."""

import dataclasses
import itertools

import numpy as np
import pandas as pd

from tsjax.data.series import Series
from tsjax.data.splits import Split
from tsjax.data.text import listing
from tsjax.errors import TsjaxError, choose
from tsjax.forecasters import sizes
from tsjax.forecasters.kind import Draft, Plan, kind_of, untrained
from tsjax.forecasters.registry import KINDS, OPTIONAL
from tsjax.forecasters.request import Request
from tsjax.forecasters.settings import agreed_size, converted
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.splits import Needs, Splits, divide, fills_a_grid
from tsjax.models.spec import spec_of
from tsjax.pipeline.digest import data_digest
from tsjax.pipeline.history import future_rows
from tsjax.pipeline.roles import Inputs, Roles, assign_roles, fit_features, ignored


def plan(request: Request, series: Series) -> Plan:
    """Plan a fit."""
    return plan_roles(request, assign_roles(request, series), series)


def plan_roles(request: Request, roles: Roles, series: Series) -> Plan:
    """The same for columns that have their roles. `series` gives only its name and protocol."""
    choose("preset", request.preset, dict.fromkeys(("fast", "paper")))
    roles = roles.with_totals()
    kind = kind_of(request.model, KINDS)
    needs = _needs(request, kind, roles)
    request = _with_sizes(request, needs, roles, series)
    splits = divide(roles.panel, roles.targets, series, request, needs)
    inputs = _inputs(needs, roles, splits, series, request.steps)
    setup = _setup(request, needs, roles, series, splits, inputs)
    draft = Draft(request, needs, setup, splits, series, roles.panel, inputs.closed, KINDS)
    planned = KINDS[kind].plan(draft)

    notes = [*roles.notes, *inputs.notes]
    unused = pd.Index(setup.columns).difference(setup.targets, sort=False)
    if len(unused) and not (needs.by_row and spec_of(planned.model).mixes_channels):
        notes.append(ignored(list(unused), needs.name))
    return planned._replace(notes=(*notes, *planned.notes))


def _needs(request: Request, kind: str, roles: Roles) -> Needs:
    """What a kind of forecaster needs of this data. An argument that it cannot use is refused."""
    asks = KINDS[kind].needs
    needs = asks(request) if asks else untrained(request, kind)
    for argument, refusal in OPTIONAL.items():
        given = getattr(request, argument)
        is_given = given is not None if argument == "budget" else bool(given)
        if is_given and argument not in KINDS[kind].takes:
            raise TsjaxError(refusal)
    if request.refit and not isinstance(request.split, Split | None):
        raise TsjaxError("A refit learns from every row, so it takes no split. Leave one out.")
    by_row = needs.by_row and not _has_inputs(roles) and fills_a_grid(roles.panel)
    return needs._replace(by_row=by_row)


def _with_sizes(request: Request, needs: Needs, roles: Roles, series: Series) -> Request:
    """The horizon is by default the rows that were left blank to be forecast, or a usual one."""
    horizon = agreed_size("horizon", request.horizon, needs.settings.get("horizon"), needs.horizon)
    lookback = agreed_size("lookback", request.lookback, needs.settings.get("lookback"))
    # Where no column has a role, blank last rows are only missing values.
    has_roles = request.targets is not None or roles.schema.known or roles.schema.holidays
    if not horizon and has_roles:
        horizon = future_rows(roles.panel, roles.schema, roles.is_target)
    if not horizon:
        rows = sizes.observed_rows(roles.panel, each=not needs.by_row)
        horizon = sizes.usual_horizon(int(np.median(rows)), series.benchmark)
    return dataclasses.replace(request, lookback=lookback, horizon=horizon)


def _has_inputs(roles: Roles) -> bool:
    return bool(roles.schema.inputs or roles.schema.holidays)


def _inputs(needs: Needs, roles: Roles, splits: Splits, series: Series, horizon: int) -> Inputs:
    if needs.inputs in ("none", "raw"):
        unread = [*roles.schema.inputs] if needs.inputs == "none" else []
        unread += ["holidays"] if roles.schema.holidays else []
        note = f"{needs.name} reads no inputs, so it ignores {listing(unread)}."
        return Inputs(notes=(note,) if unread else ())
    selective = needs.inputs == "selected"
    # A selection also looks for dates that stand out, which a benchmark's protocol does not allow.
    if not _has_inputs(roles) and (series.split or not selective):
        return Inputs()
    return fit_features(splits.training, roles.schema, splits.profile.season, horizon, selective)


def _setup(
    request: Request, needs: Needs, roles: Roles, series: Series, splits: Splits, inputs: Inputs
) -> Setup:
    """The setup as far as the request and the data decide it. The forecaster decides the rest."""
    seed = converted("seed", request.seed, int)
    if not 0 <= seed < 2**32:
        raise TsjaxError(f"The seed must be from 0 to {2**32 - 1}, not {seed}.")
    panel, season = splits.panel, splits.profile.season
    return Setup(
        name=needs.name,
        dataset=series.name,
        data_digest=data_digest(roles.panel),
        columns=roles.panel.names,
        targets=roles.targets,
        step=series.step,
        season=season,
        split=splits.split,
        scaler=splits.scaler,
        lookback=min(request.lookback or max(4 * season, 96), int(panel.history.max())),
        horizon=request.steps,
        preset=request.preset,
        seed=seed,
        refit=request.refit,
        own_optimizer=request.optimizer is not None,
        schema=roles.schema,
        features=inputs.features,
        by_row=splits.by_row,
        own_ends=splits.own_ends,
        repairs=splits.repairs,
        signed=tuple(itertools.compress(panel.names, panel.signed())),
    )
