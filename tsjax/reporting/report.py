"""`report`: the page and the picture of a fitted model's forecast."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from tsjax.data.hierarchy import Totals
from tsjax.data.schema import with_inputs
from tsjax.data.series import Series, as_series, panel_of
from tsjax.data.text import counted, listing
from tsjax.evaluation.scores import evaluate
from tsjax.notes import Note
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.forecast import forecast
from tsjax.probabilistic.levels import Levels
from tsjax.probabilistic.result import Result
from tsjax.reporting.inputs import inputs_of
from tsjax.reporting.metrics import known_scorecard
from tsjax.reporting.page import write_report
from tsjax.reporting.scorecard import Scorecard
from tsjax.reporting.subject import Subject
from tsjax.transforms.analogues import Like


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

    The page says what is forecast after the end of `series`, how far to trust it and what to check.
    Its reader can search for any series. The data and the model's settings come last.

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
    result, inputs = None, None
    if seen is not None:
        options: dict[str, Any] = {"future": future, "explain": explain, "like": like}
        options |= {"level": level, "quantiles": quantiles, "totals": totals}
        result = Result.of(forecast(fitted, seen, **options))
        inputs = inputs_of(fitted, seen, future, result)
    notes = [_no_future(fitted, lacking, seen is not None)] if lacking else []
    if scores is None and not setup.refit:
        scores = evaluate(fitted, series, level=level)
    card = Scorecard.of(setup.name, scores) if scores else known_scorecard(fitted)
    page = Path(folder).expanduser() / "report.html"
    subject = Subject.of_forecast(fitted, series, result, card, inputs, notes)
    write_report(subject, page, page.with_name("forecast.png"))
    return page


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


def _no_future(fitted: Fitted, lacking: list[str], has_forecast: bool) -> Note:
    shown = "there is no forecast"
    if has_forecast:
        shown = f"this page shows the last {counted(fitted.horizon, 'step')} that have them"
        shown += ", which the model has learned from" * fitted.setup.refit
    return Note(
        f"The data has no future values of {listing(lacking)}, so {shown}. To forecast what comes "
        "next, add rows with a blank target, or give them with --future.",
        warning=True,
    )
