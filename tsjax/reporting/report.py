"""`report.html`: one page that needs no other file, and `forecast.png` beside it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import Totals
from tsjax.data.schema import with_inputs
from tsjax.data.series import Series, as_series, panel_of
from tsjax.data.text import counted, listing
from tsjax.evaluation.scores import evaluate
from tsjax.files import write_atomically
from tsjax.pipeline import forecast as forecasts
from tsjax.pipeline.fitted import Fitted
from tsjax.probabilistic.levels import Levels
from tsjax.probabilistic.result import Result
from tsjax.reporting.curves import error_by_step, learning_curves
from tsjax.reporting.explorer import explorer_data
from tsjax.reporting.inputs import Inputs
from tsjax.reporting.metrics import known_scorecard
from tsjax.reporting.page import write_page
from tsjax.reporting.plots import picture_of
from tsjax.reporting.scorecard import Scorecard
from tsjax.reporting.selection import Catalogue
from tsjax.reporting.settings import settings_of
from tsjax.reporting.standings import spelt
from tsjax.reporting.totals import by_level, mean_correlation
from tsjax.transforms.analogues import Like

_MOST_COLUMNS = 1000
# With more columns than fit on a screen, those that do worst come first.
_SCREENFUL = 15


def report(
    fitted: Fitted,
    series: Series,
    folder: str | os.PathLike[str],
    *,
    level: Levels = (80, 95),
    scores: dict[str, Any] | None = None,
    quantiles: Levels = None,
    future: Any = None,
    explain: bool = False,
    like: Like = None,
    totals: Totals = None,
) -> Path:
    """Write `report.html` and `forecast.png` into a folder, replacing earlier ones.

    The page shows the forecast after the end of `series`, a search for any series, the errors
    beside the baselines', the learning curves, how the data was read, and the settings.

    Args:
        fitted: From `fit` or `load`.
        series: The data to forecast.
        folder: Where to write.
        level: Percentages to give intervals for.
        scores: What `evaluate` gave for the test rows, to save scoring them again. A model fitted
            with `refit` has no test rows, and shows its validation scores from before the refit.
        quantiles: Probabilities to draw quantiles for.
        future: The known inputs' future, as for `forecast`. If neither this nor the series has
            it, the last steps that do have inputs are forecast, and the page says so.
        explain: Draw the parts of the forecast too.
        like: As for `forecast`.
        totals: As for `forecast`.

    Returns:
        The path of the page.
    """
    setup = fitted.setup
    seen, lacking = (series, []) if future is not None else _with_a_future(fitted, series)
    table, notes = None, []
    if seen is not None:
        options: dict[str, Any] = {"future": future, "explain": explain, "like": like}
        table = forecasts.forecast(
            fitted, seen, level=level, quantiles=quantiles, totals=totals, **options
        )
    if lacking:
        notes = [_no_future(fitted, lacking, forecast=seen is not None)]
    if scores is None and not setup.refit:
        scores = evaluate(fitted, series, level=level)
    card = (
        known_scorecard(fitted)
        if scores is None
        else Scorecard.of(setup.name, scores, "test", setup)
    )
    page = Path(folder).expanduser() / "report.html"
    inputs = None if seen is None or table is None else inputs_of(fitted, seen, future, table)
    write_report(fitted, series, table, card, page.with_name("forecast.png"), page, inputs, notes)
    return page


def inputs_of(fitted: Fitted, series: Series, future: Any, table: pd.DataFrame) -> Inputs | None:
    """The inputs that a forecast read, if any change with time."""
    schema = fitted.setup.schema
    if not (schema.known or schema.past or schema.holidays) or "sum_over" in table.attrs:
        return None
    panel = forecasts.to_forecast(fitted.setup, series, future, None, like=table.attrs.get("like"))
    return Inputs(panel, schema, fitted.input_worth or {})


def write_report(
    fitted: Fitted,
    series: Series,
    table: pd.DataFrame | None,
    card: Scorecard | None,
    picture: Path,
    page: Path,
    inputs: Inputs | None = None,
    warnings: Sequence[str] = (),
) -> None:
    """Draw a forecast's `table` to `picture`, and write the whole report to `page`."""
    png, explorer, board, notes, count, steps = None, None, None, list(fitted.notes), 0, 0
    if table is not None:
        errors = None if card is None else card.columns["mse"]
        shared = None if "sum_over" in table.attrs else mean_correlation(fitted.record)
        png = picture_of(series, table, errors=errors, inputs=inputs, correlation=shared).png()
        write_atomically(picture, png)
        levels = [float(name[3:]) for name in table if name.startswith("lo-")]
        notes += [*table.attrs.get("notes", ()), fitted.predictor.caveat(levels) or ""]
        count = table["unique_id"].nunique()
        steps = len(table) // count
        ratios = pd.Series() if card is None else card.columns["ratio"]
        catalogue = Catalogue(Result.of(table).panel_of_periods(panel_of(series)), table)
        explorer, board = explorer_data(catalogue, inputs, ratios), by_level(catalogue)
    long, targets = panel_of(series).ids is not None, fitted.setup.schema.targets
    suffix = f"/{targets[0]}" if long and len(targets) == 1 else ""  # The table has bare ids.
    write_page(
        page,
        "report",
        series,
        setup=fitted.setup,
        steps=steps,
        count=count,
        long=long,
        picture=png,
        explorer=explorer,
        by_level=None if board is None else spelt(board),
        errors=card and card.errors_on(panel_of(series)),
        warnings=warnings,
        notes=[note for note in dict.fromkeys(notes) if note],
        worth=fitted.input_worth,
        card=card,
        columns=_listed(card.columns, suffix) if card else None,
        worst_first=card is not None and len(card.columns) > _SCREENFUL,
        by_step=error_by_step(card) if card else None,
        learning=learning_curves(fitted.history, fitted.setup.recipe.loss),
        leaderboard=fitted.leaderboard,
        settings=settings_of(fitted),
    )


def _listed(columns: pd.DataFrame, suffix: str) -> dict[str, dict[Any, Any]]:
    if len(columns) > _SCREENFUL:
        columns = columns.sort_values(["ratio", "mse"], ascending=False, kind="stable")
    rows = columns.head(_MOST_COLUMNS).to_dict("index")
    return {name.removesuffix(suffix): row for name, row in rows.items()}


def _with_a_future(fitted: Fitted, series: Series) -> tuple[Series | None, list[str]]:
    """The series to forecast from, and the known columns that end with its targets.

    If there are any, the targets are blanked over the last horizon that has them. None if no such
    horizon has history before it.
    """
    setup, known = fitted.setup, fitted.setup.schema.known
    if not known:
        return series, []
    setup.check_step(series)
    whole = panel_of(series)
    places = setup.concerned(whole, series.name)
    panel = with_inputs(whole, setup.schema, places)
    assert panel.inputs is not None
    first, stop = panel.observed_span()
    ends = np.array(
        [panel.replace(values=row).observed_span()[1] for row in panel.inputs[: len(known)]]
    )
    lacking = [name for name, end in zip(known, ends, strict=True) if (end <= stop).all()]
    if not lacking:
        return series, []
    kept = whole.lengths.copy()
    kept[places] = np.maximum(np.minimum(stop, ends.min(0)) - setup.horizon, first + 1)
    if not (ends > kept[places]).any(1).all():
        return None, lacking
    hidden = whole.replace(values=np.where(whole.ages < kept[whole.owners], whole.values, np.nan))
    return as_series(hidden, len(series), name=series.name), lacking


def _no_future(fitted: Fitted, lacking: list[str], forecast: bool) -> str:
    shown = "there is no forecast"
    if forecast:
        shown = f"the picture shows the last {counted(fitted.horizon, 'step')} that have them"
        shown += ", which the model has learned from" * fitted.setup.refit
    return (
        f"The data has no future values of {listing(lacking)}, so {shown}. To forecast what comes "
        "next, add rows with a blank target, or give them with --future."
    )
