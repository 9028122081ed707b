"""The reports of a forecast, a backtest and a monitoring: each a page, with a picture beside it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tsjax.data.hierarchy import Totals
from tsjax.data.schema import with_inputs
from tsjax.data.series import Series, as_series, panel_of
from tsjax.data.text import counted, listing
from tsjax.evaluation.leaderboard import Standings
from tsjax.evaluation.monitoring.findings import Findings
from tsjax.evaluation.scores import evaluate
from tsjax.files import write_atomically
from tsjax.notes import Note
from tsjax.pipeline import forecast as forecasts
from tsjax.pipeline.fitted import Fitted
from tsjax.probabilistic.levels import Levels
from tsjax.probabilistic.result import Result
from tsjax.reporting.inputs import Inputs, inputs_of
from tsjax.reporting.metrics import known_scorecard
from tsjax.reporting.page import write_page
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
        result = Result.of(forecasts.forecast(fitted, seen, **options))
        inputs = inputs_of(fitted, seen, future, result)
    notes = [_no_future(fitted, lacking, forecast=seen is not None)] if lacking else []
    if scores is None and not setup.refit:
        scores = evaluate(fitted, series, level=level)
    card = Scorecard.of(setup.name, scores, "test", setup) if scores else known_scorecard(fitted)
    page = Path(folder).expanduser() / "report.html"
    subject = of_forecast(fitted, series, result, card, inputs, notes)
    write_report(subject, page, page.with_name("forecast.png"))
    return page


def write_report(subject: Subject, page: Path, picture: Path | None = None) -> None:
    """Write the page and, if there is a forecast, its picture."""
    png = None
    if picture is not None and subject.result is not None:
        from tsjax.reporting.pictures.plots import picture_of  # Matplotlib is slow to import.

        worst = subject.by_miss if "miss" in subject.figures else None
        png = picture_of(subject.catalogue, subject.models, worst, subject.inputs).png()
        write_atomically(picture, png)
    write_page(subject, page, png)


def of_forecast(
    fitted: Fitted,
    series: Series,
    result: Result | None,
    card: Scorecard | None,
    inputs: Inputs | None,
    notes: Sequence[str] = (),
) -> Subject:
    caveat = result and fitted.predictor.caveat(list(result.bands))
    notes, worth = [*notes, Note(caveat or "", warning=True)], fitted.input_worth or {}
    return Subject("forecast", series, result, card, notes, (), fitted, inputs, worth)


def of_backtest(series: Series, standings: Standings) -> Subject:
    """The page is about the best model, and draws the others beside it."""
    result, models = standings.result, list(dict.fromkeys([standings.leader, *standings.models]))
    tested = result.replace(rows=result.rows[result.rows["model"].isin(models)])
    worth = result.input_worth.get(standings.leader) or {}
    return Subject("backtest", series, tested, standings, models=models, input_worth=worth)


def of_monitoring(series: Series, findings: Findings) -> Subject:
    notes: list[str] = [*findings.alarms()]
    if findings.adjustments:
        notes.append(findings.adjustments)
    return Subject("monitor", series, findings.result, findings.standings, notes)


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


def _no_future(fitted: Fitted, lacking: list[str], forecast: bool) -> Note:
    shown = "there is no forecast"
    if forecast:
        shown = f"this page shows the last {counted(fitted.horizon, 'step')} that have them"
        shown += ", which the model has learned from" * fitted.setup.refit
    return Note(
        f"The data has no future values of {listing(lacking)}, so {shown}. To forecast what comes "
        "next, add rows with a blank target, or give them with --future.",
        warning=True,
    )
