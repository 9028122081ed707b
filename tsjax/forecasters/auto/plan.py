"""Planning `auto`: its own members for the data, and the user's beside them."""

from dataclasses import replace
from typing import Any

from tsjax.data.seasonality import shared_features
from tsjax.errors import TsjaxError
from tsjax.forecasters import pretrained
from tsjax.forecasters.auto.candidates import LONG_SERIES, LONG_SERIES_WHEN, PANELS, chosen
from tsjax.forecasters.auto.facts import Facts, learnable_calendar
from tsjax.forecasters.auto.member import EVERY_INPUT, Member, lookback_of
from tsjax.forecasters.auto.search import Auto
from tsjax.forecasters.kind import Draft, Plan, kind_of, named
from tsjax.forecasters.neural.choice import Choice, wrapped
from tsjax.forecasters.neural.plan import sizes_for
from tsjax.forecasters.request import Request
from tsjax.forecasters.settings import (
    RECIPE_KINDS,
    SIZES,
    agreed_size,
    checked_settings,
    converted,
    recipe_from,
)
from tsjax.forecasters.splits import Needs, fills_a_grid
from tsjax.limits import check_horizon_for_auto
from tsjax.models.registry import label
from tsjax.models.spec import spec_of
from tsjax.models.wrappers.with_inputs import Closures

_NAME, _DEFAULT_BUDGET = "auto", 3.0
_SETTINGS = SIZES | {name: RECIPE_KINDS[name] for name in ("precision", "feed")}
_UNDER_TWO_YEARS = "There are under two years of data, too few to tell a yearly season from chance."


def accepts(model: Any) -> bool:
    return isinstance(model, str) and model.lower() == _NAME


def needs(request: Request) -> Needs:
    if request.preset != "fast" or request.optimizer is not None:
        raise TsjaxError("auto chooses its own recipes: leave out the preset and the optimiser.")
    if (budget := _budget(request)) <= 0:
        raise TsjaxError(f"The budget must be above 0 minutes, not {budget}.")
    settings = checked_settings(request.settings, _SETTINGS, _NAME)
    return Needs(_NAME, settings, inputs="selected")


def plan(draft: Draft) -> Plan:
    request, setup, profile = draft.request, draft.setup, draft.splits.profile
    asked = named(request.candidates)
    candidates = [(name, model) for name, model in asked if not pretrained.is_pretrained(model)]
    with_chronos = request.pretrained or len(candidates) < len(asked)
    check_horizon_for_auto(setup.horizon)
    facts = Facts(profile, setup, draft.whole.ids is None, _budget(request))
    point = not (candidates or with_chronos) and all(map(facts.meets, LONG_SERIES_WHEN))
    point = point and fills_a_grid(draft.whole)
    splits = draft.splits.lined_up(setup.horizon) if point else draft.splits
    setup = replace(
        setup,
        split=splits.split,
        by_row=point,
        gap_season=setup.season if point else 1,
        own_ends=splits.own_ends,
        lookback=min(request.lookback or profile.longest, int(splits.panel.history.max())),
        calendar=shared_features(draft.whole, learnable_calendar(profile)),
        recipe=recipe_from(draft.needs.settings),
        budget=facts.budget,
        cold_start=setup.repairs and not point,
    )
    draft, facts = replace(draft, setup=setup, splits=splits), replace(facts, setup=setup)
    team = chosen(LONG_SERIES if point else PANELS, facts)
    notes: list[str] = []
    if draft.closed:
        team = [replace(member, model=Closures(member.model, draft.closed)) for member in team]
    for name, model in candidates:
        member = _candidate(model, draft)
        if (name := name or member.name) in [other.name for other in team]:
            raise TsjaxError(
                f"auto already has a member named {name!r}. Leave it out or, in Python, give the "
                "candidates as a mapping of other names to them."
            )
        team.append(replace(member, name=name, share=1.0))
    if with_chronos:
        chronos, most, notes = pretrained.rationed(draft, facts.budget)
        if chronos:  # It is unlike all the others, so it starts with as much weight as they do.
            rows, share = min(chronos.context, setup.lookback), sum(m.share for m in team)
            member = Member(pretrained.CHRONOS, chronos, rows, reads=("known", "past"))
            team.append(replace(member, share=share, most_held_out=most))
    if 1 < (year := profile.calendar.get("year", 0)) <= 53 and profile.longest < 2 * year:
        notes.append(_UNDER_TWO_YEARS)
    setup = replace(setup, lookback=lookback_of(team, setup, point))
    # Among zeros, a narrow band says nothing of how sure a member is.
    auto = Auto(tuple(team), setup, point, adaptive=not point and facts.meets("not intermittent"))
    return draft.plan(auto, *notes, most_held_out=min(member.most_held_out for member in team))


def _budget(request: Request) -> float:
    return converted("budget", _DEFAULT_BUDGET if request.budget is None else request.budget, float)


def _candidate(model: Any, draft: Draft) -> Member:
    """A user's choice as a member, with the settings that it would have alone."""
    setup, kind = draft.setup, kind_of(model, draft.kinds)
    if kind not in ("network", "ensemble"):
        alone = replace(
            draft, request=replace(draft.request, model=model), setup=replace(setup, name=kind)
        )
        planned = draft.kinds[kind].plan(alone)
        name, lookback = planned.setup.name, min(setup.lookback, 96)
        reads = EVERY_INPUT if hasattr(model, "fit") else ()
        return Member(
            name, planned.forecaster, lookback, reads=reads, most_held_out=planned.most_held_out
        )
    # A module shares the other members' table, and so their calendar and their inputs.
    choice = Choice.of(Request(model))
    core = spec_of(choice.kind)
    agreed_size("horizon", setup.horizon, None if choice.given is None else choice.given.horizon)
    task = sizes_for(draft, None, min(core.usual_lookback, setup.lookback), core.learns)
    module, settings = choice.built(replace(task, calendar=setup.calendar), "fast")
    settings = (settings | {"augment": False}) if core.learns else {}
    own = replace(setup, lookback=task.lookback, recipe=recipe_from(settings))
    own = own if core.learns else replace(own, features=())
    member = Member(label(module), wrapped(module, own, draft.closed), task.lookback, settings)
    return replace(member, reads=EVERY_INPUT if core.learns else ())
