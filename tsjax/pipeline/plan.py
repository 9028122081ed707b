"""From what the user asked for to a forecaster and its data. Every refusal comes from here."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.calendar import calendar_features
from tsjax.data.panel import Panel
from tsjax.data.seasonality import shared_features, suggest_calendar
from tsjax.data.series import Series
from tsjax.data.text import listing
from tsjax.errors import TsjaxError, choose
from tsjax.forecasters import pretrained, sizes
from tsjax.forecasters.auto import members, search
from tsjax.forecasters.auto.member import Member, cyclic_calendar
from tsjax.forecasters.choice import SIZES, Choice, wrapped
from tsjax.forecasters.custom import Own, is_own, name_of
from tsjax.forecasters.groups import readable
from tsjax.forecasters.neural.network import Neural
from tsjax.forecasters.request import Plan, Request
from tsjax.forecasters.settings import check_sizes, checked_settings, converted, recipe_from
from tsjax.forecasters.setup import Setup, data_digest
from tsjax.forecasters.splits import Needs, Parts, divide
from tsjax.models.pretrained.chronos2 import check_horizon
from tsjax.models.registry import label
from tsjax.models.sizes import Settings, Sizes
from tsjax.models.spec import spec_of
from tsjax.pipeline.forecast_start import future_rows
from tsjax.pipeline.roles import Inputs, Roles, assign_roles, fit_features, ignored
from tsjax.training.recipe import Recipe

_KEPT_FROM_FORMAT_1 = ("data_digest", "season", "scaler", "schema", "legacy", "signed")

_MOST_CHANNELS = 2000  # A window of more ids is unwieldy.


def plan(request: Request, series: Series, earlier: Setup | None = None) -> Plan:
    """Plan a fit. `earlier` is the setup of a run of format 1 to go on with, on its own terms."""
    return plan_roles(request, assign_roles(request, series), series, earlier)


def plan_roles(
    request: Request, roles: Roles, series: Series, earlier: Setup | None = None
) -> Plan:
    """The same for columns that have their roles. `series` gives only its name and protocol."""
    choose("preset", request.preset, dict.fromkeys(("fast", "paper")))
    roles = roles.with_totals()
    if isinstance(request.model, str) and request.model.lower() == search.AUTO:
        return _plan_auto(request, roles, series)
    if request.budget is not None:
        raise TsjaxError(
            "A budget is for the model `auto`. For others, change the setting `steps`."
        )
    if request.candidates:
        raise TsjaxError("Candidates join the model `auto`. Use that, or leave them out.")
    if request.pretrained:
        raise TsjaxError(
            "--pretrained adds chronos-2 to the model `auto`. Use that, or --model chronos-2 alone."
        )
    if pretrained.is_pretrained(request.model):
        return _plan_pretrained(request, roles, series)
    if is_own(request.model):
        return _plan_own(request, roles, series)
    return _plan_single(request, roles, series, earlier)


def named(models: Any) -> list[tuple[str | None, Any]]:
    """One model, several, or a mapping of names to them, each with its name if it has one."""
    if isinstance(models, Mapping):
        return [(str(name), model) for name, model in models.items()]
    several = isinstance(models, Iterable) and not isinstance(models, str)
    return [(None, model) for model in (models if several else [models]) if model is not None]


def _plan_own(request: Request, roles: Roles, series: Series) -> Plan:
    own = Own(name_of(request.model), request.model)
    setup, parts, lookback = _untrained(own.name, request, roles, series)
    lookback = min(lookback or max(4 * setup.season, 96), int(parts.panel.history.max()))
    notes = (*roles.notes, *_unused_channels(setup, own.name))
    notes += _unread(own.name, roles, columns=not own.reads_inputs)
    return Plan(own, dataclasses.replace(setup, lookback=lookback), parts.panel, parts.ends, notes)


def _plan_pretrained(request: Request, roles: Roles, series: Series) -> Plan:
    setup, parts, lookback = _untrained(pretrained.CHRONOS, request, roles, series)
    check_horizon(setup.horizon)
    inputs = fit_features(parts.training, roles.schema, setup.season, setup.horizon, False)
    setup = dataclasses.replace(setup, features=readable(inputs.features))
    forecaster = pretrained.alone(parts.panel, setup, lookback)
    lookback = min(forecaster.context, int(parts.panel.history.max()))
    notes = (*roles.notes, *inputs.notes, *_unused_channels(setup, setup.name))
    if static := roles.schema.static:
        notes += (f"{setup.name} reads no static inputs, so it ignores {listing(static)}.",)
    setup = dataclasses.replace(setup, lookback=lookback)
    return Plan(forecaster, setup, parts.panel, parts.ends, notes)


def _untrained(
    name: str, request: Request, roles: Roles, series: Series
) -> tuple[Setup, Parts, int | None]:
    """For a forecaster that tsjax does not train. The lookback is the user's, if they gave one."""
    if request.preset != "fast" or request.optimizer is not None:
        raise TsjaxError(f"tsjax does not train {name}: leave out the preset and the optimiser.")
    sizes = checked_settings(request.settings or {}, SIZES, name)
    lookback, horizon = ragged_sizes(request, sizes, roles, series)
    needs = Needs(horizon, lookback, True, learns=False, masks=True, refit=request.refit, raw=True)
    parts = divide(roles.panel, roles.targets, series, needs)
    setup = _setup(request, roles, series, parts, horizon)
    return dataclasses.replace(setup, name=name), parts, lookback


def ragged_sizes(request: Request, own: Settings, roles: Roles, series: Series) -> tuple[Any, int]:
    """The lookback, if one was given, and the horizon."""
    lookback = _asked("lookback", request.lookback, own.get("lookback"))
    horizon = _asked("horizon", request.horizon, own.get("horizon"))
    return lookback, horizon or _default_horizon(request, roles, series, ragged=True)


def _unread(name: str, roles: Roles, columns: bool = True) -> tuple[str, ...]:
    unread = [*roles.schema.inputs] if columns else []
    unread += ["holidays"] if roles.schema.holidays else []
    return (f"{name} reads no inputs, so it ignores {listing(unread)}.",) if unread else ()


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
        inputs = Inputs(notes=_unread(choice.name, roles))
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
    model = wrapped(model, setup, inputs.closed)
    recipe = None if spec.reads and not spec.learns else setup.recipe
    forecaster = Neural(setup.name, model, setup.lookback, recipe, request.optimizer)
    return Plan(forecaster, setup, parts.panel, parts.ends, notes)


def _plan_auto(request: Request, roles: Roles, series: Series) -> Plan:
    own, budget = search.checked_request(request)
    lookback, horizon = ragged_sizes(request, own, roles, series)
    needs = Needs(horizon, lookback, ragged=True, learns=False, masks=True, refit=request.refit)
    parts = divide(roles.panel, roles.targets, series, needs)
    profile, inputs = parts.profile, Inputs()
    if not series.split or roles.schema.inputs or roles.schema.holidays:
        inputs = fit_features(parts.training, roles.schema, profile.season, horizon, selective=True)
    candidates = named(request.candidates)
    wanted = request.pretrained or any(pretrained.is_pretrained(each) for _, each in candidates)
    candidates = [each for each in candidates if not pretrained.is_pretrained(each[1])]
    plain = not inputs.features and not candidates and not wanted
    if (
        plain
        and members.is_side_by_side(profile, horizon, request.refit)
        and _side_by_side(roles.panel)
    ):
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
    for name, model in candidates:
        member = _candidate(model, setup, parts, roles, inputs)
        if (name := name or member.name) in [each.name for each in chosen]:
            raise TsjaxError(
                f"auto already has a member named {name!r}. Leave it out or, in Python, give the "
                "candidates as a mapping of other names to them."
            )
        chosen.append(dataclasses.replace(member, name=name, share=1.0))
    notes = (*roles.notes, *inputs.notes, *_unused_channels(setup, search.AUTO))
    if wanted:
        forecaster, left_out = pretrained.rationed(parts.panel, setup, lookback)
        notes += left_out
        if forecaster:  # It is unlike all the others, so it starts with as much weight as they do.
            rows, share = min(forecaster.context, setup.lookback), sum(m.share for m in chosen)
            chosen.append(Member(pretrained.CHRONOS, forecaster, rows, share=share))
    setup = dataclasses.replace(setup, lookback=members.lookback_of(chosen, setup))
    notes += tuple(members.cautions(profile))
    return Plan(
        search.Auto(tuple(chosen), members.is_adaptive(profile, setup)),
        setup,
        parts.panel,
        parts.ends,
        notes,
    )


def _candidate(model: Any, setup: Setup, parts: Parts, roles: Roles, inputs: Inputs) -> Member:
    """A user's choice as a member of `auto`, with the settings that it would have alone."""
    if is_own(model):
        return Member(name_of(model), Own(name_of(model), model), min(setup.lookback, 96))
    choice = Choice.of(Request(model))
    core = spec_of(choice.kind)
    _asked("horizon", setup.horizon, None if choice.given is None else choice.given.horizon)
    needs = Needs(setup.horizon, None, True, core.learns, True, setup.refit)
    task = _task(setup, parts, needs, min(core.usual_lookback, setup.lookback), roles.panel, None)
    module, settings = choice.built(dataclasses.replace(task, calendar=setup.calendar), "fast")
    settings = (settings | {"augment": False}) if core.learns else {}
    own = dataclasses.replace(setup, lookback=task.lookback, recipe=recipe_from(settings))
    own = own if core.learns else dataclasses.replace(own, features=())
    return Member(label(module), wrapped(module, own, inputs.closed), task.lookback, settings)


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
