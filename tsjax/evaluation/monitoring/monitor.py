"""`monitor`: forecasts beside the values that came, with anomalies, scores and a verdict."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import is_total
from tsjax.data.origins import Origins, origins_at
from tsjax.data.series import Series, panel_of
from tsjax.data.text import listing, quoted, spelt_stamp
from tsjax.errors import TsjaxError
from tsjax.evaluation.history import History
from tsjax.evaluation.monitoring.anomalies import USUAL_LEVEL, check_rows, rows_of_a_shift
from tsjax.evaluation.monitoring.earlier_forecast import matched, read_forecast
from tsjax.evaluation.monitoring.findings import NEWEST, Findings
from tsjax.evaluation.monitoring.pruning import lightened
from tsjax.evaluation.scores import panel_to_score
from tsjax.notes import Note, in_order
from tsjax.pipeline.fitted import Fitted
from tsjax.probabilistic.levels import checked_levels, quantile_columns
from tsjax.probabilistic.naive import Naive
from tsjax.probabilistic.result import Result
from tsjax.probabilistic.scoring import side_of

_LEVEL = 99.0


def monitor(
    source: Any,
    series: Series,
    *,
    level: float | None = None,
    target: str | None = None,
    last: int | None = None,
    sum_over: int | str | None = None,
) -> pd.DataFrame:
    """Compare forecasts with the values that have come since, and flag those outside their band.

    Args:
        source: A fitted model, which forecasts each row that is newer than it, one step ahead.
            Or an earlier result of `forecast`, or the file that it was written to.
        series: The data, with its earlier rows and the new ones.
        level: The band, in percent. By default 99 for a model, and a table's widest.
        target: The column that a table of bare ids forecasts. By default the one nearest to it.
        last: Report only so many of each series' newest rows.
        sum_over: The period of a forecast of sums, if its file does not say: a number of steps,
            `week`, `month`, `quarter` or `year`.

    Returns:
        `unique_id`, `ds`, `y`, `forecast`, the bands, and `anomaly`: -1 below the band, 1 above
        it, and otherwise 0. Its `attrs` hold the `scores`, the `worst` series, the lasting
        `shifts`, `notes`, and `stale`: the reason to fit again, or None. An adjusted forecast
        keeps its `baseline`, and its `scores` have `baseline_mae` beside `mae`.

    >>> import tsjax
    >>> series = tsjax.load_dataset("sample")
    >>> fitted = tsjax.fit("seasonal-naive", series.slice(0, 900), horizon=24, refit=True)
    >>> list(tsjax.monitor(fitted, series.slice(0, 1000)))
    ['unique_id', 'ds', 'y', 'forecast', 'lo-99', 'hi-99', 'anomaly']
    """
    return findings_of(source, series, level, target, last, sum_over).to_table()


def findings_of(
    source: Any,
    series: Series,
    level: float | None,
    target: str | None,
    last: int | None,
    sum_over: int | str | None,
) -> Findings:
    if len(checked_levels(level)) > 1:
        raise TsjaxError(f"Anomalies are judged by one band. Give one level, not {level}.")
    if last is not None and last < 1:
        raise TsjaxError(f"--last is a number of rows, at least 1, not {last}.")
    level = next(iter(checked_levels(level)), None)
    if not isinstance(source, Fitted):
        data = panel_of(series)
        history = matched(read_forecast(source, data), data, series.name, target, sum_over)
        return _of_table(history, level, last)
    if sum_over is not None:
        raise TsjaxError("A run is monitored one step ahead. --sum-over is for --forecast.")
    return _of_model(source, series, level or _LEVEL, target, last)


def _of_model(
    fitted: Fitted, series: Series, level: float, target: str | None, last: int | None
) -> Findings:
    setup, chain, ticks = fitted.setup, fitted.predictor, fitted.memory["stamp"]
    panel = panel_to_score(fitted, series)
    places, every = setup.places(panel), np.arange(len(panel))
    known = origins_at(panel, every, np.where(places < 0, ticks.max(), ticks[places])).rows
    if last is not None:  # Older rows are history, but for those that the verdicts rest on.
        needed = last + max(NEWEST, 2 * setup.season) + rows_of_a_shift(panel.step)
        known = np.where(places < 0, known, np.maximum(known, panel.observed_span()[1] - needed))
    wanted = setup.is_target(panel) & ((panel.columns == target) | (target is None))
    if not wanted.any():
        raise TsjaxError(f"The run forecasts {listing(setup.targets)}, not {quoted(target)}.")
    newer = wanted[panel.owners] & (panel.ages >= known[panel.owners]) & np.isfinite(panel.values)
    if not newer.any():
        raise TsjaxError(
            f"{quoted(series.name)} has no rows that are newer than the run: its last value is at "
            f"{spelt_stamp(panel.newest())}. Add the rows that have come since."
        )
    begun = panel.observed_span()[0] < known
    if not (newer & begun[panel.owners]).any():
        raise TsjaxError(
            f"{quoted(series.name)} has only rows that are newer than the run, and a forecast "
            "reads the rows before it. Give the earlier rows with the new ones."
        )
    by_id = panel.ids is not None and len(setup.schema.targets) == 1
    ids, sent = np.asarray(panel.ids if by_id else panel.names, object), panel.total(newer) > 0
    notes, own = [chain.caveat([level]) or ""], wanted & ~is_total(panel)
    if len(late := ids[own & ~begun & sent]):
        text = f"{listing(late, 3)} began after the run. Fit again to monitor them."
        notes.append(Note(text, late))
    # One that had already ended is no news.
    if len(silent := ids[own & begun & ~sent & (ticks[places] == ticks.max())]):
        notes.append(Note(f"{listing(silent, 3)} sent no value after the run.", silent, True))

    cells = np.flatnonzero(newer & begun[panel.owners])
    calibrated, left_out = lightened(chain.calibrated, len(cells))
    if left_out:
        notes.append(
            f"For speed, these {len(cells):,} values were forecast without {listing(left_out)}. "
            "On held-out rows, the other members were about as good one step ahead."
        )
    origins = Origins(panel.owners[cells], panel.ages[cells])
    checked = check_rows(chain.replace(calibrated=calibrated), panel, origins, level)
    rows = pd.DataFrame(
        {
            "unique_id": pd.Index(ids, dtype=str)[origins.series],
            "ds": panel.stamps[panel.places[cells]],
            "y": panel.values[cells],
            "forecast": checked.forecast,
            **dict(zip(quantile_columns(level), checked.band.T, strict=True)),
            "anomaly": checked.anomaly,
        }
    )
    told = tuple(in_order(filter(None, notes)))
    result = Result(rows, told, setup.schema.targets, setup.schema.totals)
    naive = Naive.before(panel, origins, 1, setup.season)
    history = History(result, naive, origins, np.ones(len(rows), int))
    # A shift is known only once it has lasted, and by then its first row may not be shown.
    age = panel.observed_span()[1][origins.series] - origins.rows
    shifts = rows[["unique_id", "ds"]].assign(ds=rows["ds"].astype(str), by=checked.shift)
    shifts = shifts[age < (last or np.inf) + rows_of_a_shift(panel.step)].dropna()
    usual = (USUAL_LEVEL, checked.unusual != 0)
    return Findings(history, level, usual, last, tuple(shifts.to_dict("records")))


def _of_table(history: History, level: float | None, last: int | None) -> Findings:
    result, bands = history.result, history.result.bands
    if level is not None and level not in bands:
        own = " and ".join(f"{band:g}" for band in bands) or "none"
        raise TsjaxError(
            f"The forecast has no {level:g}% band: its levels are {own}. Leave out --level, or "
            "forecast with that level."
        )

    def side(level: float | None) -> np.ndarray:
        if level is None:
            return np.zeros(len(result.rows), int)
        low, high = map(result.values, bands[level])
        return side_of(low, high, result.values("y"))

    level, usual = level or max(bands, default=None), min(bands, default=None)
    notes = [*result.notes, *["The forecast has no bands, so no value is flagged."] * (not bands)]
    result = result.replace(rows=result.rows.assign(anomaly=side(level)), notes=tuple(notes))
    return Findings(replace(history, result=result), level, (usual, side(usual) != 0), last)
