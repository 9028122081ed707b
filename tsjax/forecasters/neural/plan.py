"""Planning a Flax module: its layout, its lookback, its settings and its wrappers."""

from collections.abc import Sequence
from dataclasses import replace

from tsjax.data.calendar import calendar_features
from tsjax.data.panel import Panel
from tsjax.data.profile import Profile
from tsjax.data.seasonality import shared_features, suggest_calendar
from tsjax.errors import TsjaxError
from tsjax.forecasters import sizes
from tsjax.forecasters.kind import Draft, Plan
from tsjax.forecasters.neural import fine_tuning
from tsjax.forecasters.neural.choice import Choice, wrapped
from tsjax.forecasters.neural.network import Neural
from tsjax.forecasters.request import Request
from tsjax.forecasters.settings import recipe_from
from tsjax.forecasters.splits import Needs
from tsjax.models.registry import label
from tsjax.models.sizes import Sizes
from tsjax.models.spec import spec_of


def needs(request: Request) -> Needs:
    choice = Choice.of(request)
    reads, learns = spec_of(choice.given or choice.kind).reads, spec_of(choice.kind).learns
    return Needs(
        choice.name,
        choice.own,
        horizon=None if choice.given is None else choice.given.horizon,
        by_row=not reads,
        learns=learns,
        masks=bool(reads),
        inputs="encoded" if learns or "inputs" in reads else "none",
    )


def plan(draft: Draft) -> Plan:
    request, setup, choice = draft.request, draft.setup, Choice.of(draft.request)
    spec, core = spec_of(choice.given or choice.kind), spec_of(choice.kind)
    benchmark = draft.series.benchmark
    wanted = sizes.PROTOCOLS.get(benchmark or "", [core.usual_lookback])[0]
    task = sizes_for(draft, request.lookback, wanted, core.learns)
    model, settings = choice.built(replace(task, benchmark=benchmark), request.preset)
    # A benchmark's protocol takes every value as it is.
    fills_gaps = core.learns and not (spec.reads or draft.series.split)
    if draft.needs.inputs == "encoded" and (setup.schema.inputs or setup.schema.holidays):
        settings["augment"] = False  # Adding windows up would part them from their inputs.
    setup = replace(
        setup,
        name=label(model),
        lookback=task.lookback,
        calendar=_checked_calendar(draft.whole, settings.get("calendar", ())),
        recipe=recipe_from(settings),
        gap_season=setup.season if fills_gaps else 1,
    )
    start, notes = None, []
    if request.init is None:
        model = wrapped(model, setup, draft.closed)
    else:
        setup = fine_tuning.with_its_inputs(setup, request.init)
        model = wrapped(model, setup, ())
        start = fine_tuning.first_weights(model, setup, request.init)
        notes = fine_tuning.overlap_notes(draft, request.init)
    recipe = None if spec.reads and not spec.learns else setup.recipe
    neural = Neural(setup.name, model, setup, setup.lookback, recipe, request.optimizer)
    return draft.plan(replace(neural, start=start), *notes)


def sizes_for(draft: Draft, lookback: int | None, wanted: int, learns: bool) -> Sizes:
    """What a module proposes its settings for. Without a `lookback`, `wanted` shrinks to fit."""
    setup, profile, horizon = draft.setup, draft.splits.profile, draft.setup.horizon
    if setup.by_row:
        room = sizes.room_in(setup.split, horizon, not setup.refit, learns)
        lookback = lookback or _whole_lookback(wanted, room, setup.season, learns)
        rows, channels = setup.split.train, len(setup.columns)
    else:
        longest = int(draft.splits.panel.history.max())
        lookback = lookback or _ragged_lookback(wanted, profile, horizon, learns, longest)
        rows, channels = profile.values + lookback + horizon, 1
    return Sizes(
        rows=rows,
        channels=channels,
        lookback=lookback,
        horizon=horizon,
        season=setup.season,
        calendar=shared_features(draft.whole, suggest_calendar(profile.cycles)),
        period=profile.period,
        strength=profile.strength,
    )


def _whole_lookback(wanted: int, room: int, season: int, learns: bool) -> int:
    """Half the room stays for windows to learn from, unless a season would then not fit."""
    lookback = max(min(wanted, room // 2 if learns else room), sizes.LEAST_LOOKBACK)
    return max(lookback, min(season, room)) if not learns or lookback < wanted else lookback


def _ragged_lookback(wanted: int, profile: Profile, horizon: int, learns: bool, rows: int) -> int:
    """The same where windows may begin before their series, of which the longest has `rows`."""
    if not learns:  # A local model reads as much as it is given.
        return max(min(max(wanted, 4 * profile.period), rows), 1)
    useful = max(profile.typical // 2, 2 * profile.season, horizon)
    return max(min(wanted, useful, rows), sizes.LEAST_LOOKBACK)


def _checked_calendar(panel: Panel, names: Sequence[str]) -> tuple[str, ...]:
    if names:
        calendar_features(panel.stamps[:1], names)
        if differing := sorted(set(names) - set(shared_features(panel, names))):
            raise TsjaxError(
                f"The series end at different times, so they share no {differing[0]!r}. "
                "Leave it out of the calendar."
            )
    return tuple(names)
