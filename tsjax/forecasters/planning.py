"""From what the user asked for to a forecaster and its data. Every refusal comes from here."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tsjax.data.calendar import calendar_features
from tsjax.data.cycles import shared_features, suggest_calendar
from tsjax.data.panel import Panel
from tsjax.data.series import Series
from tsjax.data.text import listing
from tsjax.errors import TsjaxError
from tsjax.forecasters import sizes
from tsjax.forecasters.auto import members, search
from tsjax.forecasters.auto.member import cyclic_calendar
from tsjax.forecasters.contract import Plan, Request
from tsjax.forecasters.inputs import Inputs, Roles, assign_roles, fit_features, ignored
from tsjax.forecasters.parts import Needs, Parts, divide
from tsjax.forecasters.settings import check_sizes, converted, recipe_from
from tsjax.forecasters.setup import Setup, data_digest
from tsjax.forecasters.single import Choice, Single, wrapped
from tsjax.forecasters.starts import future_rows
from tsjax.models.registry import label
from tsjax.models.sizes import Sizes
from tsjax.models.spec import spec_of
from tsjax.training.recipe import Recipe
from tsjax.training.steps import choose

_KEPT_FROM_FORMAT_1 = ("data_digest", "season", "scaler", "schema", "lopsided", "signed")

_MOST_CHANNELS = 2000  # A window of more ids is unwieldy.


def plan(request: Request, series: Series, earlier: Setup | None = None) -> Plan:
    """Plan a fit. `earlier` is the setup of a run of format 1 to go on with, on its own terms."""
    return plan_roles(request, assign_roles(request, series), series, earlier)


def plan_roles(
    request: Request, roles: Roles, series: Series, earlier: Setup | None = None
) -> Plan:
    """The same for columns that have their roles. `series` gives only its name and protocol."""
    choose("preset", request.preset, dict.fromkeys(("fast", "paper")))
    if isinstance(request.model, str) and request.model.lower() == search.AUTO:
        return _plan_auto(request, roles, series)
    return _plan_single(request, roles, series, earlier)


def _plan_single(request: Request, roles: Roles, series: Series, earlier: Setup | None) -> Plan:
    choice = Choice.of(request)
    spec, core = spec_of(choice.given or choice.kind), spec_of(choice.kind)
    has_inputs = bool(roles.schema.inputs or roles.schema.holidays)
    ragged = not earlier and (bool(spec.reads) or has_inputs or not _side_by_side(roles.panel))
    lookback = _asked("lookback", request.lookback, choice.own.get("lookback"))
    built_for = None if choice.given is None else choice.given.horizon
    horizon = _asked("horizon", request.horizon, choice.own.get("horizon"), built_for)
    horizon = horizon or (
        earlier.horizon if earlier else _default_horizon(request, roles, series, ragged)
    )
    needs = Needs(horizon, lookback, ragged, core.learns, bool(spec.reads), request.refit)
    parts = divide(roles.panel, roles.targets, series, needs, as_it_is=earlier is not None)
    setup = _setup(request, roles, series, parts, horizon)
    if earlier:
        kept = {name: getattr(earlier, name) for name in _KEPT_FROM_FORMAT_1}
        setup = dataclasses.replace(setup, **kept)

    task = _task(setup, parts, needs, core.usual_lookback, roles.panel, series.benchmark)
    model, settings = choice.built(task, request.preset)
    inputs = Inputs()
    if has_inputs and (core.learns or "inputs" in spec.reads):
        inputs = fit_features(parts.training, roles.schema, setup.season, horizon, selective=False)
        settings["augment"] = False  # Adding windows up would part them from their inputs.
    elif has_inputs:
        unread = [*roles.schema.inputs, *["holidays"] * bool(roles.schema.holidays)]
        inputs = Inputs(notes=(f"{choice.name} reads no inputs, so it ignores {listing(unread)}.",))
    setup = dataclasses.replace(
        setup,
        name=label(model),
        lookback=task.lookback,
        calendar=_checked_calendar(roles.panel, settings.get("calendar", ())),
        recipe=recipe_from(settings),
        features=inputs.features,
    )
    notes = (*roles.notes, *inputs.notes)
    if ragged or not spec.mixes_channels:
        notes += _unused_channels(setup, choice.name)
    forecaster = Single(wrapped(model, setup, inputs.closed), request.optimizer)
    return Plan(forecaster, setup, parts.panel, parts.ends, notes)


def _plan_auto(request: Request, roles: Roles, series: Series) -> Plan:
    own, budget = search.checked_request(request)
    lookback = _asked("lookback", request.lookback, own.get("lookback"))
    horizon = _asked("horizon", request.horizon, own.get("horizon"))
    horizon = horizon or _default_horizon(request, roles, series, ragged=True)
    needs = Needs(horizon, lookback, ragged=True, learns=False, masks=True, refit=request.refit)
    parts = divide(roles.panel, roles.targets, series, needs)
    profile, inputs = parts.profile, Inputs()
    if not series.split or roles.schema.inputs or roles.schema.holidays:
        inputs = fit_features(parts.training, roles.schema, profile.season, horizon, selective=True)
    if not inputs.features and members.is_long(profile, horizon) and _side_by_side(roles.panel):
        parts = parts.side_by_side(horizon)

    setup = dataclasses.replace(
        _setup(request, roles, series, parts, horizon),
        name=search.AUTO,
        lookback=min(lookback or profile.longest, int(parts.panel.history.max())),
        calendar=shared_features(roles.panel, cyclic_calendar(profile)),
        recipe=recipe_from(own),
        budget=budget,
        features=inputs.features,
    )
    chosen = members.choose_members(profile, setup, inputs.closed, wide=roles.panel.ids is None)
    setup = dataclasses.replace(setup, lookback=members.lookback_of(chosen, setup))
    notes = (*roles.notes, *inputs.notes, *_unused_channels(setup, search.AUTO))
    notes += tuple(members.cautions(profile))
    return Plan(
        search.Auto(tuple(chosen), members.is_adaptive(profile, setup)),
        setup,
        parts.panel,
        parts.ends,
        notes,
    )


def _setup(request: Request, roles: Roles, series: Series, parts: Parts, horizon: int) -> Setup:
    """The setup as far as the request and the data decide it. The model decides the rest."""
    seed = converted("seed", request.seed, int)
    if not 0 <= seed < 2**32:
        raise TsjaxError(f"The seed must be from 0 to {2**32 - 1}, not {seed}.")
    return Setup(
        name="",
        dataset=series.name,
        data_digest=data_digest(roles.panel),
        columns=roles.panel.names,
        targets=roles.targets,
        step=series.step,
        season=parts.profile.season,
        split=parts.split,
        scaler=parts.scaler,
        lookback=0,
        horizon=horizon,
        calendar=(),
        preset=request.preset,
        recipe=Recipe(),
        seed=seed,
        refit=request.refit,
        own_optimizer=request.optimizer is not None,
        budget=None,
        schema=roles.schema,
        ragged=parts.ragged,
        own_ends=parts.own_ends,
        repairs=parts.repairs,
        lopsided=True,
        signed=tuple(itertools.compress(parts.panel.names, parts.panel.signed())),
    )


def _task(
    setup: Setup, parts: Parts, needs: Needs, usual: int, whole: Panel, benchmark: str | None
) -> Sizes:
    """The sizes that a model proposes its settings for. Its `usual` lookback shrinks to fit."""
    profile, horizon = parts.profile, setup.horizon
    wanted = sizes.PROTOCOLS.get(benchmark or "", [usual])[0]
    if setup.ragged:
        longest = int(parts.panel.history.max())
        fitting = sizes.panel_lookback(wanted, profile, horizon, needs.learns, longest)
    else:
        room = sizes.room_in(setup.split, horizon, not setup.refit, needs.learns)
        fitting = sizes.fitting_lookback(wanted, room, setup.season, needs.learns)
    lookback = needs.lookback or fitting
    return Sizes(
        rows=profile.values + lookback + horizon if setup.ragged else setup.split.train,
        channels=1 if setup.ragged else len(setup.columns),
        lookback=lookback,
        horizon=horizon,
        season=setup.season,
        calendar=shared_features(whole, suggest_calendar(profile.cycles)),
        benchmark=benchmark,
        period=profile.period,
        strength=profile.strength,
    )


def _default_horizon(request: Request, roles: Roles, series: Series, ragged: bool) -> int:
    """The rows that were left blank to be forecast, or else the usual horizon."""
    schema, rows = roles.schema, sizes.observed_rows(roles.panel, ragged)
    # Where no column has a role, blank last rows are only missing values.
    has_roles = request.targets is not None or schema.known or schema.holidays
    blank = future_rows(roles.panel, schema, roles.is_target) if has_roles else 0
    return blank or sizes.usual_horizon(int(np.median(rows)), series.benchmark)


def _unused_channels(setup: Setup, name: str) -> tuple[str, ...]:
    others = pd.Index(setup.columns).difference(setup.targets, sort=False)
    return (ignored(list(others), name),) if len(others) else ()


def _side_by_side(panel: Panel) -> bool:
    """Whether the series fill a grid on one clock, as the columns of a wide table do."""
    if panel.ids is None:
        return True
    if len(panel) > _MOST_CHANNELS:
        return False
    rows = sizes.observed_rows(panel, each=True)
    lasts = panel.stamp(rows - 1)
    return bool((lasts == lasts[0]).all() and np.ptp(rows) == 0)


def _asked(name: str, *given: int | None) -> int | None:
    """A size that can be given in several places, which must then agree."""
    distinct = {converted(name, value, int) for value in given if value is not None}
    if len(distinct) > 1:
        raise TsjaxError(f"The {name} is given as both {min(distinct)} and {max(distinct)}.")
    check_sizes(dict.fromkeys([name], *distinct))
    return distinct.pop() if distinct else None


def _checked_calendar(panel: Panel, names: Sequence[str]) -> tuple[str, ...]:
    if names:
        calendar_features(panel.stamps[:1], names)
        if differing := sorted(set(names) - set(shared_features(panel, names))):
            raise TsjaxError(
                f"The series end at different times, so they share no {differing[0]!r}. "
                "Leave it out of the calendar."
            )
    return tuple(names)
