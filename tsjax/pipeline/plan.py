"""From what the user asked for to a forecaster and its data. Every refusal comes from here."""

import itertools

import numpy as np
import pandas as pd

from tsjax.data.series import Series
from tsjax.data.text import listing
from tsjax.errors import TsjaxError, choose
from tsjax.forecasters import sizes
from tsjax.forecasters.kind import Draft, Plan, kind_of, untrained
from tsjax.forecasters.registry import KINDS
from tsjax.forecasters.request import Request
from tsjax.forecasters.settings import agreed_size, converted
from tsjax.forecasters.setup import Setup, data_digest
from tsjax.forecasters.splits import Needs, Splits, divide, fills_a_grid
from tsjax.models.spec import spec_of
from tsjax.pipeline.forecast_start import future_rows
from tsjax.pipeline.roles import Inputs, Roles, assign_roles, fit_features, ignored

# The arguments that a forecaster must ask for in `Needs.takes`, and what any other says to them.
_REFUSALS = {
    "budget": "A budget is for the model `auto`. For others, change the setting `steps`.",
    "candidates": "Candidates join the model `auto`. Use that, or leave them out.",
    "pretrained": (
        "--pretrained adds chronos-2 to the model `auto`. Use that, or --model chronos-2 alone."
    ),
}


def plan(request: Request, series: Series) -> Plan:
    """Plan a fit."""
    return plan_roles(request, assign_roles(request, series), series)


def plan_roles(request: Request, roles: Roles, series: Series) -> Plan:
    """The same for columns that have their roles. `series` gives only its name and protocol."""
    choose("preset", request.preset, dict.fromkeys(("fast", "paper")))
    roles = roles.with_totals()
    needs = needs_of(request, roles, series)
    splits = divide(roles.panel, roles.targets, series, needs)
    inputs = _inputs(needs, roles, splits, series)
    setup = _setup(request, needs, roles, series, splits, inputs)
    draft = Draft(
        request, needs, setup, splits, roles.panel, inputs.closed, series.benchmark, KINDS
    )
    planned = KINDS[kind_of(request.model, KINDS)].plan(draft)

    notes = [*roles.notes, *inputs.notes]
    unused = pd.Index(setup.columns).difference(setup.targets, sort=False)
    if len(unused) and (needs.ragged or not spec_of(planned.model).mixes_channels):
        notes.append(ignored(list(unused), needs.name))
    return planned._replace(notes=(*notes, *planned.notes), raw=roles.panel)


def needs_of(request: Request, roles: Roles, series: Series) -> Needs:
    """What the request's forecaster needs of this data, with its horizon settled."""
    name = kind_of(request.model, KINDS)
    asks = KINDS[name].needs
    needs = asks(request) if asks else untrained(request, name)
    for argument, refusal in _REFUSALS.items():
        given = getattr(request, argument)
        if (given or (argument == "budget" and given is not None)) and argument not in needs.takes:
            raise TsjaxError(refusal)
    if request.split is not None and request.refit:
        raise TsjaxError("A refit learns from every row, so it takes no split. Leave one out.")
    ragged = needs.ragged or _has_inputs(roles) or not fills_a_grid(roles.panel)
    horizon = agreed_size(
        "horizon", request.horizon, needs.settings.get("horizon"), needs.horizon or None
    )
    return needs._replace(
        lookback=agreed_size("lookback", request.lookback, needs.settings.get("lookback")),
        horizon=horizon or _default_horizon(request, roles, series, ragged),
        ragged=ragged,
        refit=request.refit,
        split=request.split,
    )


def _has_inputs(roles: Roles) -> bool:
    return bool(roles.schema.inputs or roles.schema.holidays)


def _inputs(needs: Needs, roles: Roles, splits: Splits, series: Series) -> Inputs:
    if needs.inputs in ("none", "raw"):
        unread = [*roles.schema.inputs] if needs.inputs == "none" else []
        unread += ["holidays"] if roles.schema.holidays else []
        note = f"{needs.name} reads no inputs, so it ignores {listing(unread)}."
        return Inputs(notes=(note,) if unread else ())
    selective = needs.inputs == "selected"
    # A selection also looks for dates that stand out, which a benchmark's protocol does not allow.
    if not _has_inputs(roles) and (series.split or not selective):
        return Inputs()
    return fit_features(
        splits.training, roles.schema, splits.profile.season, needs.horizon, selective
    )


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
        lookback=min(needs.lookback or max(4 * season, 96), int(panel.history.max())),
        horizon=needs.horizon,
        preset=request.preset,
        seed=seed,
        refit=request.refit,
        own_optimizer=request.optimizer is not None,
        schema=roles.schema,
        features=inputs.features,
        ragged=needs.ragged,
        own_ends=splits.own_ends,
        repairs=splits.repairs,
        gap_season=season if needs.learns and not (needs.masks or series.split) else 1,
        signed=tuple(itertools.compress(panel.names, panel.signed())),
    )


def _default_horizon(request: Request, roles: Roles, series: Series, ragged: bool) -> int:
    """The rows that were left blank to be forecast, or else the usual horizon."""
    schema, rows = roles.schema, sizes.observed_rows(roles.panel, ragged)
    # Where no column has a role, blank last rows are only missing values.
    has_roles = request.targets is not None or schema.known or schema.holidays
    blank = future_rows(roles.panel, schema, roles.is_target) if has_roles else 0
    return blank or sizes.usual_horizon(int(np.median(rows)), series.benchmark)
