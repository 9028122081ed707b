"""`backtest`: forecasts from rolling cutoffs, each made only from what came before it."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from flax import linen as nn

from tsjax.data.schema import Names
from tsjax.data.series import Series, relabelled
from tsjax.data.text import counted
from tsjax.errors import TsjaxError
from tsjax.evaluation.cutoffs import Cutoff, choose_cutoffs, whole_number
from tsjax.evaluation.rolling import Outcome, Rolling
from tsjax.forecasters.auto.search import AUTO
from tsjax.forecasters.contract import Request
from tsjax.forecasters.inputs import Roles, assign_roles
from tsjax.probabilistic.levels import Floor, Levels, checked_limits, quantile_columns
from tsjax.runs.fit import check_series

_OWN_ENDS = (
    "Each series is cut near its own end, so a fit may have seen one series' values from later "
    "than another's cutoff."
)


def backtest(
    models: nn.Module | str | Sequence[nn.Module | str],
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
) -> pd.DataFrame:
    """Forecast from several cutoffs, as `fit(refit=True)` and `forecast` would have then.

    Args:
        models: A name or a module, or several.
        series: From `read` or `load_dataset`.
        horizon: Steps to forecast from each cutoff.
        windows: How many cutoffs. The last window ends with the data.
        stride: Steps from one cutoff to the next. By default the horizon.
        refit: Fit again every so many windows. With 0, networks train once, before the first.
            Local models and solved heads are brought up to date at every cutoff.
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

    Returns:
        `forecast`'s table with `cutoff`, the last stamp seen, and `y`, what happened; and `model`
        if there are several. `attrs["notes"]` says what was left out.

    >>> import tsjax
    >>> series = tsjax.load_dataset("sample").slice(0, 400)
    >>> table = tsjax.backtest("last-value", series, horizon=6, level=None, progress=False)
    >>> list(table), len(table)
    (['unique_id', 'ds', 'cutoff', 'y', 'forecast'], 90)
    """
    check_series(series)
    columns, limits = quantile_columns(level, quantiles), checked_limits(floor, cap)
    horizon = whole_number("horizon", horizon, 1)
    windows = whole_number("number of windows", windows, 1)
    stride = whole_number("stride", horizon if stride is None else stride, 1)
    refit = whole_number("number of windows between refits", refit, 0)
    shared = Request(
        "", lookback, horizon, settings=settings, targets=targets, seed=seed, refit=True,
        budget=budget, known=known, past=past, static=static, static_file=static_file,
        holidays=holidays,
    )  # fmt: skip
    roles = assign_roles(shared, series)
    cuts = choose_cutoffs(roles.panel, roles.is_target, horizon, windows, stride, cutoffs)
    notes = [_OWN_ENDS] * (cutoffs == "own-end") + _left_out(roles, cuts, horizon)

    # Another protocol's split and published recipes have no place here.
    series = relabelled(series, split=None, benchmark=None)
    runs = [Rolling(each, roles, series, progress) for each in _requests(models, shared)]
    plans = [run.plan(cuts[0]) for run in runs]  # Every refusal comes before any work.
    outcomes: dict[str, Outcome] = {}
    for run, plan in zip(runs, plans, strict=True):
        name = plan.setup.name
        name += f" ({len(outcomes) + 1})" if name in outcomes else ""
        outcomes[name] = run.through(cuts, plan, refit, columns, limits)
        notes += outcomes[name].notes

    tables = [outcome.table.assign(model=name) for name, outcome in outcomes.items()]
    keys = ["unique_id", "ds", "cutoff", *["model"] * (len(tables) > 1), "y"]
    table = pd.concat(tables, ignore_index=True)[[*keys, "forecast", *columns]]
    table.attrs.update(
        notes=list(dict.fromkeys(notes)),
        target=list(roles.schema.targets),
        models=list(outcomes),
        input_worth={name: outcome.input_worth for name, outcome in outcomes.items()},
        cutoffs=cutoffs,
    )
    return table


def _requests(models: Any, shared: Request) -> list[Request]:
    """One for each distinct model. Beside `auto`, the others leave the budget to it."""
    several = isinstance(models, Iterable) and not isinstance(models, str)
    listed = list(models) if several else [models]
    if not listed:
        raise TsjaxError("There is no model to backtest. Name one, such as auto.")
    listed = [model.lower() if isinstance(model, str) else model for model in listed]
    distinct = [model for place, model in enumerate(listed) if model not in listed[:place]]
    return [
        dataclasses.replace(
            shared, model=model, budget=None if AUTO in listed and model != AUTO else shared.budget
        )
        for model in distinct
    ]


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
