"""`monitor`: forecasts beside the values that came, with anomalies, scores and a verdict."""

from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import is_total
from tsjax.data.origins import origins_at
from tsjax.data.seasonality import find_cycles, season_length
from tsjax.data.series import Series, panel_of
from tsjax.data.text import counted, listing, quoted, spelt_stamp
from tsjax.errors import TsjaxError
from tsjax.evaluation.history import History
from tsjax.evaluation.monitoring.anomalies import (
    USUAL_LEVEL,
    Checked,
    check_rows,
    rows_of_a_shift,
    side_of,
)
from tsjax.evaluation.monitoring.earlier_forecast import matched, read_forecast, with_its_totals
from tsjax.evaluation.monitoring.pruning import lightened
from tsjax.forecasters.neural.channel_sharing import forecastable
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.update import history_of, last_ticks, seen_by
from tsjax.probabilistic.levels import checked_levels

_LEVEL = 99.0
_WORST_SERIES = 100
# A model is judged on each series' newest values: this many, or two seasons.
_NEWEST, _LEAST_TO_JUDGE = 50, 20


def monitor(
    source: Any,
    series: Series,
    *,
    level: float | None = None,
    target: str | None = None,
    last: int | None = None,
) -> pd.DataFrame:
    """Compare forecasts with the values that have come since, and flag those outside their band.

    Args:
        source: A fitted model, which forecasts each row that is newer than it, one step ahead.
            Or an earlier result of `forecast`, or the file that it was written to.
        series: The data, with its earlier rows and the new ones.
        level: The band, in percent. By default 99 for a model, and a table's widest.
        target: The column that a table of bare ids forecasts. By default the one nearest to it.
        last: Report only so many of each series' newest rows.

    Returns:
        `unique_id`, `ds`, `y`, `forecast`, the bands, and `anomaly`: -1 below the band, 1 above
        it, and otherwise 0. Its `attrs` hold the `scores`, the `worst` series, the lasting
        `shifts`, `notes`, and `stale`: the reason to fit again, or None.

    >>> import tsjax
    >>> series = tsjax.load_dataset("sample")
    >>> fitted = tsjax.fit("seasonal-naive", series.slice(0, 900), horizon=24, refit=True)
    >>> list(tsjax.monitor(fitted, series.slice(0, 1000)))
    ['unique_id', 'ds', 'y', 'forecast', 'lo-99', 'hi-99', 'anomaly']
    """
    if len(checked_levels(level)) > 1:
        raise TsjaxError(f"Anomalies are judged by one band. Give one level, not {level}.")
    if last is not None and last < 1:
        raise TsjaxError(f"--last is a number of rows, at least 1, not {last}.")
    level = next(iter(checked_levels(level)), None)
    if isinstance(source, Fitted):
        return _of_model(source, series, level or _LEVEL, target, last)
    return _of_table(read_forecast(source), series, level, target, last)


def _of_model(
    fitted: Fitted, series: Series, level: float, target: str | None, last: int | None
) -> pd.DataFrame:
    setup = fitted.setup
    panel = forecastable(fitted, history_of(fitted, series), series.name)
    places, every = setup.places(panel), np.arange(len(panel))
    ticks = last_ticks(fitted)
    known = origins_at(panel, every, np.where(places < 0, ticks.max(), ticks[places])).rows
    if last is not None:  # Older rows are history, but for those that the verdicts rest on.
        needed = last + max(_NEWEST, 2 * setup.season) + rows_of_a_shift(panel.step)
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
    notes = [fitted.predictor.caveat([level]) or ""]
    if (late := wanted & ~begun & (panel.total(newer) > 0)).any():
        names = listing(np.array(panel.names, object)[late], 3)
        notes.append(f"{names} began after the run. Fit again to monitor them.")

    # The run's own rows are repaired as they were for its forecast, without the new ones.
    old, values = seen_by(setup, panel.head(np.maximum(known, 1))), panel.values.copy()
    values[panel.offsets[old.owners] + old.ages] = old.values
    cells = np.flatnonzero(newer & begun[panel.owners])
    predictor, left_out = lightened(fitted.predictor, len(cells))
    if left_out:
        notes.append(
            f"For speed, these {len(cells):,} values were forecast without {listing(left_out)}. "
            "On held-out rows, the other members were about as good one step ahead."
        )
    checked = check_rows(predictor, panel.replace(values=values), cells, level)
    by_id = panel.ids is not None and len(setup.schema.targets) == 1
    ids = np.asarray(panel.ids if by_id else panel.names, object)
    table = pd.DataFrame({"unique_id": pd.Index(ids, dtype=str)[panel.owners[cells]]})
    table[[f"lo-{level:g}", f"hi-{level:g}"]] = checked.band
    history = History(panel, cells - 1, np.ones(len(cells), int), setup.season)
    return _result(table, checked, history, (level, USUAL_LEVEL), last, notes)


def _of_table(
    table: pd.DataFrame, series: Series, level: float | None, target: str | None, last: int | None
) -> pd.DataFrame:
    panel = with_its_totals(panel_of(series), table)
    rows, cells, cutoffs, notes = matched(table, panel, series.name, target)
    names = [name[3:] for name in rows.filter(regex=r"^lo-\d+(\.\d+)?$") if f"hi{name[2:]}" in rows]
    bands = {float(name): [f"lo-{name}", f"hi-{name}"] for name in names}
    if level is not None and level not in bands:
        own = " and ".join(f"{each:g}" for each in bands) or "none"
        raise TsjaxError(
            f"The forecast has no {level:g}% band: its levels are {own}. Leave out --level, or "
            "forecast with that level."
        )
    if not bands:
        notes.append("The forecast has no bands, so no value is flagged.")

    def band(level: float | None) -> np.ndarray:
        return rows[bands[level]].to_numpy() if level else np.full((len(rows), 2), np.nan)

    level, usual, actual = level or max(bands, default=None), min(bands, default=None), panel.values
    anomaly, unusual = (side_of(actual[cells], band(each)) for each in (level, usual))
    shift = np.full(len(rows), np.nan)
    checked = Checked(cells, rows["forecast"].to_numpy(), band(level), anomaly, unusual != 0, shift)
    used, first = np.unique(panel.owners[cells], return_index=True)
    before = panel.cut(0 * used, panel.ages[cutoffs[first]] + 1, used)
    history = History(
        panel, cutoffs, np.maximum(cells - cutoffs, 1), season_length(find_cycles(before))
    )
    kept = rows[["unique_id", *(name for pair in bands.values() for name in pair)]].copy()
    return _result(kept, checked, history, (level, usual), last, notes)


def _result(
    table: pd.DataFrame,
    checked: Checked,
    history: History,
    levels: tuple[float | None, float | None],
    last: int | None,
    notes: list[str],
) -> pd.DataFrame:
    """`table` has the ids and the bands. `levels` are those of `anomaly` and of `unusual`."""
    panel, cells = history.panel, checked.cells
    table.attrs = {}
    table.insert(1, "ds", panel.stamps[panel.places[cells]])
    table.insert(2, "y", panel.values[cells])
    table.insert(3, "forecast", checked.forecast)
    table["anomaly"] = checked.anomaly
    rows = pd.DataFrame(
        {
            "unique_id": table["unique_id"],
            "size": table["y"].abs(),
            "bias": table["forecast"] - table["y"],
            "naive_mae": (history.seasonal_naive()[0] - table["y"]).abs(),
            "anomalies": table["anomaly"].abs(),
            "unusual": checked.unusual,
            "age": pd.Series(cells).groupby(table["unique_id"]).rank(ascending=False),
        }
    )
    rows["mae"] = rows["bias"].abs()
    # Ids share their units. A wide table's columns need not, so each is scaled by its changes.
    alike = len(set(panel.columns[np.unique(panel.owners[cells])])) == 1
    scales = 1.0 if alike else history.scales()
    rows["cost"] = rows["mae"] / np.where(scales, scales, np.inf)
    totals = is_total(panel)[panel.owners[cells]]
    scored = ~totals | totals.all()  # A total would count its members' errors again.
    stale = _staleness(rows[scored & (rows["age"] <= max(_NEWEST, 2 * history.season))], levels[1])

    shown = rows["age"] <= (last or np.inf)
    # A shift is known only once it has lasted, and by then its first row may not be shown.
    fresh = rows["age"] < (last or np.inf) + rows_of_a_shift(panel.step)
    shifts = table[["unique_id", "ds"]].assign(ds=table["ds"].astype(str), by=checked.shift)
    judged, rows = table[shown & scored], rows[shown & scored]
    inside = {low[3:]: _coverage(judged, low, f"hi{low[2:]}") for low in table.filter(regex="^lo-")}
    table = table[shown].reset_index(drop=True)
    by_series = rows.groupby("unique_id", sort=False).agg(
        {"mae": "mean", "naive_mae": "mean", "bias": "mean", "anomalies": "sum", "cost": "sum"}
    )
    worst = by_series.nlargest(_WORST_SERIES, "cost").drop(columns="cost").reset_index()
    scores = rows[["mae", "naive_mae", "bias", "size"]].mean().to_dict()
    table.attrs = {
        "scores": scores | {"coverage": inside, "season": history.season, "same_units": alike},
        "level": levels[0],
        "worst": worst.to_dict("records"),
        "shifts": shifts[fresh].dropna().to_dict("records"),
        "stale": stale,
        "notes": [note for note in notes if note],
    }
    return table


def _coverage(table: pd.DataFrame, low: str, high: str) -> float:
    return float(np.mean(side_of(table["y"].to_numpy(), table[[low, high]].to_numpy()) == 0))


def _staleness(newest: pd.DataFrame, level: float | None) -> str | None:
    """Only a gap that chance would hardly leave counts, since errors come in runs."""
    count, these = len(newest), f"the newest {counted(len(newest), 'value')}"
    if count < _LEAST_TO_JUDGE:
        return None
    expected, missed = 1 - (level or 0) / 100, newest["unusual"].mean()
    if missed > expected + max(0.2, 4 * np.sqrt(expected * (1 - expected) / count)):
        return f"Its {level:g}% band held only {1 - missed:.0%} of {these}."
    sums = newest.groupby("unique_id")[["mae", "naive_mae"]].transform("mean").sum(axis=1)
    own, naive = ((newest[name] / sums).fillna(0) for name in ("mae", "naive_mae"))
    if (own - naive).mean() > max(0.25 * naive.mean(), 3 * (own - naive).sem()):
        return f"The naive forecast was clearly nearer to {these}."
    return None
