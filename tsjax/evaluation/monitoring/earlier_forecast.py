"""A forecast's table from an earlier day, matched to the values that have come since."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.data.hierarchy import ALL, labels_of, with_totals
from tsjax.data.names import among, places_in
from tsjax.data.origins import cutoffs_of, origins_at
from tsjax.data.panel import Panel
from tsjax.data.schema import Schema
from tsjax.data.text import counted, listing, quoted, spelt_stamp
from tsjax.errors import TsjaxError

_NEEDED = ("unique_id", "ds", "forecast")


class Matched(NamedTuple):
    """The table's rows that have a value, their cells, and the last cell that each had seen."""

    rows: pd.DataFrame
    cells: np.ndarray
    cutoffs: np.ndarray
    notes: list[str]


def read_forecast(source: Any) -> pd.DataFrame:
    """A table as `forecast` returned it, or the file that it was written to."""
    table, name = source, "The table"
    if isinstance(source, str | os.PathLike):
        table, name = _read(Path(source).expanduser()), str(source)
    if not isinstance(table, pd.DataFrame) or not set(_NEEDED) <= set(table) or table.empty:
        raise TsjaxError(
            f"{name} is not a forecast. Give what tsjax forecast wrote, with rows of "
            f"{listing(_NEEDED)}."
        )
    if "sum_over" in table.attrs:
        raise TsjaxError(f"{name} holds sums over time. Give a forecast of single steps.")
    table = table.reset_index(drop=True).astype({"unique_id": str})
    for column in table.filter(regex=r"^(forecast|(lo|hi)-[\d.]+)$"):
        try:
            table[column] = pd.to_numeric(table[column]).astype(float)
        except (ValueError, TypeError):
            raise TsjaxError(f"{name} has text in {quoted(column)}. Give it numbers.") from None
    return table


def with_its_totals(panel: Panel, table: pd.DataFrame) -> Panel:
    """The data with the totals that a table's ids name."""
    names = pd.Series(table["unique_id"].unique())
    starred = [parts for parts in names.str.split("/") if ALL in parts]
    if not starred or (labels_of(panel) == ALL).any(axis=None):
        return panel
    columns = list(labels_of(panel))
    levels = {
        ",".join(c for c, p in zip(columns, each, strict=False) if p != ALL) for each in starred
    }
    members = among(panel.names, names) | (panel.ids is not None)
    return with_totals(panel, Schema(totals=tuple(sorted(levels))), members, fill=False)


def matched(table: pd.DataFrame, panel: Panel, title: str, target: str | None) -> Matched:
    """`target` is the column that a table of bare ids forecasts. If None, it is the likeliest."""
    stamps, columns = _stamps(table, panel, title), list(pd.unique(panel.columns))
    if target is not None and target not in columns:
        raise TsjaxError(f"{quoted(title)} has no column {quoted(target)}, but {listing(columns)}.")
    codes, names = pd.factorize(table["unique_id"])
    if pd.MultiIndex.from_arrays([codes, stamps]).has_duplicates:
        raise TsjaxError("The table forecasts some dates twice. Give one forecast of each series.")
    choices = [target] if target else table.attrs.get("target") or columns
    places = {
        c: _places(names, panel, c)[codes] for c in (choices if panel.ids is not None else [""])
    }
    places = {column: each for column, each in places.items() if (each >= 0).any()}
    if not places:
        raise TsjaxError(
            f"The forecast is of {listing(names, 3)}, and {quoted(title)} has "
            f"{listing(pd.unique(np.asarray(panel.names if panel.ids is None else panel.ids)), 3)}"
            ". Give the file that it was made from, with the newer rows."
        )

    cells = {column: _cells(panel, each, stamps) for column, each in places.items()}
    cells = {column: each for column, each in cells.items() if (each >= 0).any()}
    if not cells:
        raise TsjaxError(
            f"The forecast runs from {spelt_stamp(stamps.min())} to {spelt_stamp(stamps.max())}, "
            f"and {quoted(title)} has no values on those dates: its newest is at "
            f"{spelt_stamp(panel.newest())}. Give a file with the rows that have come since."
        )

    def error(column: str) -> float:
        return np.abs(panel.values[cells[column]] - table["forecast"])[cells[column] >= 0].mean()

    column, notes = min(cells, key=error), []
    if any((each != cells[column]).any() for each in cells.values()):
        notes.append(f"The forecast is taken to be of {quoted(column)}. --target names another.")
    found, series = cells[column], places[column]
    if len(absent := table["unique_id"][series < 0].unique()):
        notes.append(f"{listing(absent, 3)} cannot be scored: {quoted(title)} has no such series.")
    if waiting := int(((series >= 0) & (found < 0)).sum()):
        notes.append(f"There is no value yet for {counted(waiting, 'row')} of the forecast.")

    # Each forecast was made from the rows before its first.
    ticks = pd.Series(ticks_of(stamps))
    kept = np.flatnonzero((found >= 0) & table["forecast"].notna())
    if not len(kept):
        raise TsjaxError("The forecast is blank on every date that has a value. Give it numbers.")
    _check_step(panel, series, ticks, table["forecast"], title)
    first = origins_at(panel, series[kept], ticks.groupby(codes).transform("min").values[kept] - 1)
    cutoffs = panel.offsets[first.series] + np.maximum(first.rows - 1, 0)
    return Matched(table.iloc[kept].reset_index(drop=True), found[kept], cutoffs, notes)


def _read(path: Path) -> pd.DataFrame:
    options: dict[str, Any] = {"dtype": {"unique_id": str}, "keep_default_na": False}
    try:
        if path.suffix.lower() == ".parquet":
            return pd.read_parquet(path)
        if path.suffix.lower() != ".xlsx":
            return pd.read_csv(path, na_values=[""], **options)
        sheets = pd.read_excel(path, None, engine="calamine", na_values=[""], **options)
    except Exception as error:  # Each reader fails in its own way.
        cause = str(getattr(error, "strerror", None) or error).partition("\n")[0].rstrip(".")
        raise TsjaxError(
            f"{path} cannot be read: {cause}. Give a table that tsjax forecast wrote."
        ) from error
    parts = [sheet for sheet in sheets.values() if "unique_id" in sheet]
    return pd.concat(parts) if parts else pd.DataFrame()


def _stamps(table: pd.DataFrame, panel: Panel, title: str) -> pd.Index:
    """The table's stamps, on the data's clock."""
    column = table["ds"]
    dated, numbers = isinstance(panel.stamps, pd.DatetimeIndex), column.dtype.kind in "iuf"
    try:
        if dated == numbers or column.isna().any():
            raise ValueError
        if not dated:
            return pd.Index(column)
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


def _cells(panel: Panel, series: np.ndarray, stamps: pd.Index) -> np.ndarray:
    """The cell of each series at each stamp, or -1 if there is no value."""
    origins = origins_at(panel, np.maximum(series, 0), ticks_of(stamps))
    cells = panel.offsets[origins.series] + origins.rows - 1
    there = (series >= 0) & (origins.rows > 0) & (cutoffs_of(panel, origins) == ticks_of(stamps))
    return np.where(there & np.isfinite(panel.values[cells]), cells, -1)


def _check_step(
    panel: Panel, series: np.ndarray, ticks: pd.Series, forecast: pd.Series, title: str
) -> None:
    """A month's sum must not be scored against the value of its first day."""
    own = ticks.groupby(series).diff().abs()[series >= 0].dropna()
    steps = np.diff(ticks_of(max(panel.clocks, key=len)))
    summed = len(own) and len(steps) and not 0.6 * steps.min() < own.min() < 1.5 * steps.max()
    if not len(own):  # With one row for each series, only its size tells.
        peaks = np.fmax.reduceat(np.abs(panel.values), panel.offsets[:-1])[series]
        summed = (forecast.abs() > 1.5 * peaks)[series >= 0].mean() > 0.5
    if summed:
        raise TsjaxError(
            f"The forecast's rows are not one step of {quoted(title)} apart. Give a forecast of "
            "single steps, or sum the data as the forecast is summed, with --step."
        )
