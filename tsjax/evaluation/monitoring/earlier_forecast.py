"""A forecast's table from an earlier day, matched to the values that have come since."""

import os
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.data.hierarchy import ALL, labels_of, with_totals
from tsjax.data.names import among, places_in
from tsjax.data.new_ids import ids_of
from tsjax.data.origins import cutoffs_of, origins_at
from tsjax.data.panel import Panel
from tsjax.data.periods import checked_period, periods_of, sums_between
from tsjax.data.schema import Schema
from tsjax.data.text import counted, listing, quoted, spelt_stamp
from tsjax.errors import TsjaxError
from tsjax.evaluation.history import History
from tsjax.io import read_table
from tsjax.notes import Note, in_order
from tsjax.probabilistic.naive import Naive
from tsjax.probabilistic.result import Result

_NEEDED = ("unique_id", "ds", "forecast")
# Forecasts this many times the size of the last so many steps' values may be sums.
_SUM_LIKE, _RECENT, _SPARSE = 1.5, 28, 0.3
_SAY_THE_PERIOD = (
    "If they are sums, name their period with --sum-over, such as 7 or month. If they are single "
    "steps, say --sum-over 1."
)


def read_forecast(source: Any, data: Panel) -> Result:
    """A table as `forecast` returned it, or the file that it was written to."""
    table, name = source, "The table"
    if isinstance(source, str | os.PathLike):
        name, dated = str(source), ["ds"] * isinstance(data.stamps, pd.DatetimeIndex)
        table = read_table(source, "the forecast", text=["unique_id"], dated=dated)
    if not isinstance(table, pd.DataFrame) or table.empty or not set(_NEEDED) <= set(table):
        raise TsjaxError(
            f"{name} is not a forecast. Give what tsjax forecast wrote, with rows of "
            f"{listing(_NEEDED)}."
        )
    result = Result.of(table)
    numbers = ["forecast", *["baseline"] * ("baseline" in result.rows)]
    numbers += [end for band in result.bands.values() for end in band]
    rows = result.rows[["unique_id", "ds"]].astype({"unique_id": str})
    return result.replace(rows=rows.assign(**{name: result.values(name) for name in numbers}))


def matched(
    result: Result, data: Panel, title: str, target: str | None, sum_over: int | str | None
) -> History:
    """The rows that have a value by now, with it as `y`. If they are sums, a step is a period.

    Args:
        target: The column that a table of bare ids forecasts. If None, it is the likeliest.
        sum_over: The period of the rows, for a table that no longer says.
    """
    rows, sum_over = result.rows, result.sum_over if sum_over is None else sum_over
    stamps = _stamps(rows, data, title)
    panel, levels, later = _with_its_totals(data, rows["unique_id"], stamps.min())
    columns = list(pd.unique(panel.columns))
    if target is not None and target not in columns:
        raise TsjaxError(f"{quoted(title)} has no column {quoted(target)}, but {listing(columns)}.")
    codes, names = pd.factorize(rows["unique_id"])
    if pd.MultiIndex.from_arrays([codes, stamps]).has_duplicates:
        raise TsjaxError("The table forecasts some dates twice. Give one forecast of each series.")
    # Each forecast was made from the rows before its first.
    starts = pd.Series(ticks_of(stamps)).groupby(codes).transform("min").to_numpy()
    choices = [target] if target else result.targets or columns
    choices = choices if panel.ids is not None else [""]
    places = {column: _places(names, panel, column)[codes] for column in choices}
    places = {column: series for column, series in places.items() if (series >= 0).any()}
    if not places:
        raise TsjaxError(
            f"The forecast is of {listing(names, 3)}, and {quoted(title)} has "
            f"{listing(pd.unique(ids_of(data)), 3)}. Give the file that it was made from, with the "
            "newer rows."
        )
    if sum_over is not None:
        panel = _summed(panel, sum_over, list(places.values()), starts)

    column, actual, notes = _likeliest(rows["forecast"], panel, places, stamps)
    series = places[column]
    if np.isnan(actual).all():
        raise TsjaxError(
            f"The forecast runs from {spelt_stamp(stamps.min())} to {spelt_stamp(stamps.max())}, "
            f"and {quoted(title)} has no values on those dates: its newest is at "
            f"{spelt_stamp(data.newest())}. Give a file with the rows that have come since."
        )
    rows = rows.assign(ds=stamps)
    rows.insert(2, "y", actual)
    rows.loc[_lacks_a_member(rows) if levels else [], "y"] = np.nan
    kept = np.flatnonzero(rows["y"].notna() & rows["forecast"].notna())
    if not len(kept):
        raise TsjaxError("The forecast is blank on every date that has a value. Give it numbers.")

    origins = origins_at(panel, series[kept], starts[kept] - 1)
    steps = origins_at(panel, origins.series, ticks_of(stamps)[kept]).rows - origins.rows
    naive = Naive.before(panel, origins, int(steps.max()))
    notes += _unscored(rows, series, title)
    if later:
        notes.append(f"The totals leave out {listing(later, 3)}, which began after the forecast.")
    scored = Result(rows.iloc[kept].reset_index(drop=True), tuple(in_order(notes)), (column,))
    scored = scored.replace(totals=levels, adjustments=result.adjustments)
    history = History(scored, naive, origins, steps)
    if sum_over is None:
        _check_single_steps(history, pd.Series(ticks_of(stamps)).groupby(codes), title)
    return history


def _with_its_totals(
    panel: Panel, ids: pd.Series, start: Any
) -> tuple[Panel, tuple[str, ...], list[str]]:
    """The data with the totals that a table's ids name, their levels, and the ids left out of them.

    A table may hold its totals alone, so they have every series that had begun by its `start`.
    """
    names = pd.Series(ids.unique())
    starred = [parts for parts in names.str.split("/") if ALL in parts]
    if not starred or (labels_of(panel) == ALL).any(axis=None):
        return panel, (), []
    columns = list(labels_of(panel))
    kept = ([c for c, part in zip(columns, row, strict=False) if part != ALL] for row in starred)
    levels = tuple(sorted(set(map(",".join, kept))))
    members, later = among(panel.names, names), []
    if panel.ids is not None:
        began = panel.stamp(panel.observed_span()[0])
        spellings = [*names, *names.str.removeprefix("'")]
        members |= among(panel.ids, spellings) | (began < start) | (began == began.min())
        members = among(panel.ids, panel.ids[members])
        later = list(pd.unique(panel.ids[~members]))
    return with_totals(panel, Schema(totals=levels), members, fill=False), levels, later


def _summed(panel: Panel, over: int | str, places: list[np.ndarray], starts: np.ndarray) -> Panel:
    """A cell for each period, which has a value once all its steps have."""
    if str(over).lower() == "horizon":
        raise TsjaxError("Give --sum-over the number of steps that the horizon had, such as 7.")
    if (over := checked_period(over, panel.step, len(panel.values))) == 1:
        return panel
    first = np.zeros(len(panel), int)
    for series in places:
        known = series >= 0
        first[series[known]] = origins_at(panel, series[known], starts[known] - 1).rows
    periods, low, high = periods_of(panel, over, first)
    # A business day without a value is a holiday.
    values = np.nan_to_num(panel.values) if panel.step == "B" else panel.values
    cells, stop = panel.offsets[periods.owners], panel.observed_span()[1][periods.owners]
    sums = sums_between(values, cells + low, cells + high) if len(cells) else periods.values
    return periods.replace(values=np.where(high <= stop, sums, np.nan))


def _likeliest(
    forecast: pd.Series, panel: Panel, places: dict[str, np.ndarray], stamps: pd.Index
) -> tuple[str, np.ndarray, list[str]]:
    """The column that is nearest to the forecast, its values, and a note if there was a choice."""
    values = {column: _values(panel, series, stamps) for column, series in places.items()}
    errors = pd.DataFrame(values).sub(forecast, axis=0).abs().mean()
    column = str(errors.fillna(np.inf).idxmin())
    note = f"The forecast is taken to be of {quoted(column)}. --target names another."
    return column, values[column], [note] * (errors.nunique() > 1)


def _lacks_a_member(rows: pd.DataFrame) -> np.ndarray:
    """The totals of a series that was forecast to be other than 0, and has sent no value."""
    codes, names = pd.factorize(rows["unique_id"])
    parts = pd.Series(names).str.split("/", expand=True).fillna("")
    starred, dates = (parts == ALL).to_numpy(), pd.factorize(rows["ds"])[0]
    silent = (rows["y"].isna() & (rows["forecast"] != 0)).to_numpy() & ~starred.any(1)[codes]
    lacking = np.zeros(len(rows), bool)
    for level in np.unique(starred[starred.any(1)], axis=0):
        totals = parts.loc[:, ~level].assign(total=0)
        keys = totals.groupby(list(totals)).ngroup().to_numpy()[codes] * (dates.max() + 1) + dates
        lacking |= (starred == level).all(1)[codes] & np.isin(keys, keys[silent])
    return lacking


def _unscored(rows: pd.DataFrame, series: np.ndarray, title: str) -> list[str]:
    notes: list[str] = []
    if len(absent := rows["unique_id"][series < 0].unique()):
        text = f"{listing(absent, 3)} cannot be scored: {quoted(title)} has no such series."
        notes.append(Note(text, absent, warning=True))
    rows = rows[series >= 0]
    due = rows["ds"] <= rows["ds"][rows["y"].notna()].max()
    blank = rows["unique_id"][due & rows["y"].isna()]
    own = [name for name in blank.unique() if ALL not in name.split("/")] or list(blank.unique())
    if own:
        text = f"{listing(own, 3)} sent no value on dates for which others did"
        notes.append(Note(f"{text}. That leaves {counted(len(blank), 'row')} unscored.", own, True))
    if waiting := int((~due).sum()):
        notes.append(f"There is no value yet for {counted(waiting, 'row')} of the forecast.")
    return notes


def _check_single_steps(history: History, ticks: Any, title: str) -> None:
    """A week's sum must not be scored against the value of its first day."""
    panel, gaps = history.naive.panel, ticks.diff().abs().dropna()
    steps = np.diff(ticks_of(max(panel.clocks, key=len)))
    if len(gaps) and len(steps) and not 0.6 * steps.min() < gaps.min() < 1.5 * steps.max():
        raise TsjaxError(
            f"The forecast's rows are not one step of {quoted(title)} apart. {_SAY_THE_PERIOD}"
        )
    if len(gaps):
        return
    # With one row for each series, only its size tells. One sparse value says little of that.
    rows, origins = history.result.rows, history.origins
    recent = panel.replace(inputs=None).cut(origins.rows - _RECENT, origins.rows, origins.series)
    values = pd.DataFrame(np.abs(recent.values).reshape(len(rows), -1))
    sizes = [values.mean(axis=1), rows["y"].abs(), np.abs(history.by_row()[1])]
    sparse = (values == 0).to_numpy().sum() > _SPARSE * values.count().sum()
    usual = max(np.nansum(size) for size in sizes[: 1 if sparse else None])
    if rows.get("baseline", rows["forecast"]).abs().sum() > _SUM_LIKE * usual:
        raise TsjaxError(
            f"The forecast has one row for each series, and those are too large for one step of "
            f"{quoted(title)}. {_SAY_THE_PERIOD}"
        )


def _stamps(table: pd.DataFrame, panel: Panel, title: str) -> pd.Index:
    """The table's stamps, on the data's clock."""
    column = table["ds"]
    dated, numbers = isinstance(panel.stamps, pd.DatetimeIndex), column.dtype.kind in "iuf"
    try:
        if dated == numbers or column.isna().any():
            raise ValueError
        if not dated:
            return pd.Index(column.astype(int))
        zoned = pd.Timestamp(column.iloc[0]).tz is not None
        stamps = pd.DatetimeIndex(pd.to_datetime(column, format="ISO8601", utc=zoned))
    except (ValueError, TypeError):
        kind = "dates such as 2024-01-31" if dated else "step numbers"
        raise TsjaxError(
            f"For {quoted(title)}, the forecast's 'ds' must hold {kind} in every row. It begins "
            f"with {quoted(column.iloc[0])}. Give the table as tsjax forecast wrote it."
        ) from None
    zone = panel.stamps.tz
    if zoned or zone is None:
        return stamps.tz_convert(zone) if zoned else stamps
    # A workbook has local times, in which the hour after a clock change comes twice.
    first = ~table.duplicated(["unique_id", "ds"]).to_numpy()
    return stamps.tz_localize(zone, first, "shift_forward")


def _places(names: pd.Index, panel: Panel, column: str) -> np.ndarray:
    """Each name's series, or -1. In CSV, an apostrophe guards a name that is like a formula."""
    places = np.full(len(names), -1)
    for spelling in (names, names.str.removeprefix("'")):
        for full in (spelling + f"/{column}", spelling):
            places = np.where(places < 0, places_in(panel.names, full), places)
    return places


def _values(panel: Panel, series: np.ndarray, stamps: pd.Index) -> np.ndarray:
    """The value of each series at each stamp, or NaN."""
    if not len(panel.values):
        return np.full(len(series), np.nan)
    origins = origins_at(panel, np.maximum(series, 0), ticks_of(stamps))
    there = (series >= 0) & (origins.rows > 0) & (cutoffs_of(panel, origins) == ticks_of(stamps))
    return np.where(there, panel.values[panel.offsets[origins.series] + origins.rows - 1], np.nan)
