"""`backtest`: forecasts from rolling cutoffs, each made only from what came before it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from tsjax.data.hierarchy import Totals
from tsjax.data.schema import Names
from tsjax.data.series import Series, relabelled
from tsjax.data.text import counted
from tsjax.errors import TsjaxError
from tsjax.evaluation.cutoffs import Cutoff, choose_cutoffs, whole_number
from tsjax.evaluation.rolling import Outcome, Rolling
from tsjax.forecasters.kind import named
from tsjax.forecasters.registry import meant_for_others
from tsjax.forecasters.request import Request
from tsjax.pipeline.options import Options
from tsjax.pipeline.roles import Roles, assign_roles
from tsjax.pipeline.sums import Sums
from tsjax.probabilistic.levels import Floor, Levels, quantile_columns

_OWN_ENDS = (
    "Each series is cut near its own end, so a fit may have seen one series' values from later "
    "than another's cutoff."
)


def backtest(
    models: Any,
    series: Series,
    *,
    horizon: int,
    windows: int = 3,
    stride: int | None = None,
    refit: int = 0,
    cutoffs: str = "date",
    level: Levels = (80, 95),
    quantiles: Levels = None,
    lookback: int | None = None,
    settings: Mapping[str, Any] | None = None,
    targets: Names = None,
    known: Names = None,
    past: Names = None,
    static: Names = None,
    static_file: Any = None,
    holidays: str | None = None,
    floor: Floor = "auto",
    cap: float | None = None,
    seed: int = 0,
    budget: float | None = None,
    progress: bool = True,
    candidates: Any = None,
    pretrained: bool = False,
    keep_ids: bool = False,
    totals: Totals = None,
    sum_over: int | str | None = None,
) -> pd.DataFrame:
    """Forecast from several cutoffs, as `fit(refit=True)` and `forecast` would have then.

    Args:
        models: Anything that `fit` takes, or several, or a mapping of names to them. In a mapping,
            a pair `(model, settings)` gives a model settings of its own.
        series: From `read` or `load_dataset`.
        horizon: Steps to forecast from each cutoff.
        windows: How many cutoffs. The last window ends with the data.
        stride: Steps from one cutoff to the next. By default the horizon.
        refit: Fit again every so many windows. With 0, networks train once, before the first.
            At every other cutoff the model is brought up to date, as by `update`.
        cutoffs: `date` cuts all series at the same dates. `own-end` counts back from each series'
            last value, as the forecasting competitions do.
        level: Percentages to give intervals for, or None.
        quantiles: Probabilities to give quantiles for.
        lookback: Rows that a forecast reads. By default each model's usual one, shrunk to fit.
        settings: Changes to the recipe and to the models' fields, as for `fit`.
        targets: The columns to forecast. By default all that have no other role.
        known: Columns whose future is known. Each forecast reads their real values.
        past: Columns that help, but are known only once they have happened.
        static: Columns that are constant within an id, or columns of `static_file`.
        static_file: A file or table with a row of attributes for each id.
        holidays: A country or region, such as `US` or `DE-BY`, whose holidays become inputs.
        floor: The least value to forecast, as for `forecast`.
        cap: The greatest value to forecast.
        seed: The same seed gives the same result on the same devices.
        budget: For `auto`, about how many minutes two CPU cores may take for one fit.
        progress: Report on standard error.
        candidates: More models for `auto` to weigh, as for `fit`.
        pretrained: Add Chronos-2 to `auto`, as for `fit`.
        keep_ids: Add a long table's own id columns, with their own types.
        totals: Levels to add up to, as for `forecast`.
        sum_over: Score the sums of these periods, as for `forecast`.

    Returns:
        `forecast`'s table with `cutoff`, the last stamp seen, and `y`, what happened; and `model`
        if there are several. `attrs["notes"]` says what was left out.

    >>> import tsjax
    >>> series = tsjax.load_dataset("sample").slice(0, 400)
    >>> table = tsjax.backtest("last-value", series, horizon=6, level=None, progress=False)
    >>> list(table), len(table)
    (['unique_id', 'ds', 'cutoff', 'y', 'forecast'], 90)
    """
    columns, options = quantile_columns(level, quantiles), Options().updated(floor, cap)
    horizon = whole_number("horizon", horizon, 1)
    windows = whole_number("number of windows", windows, 1)
    stride = whole_number("stride", horizon if stride is None else stride, 1)
    refit = whole_number("number of windows between refits", refit, 0)
    shared = Request(
        "", lookback, horizon, settings=settings, targets=targets, seed=seed, refit=True,
        budget=budget, known=known, past=past, static=static, static_file=static_file,
        holidays=holidays, candidates=candidates, pretrained=pretrained, totals=totals,
    )  # fmt: skip
    roles = assign_roles(shared, series)
    cuts = choose_cutoffs(roles.panel, roles.is_target, horizon, windows, stride, cutoffs)
    sums = Sums.checked(roles.panel, horizon, totals, sum_over)
    if sums.totals and cutoffs == "own-end":
        raise TsjaxError("Totals need all series cut at one date. Leave out --cutoffs own-end.")
    for cutoff in cuts:
        sums.check_periods(roles.panel, cutoff.rows, horizon)
    notes = [_OWN_ENDS] * (cutoffs == "own-end") + _left_out(roles, cuts, horizon)

    # Another protocol's split and published recipes have no place here.
    series = relabelled(series, split=None, benchmark=None)
    names, requests = zip(*_requests(models, shared), strict=True)
    runs = [
        Rolling(request, roles, series, progress, sums, columns, options) for request in requests
    ]
    plans = [run.plan(cuts[0]) for run in runs]  # Every refusal comes before any work.
    outcomes: dict[str, Outcome] = {}
    for given, run, plan in zip(names, runs, plans, strict=True):
        name = given or plan.setup.name
        name += f" ({len(outcomes) + 1})" if name in outcomes else ""
        outcomes[name] = run.through(cuts, plan, refit)
        notes += outcomes[name].notes

    tables = [outcome.table.assign(model=name) for name, outcome in outcomes.items()]
    keys = ["unique_id", "ds", "cutoff", *["model"] * (len(tables) > 1), "y"]
    table = pd.concat(tables, ignore_index=True)[[*keys, "forecast", *columns]]
    result = sums.result(table, roles.panel, horizon, keep_ids, notes)
    worth = {name: outcome.input_worth for name, outcome in outcomes.items()}
    return result.replace(
        targets=roles.schema.targets, models=tuple(outcomes), input_worth=worth, cutoffs=cutoffs
    ).to_table()


def _requests(models: Any, shared: Request) -> list[tuple[str | None, Request]]:
    """One for each distinct model. An argument that only some take goes to those alone."""
    listed = [(name, m.lower() if isinstance(m, str) else m) for name, m in named(models)]
    if not listed:
        raise TsjaxError("There is no model to backtest. Name one, such as auto.")
    requests = []
    for place, (name, model) in enumerate(listed):
        model, own = model if isinstance(model, tuple) and len(model) == 2 else (model, {})
        settings = {**(shared.settings or {}), **own}
        if listed[place] not in listed[:place]:
            requests.append((name, replace(shared, model=model, settings=settings)))
    every = [request.model for _, request in requests]
    unset: list[Any] = [dict.fromkeys(meant_for_others(model, every)) for model in every]
    return [(name, replace(r, **none)) for (name, r), none in zip(requests, unset, strict=True)]


def _left_out(roles: Roles, cuts: list[Cutoff], horizon: int) -> list[str]:
    """A note on the series that some cutoff cannot score, or a refusal if none can."""
    panel, targets = roles.panel, roles.is_target
    new = ended = 0
    for cutoff in cuts:
        begun = cutoff.has_history(panel)
        new += int((targets & ~begun).sum())
        ended += int((targets & begun & ~cutoff.has_truth(panel, horizon)).sum())
    pairs = int(targets.sum()) * len(cuts)
    if new + ended == pairs:
        raise TsjaxError(
            "No series has both history before a cutoff and values after it. Use a shorter "
            "horizon, or --cutoffs own-end."
        )
    if not new + ended:
        return []
    return [
        f"Of {counted(pairs, 'pair')} of a series and a cutoff, {new:,} had no history and "
        f"{ended:,} no values to score against. They are left out."
    ]
