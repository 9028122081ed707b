"""The picture of a forecast: recent history, the forecast and its bands."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from tsjax.data.series import Series
from tsjax.data.text import listing
from tsjax.errors import TsjaxError
from tsjax.reporting.canvas import FAINT, INK, MODEL, Picture, set_title, tidy

MOST_PANELS = 6
_LEAST_HISTORY = 60
# In inches. They are fixed because a layout engine would draw everything twice.
_WIDTH, _PANEL, _LEGEND, _TITLE, _TICKS = 10.0, 1.65, 0.3, 0.35, 0.5
# For ticks that are years, months, days, hours, minutes or seconds apart.
_DATE_FORMATS: dict[str, Any] = {
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"],
    "zero_formats": ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"],
    "offset_formats": ["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y"],
}


def plot(
    series: Series,
    forecast: pd.DataFrame,
    *,
    columns: str | Sequence[str] | None = None,
    history: int | None = None,
) -> Picture:
    """Draw a forecast after the rows that led up to it, and return the Matplotlib figure.

    Where the series goes on past the forecast's start, what really happened is drawn as well.

    Args:
        forecast: A table from `tsjax.forecast`.
        columns: The columns to draw, one panel each. By default the first six.
        history: Rows to draw before the forecast. By default three horizons, and at least 60.

    >>> import tsjax
    >>> series = tsjax.load_dataset("sample")
    >>> fitted = tsjax.fit("seasonal-naive", series, horizon=24, progress=False)
    >>> len(tsjax.plot(series, tsjax.forecast(fitted, series, level=[80])).axes)
    5
    """
    available = _forecast_columns(series, forecast)
    asked = [columns] if isinstance(columns, str) else columns
    names = available[:MOST_PANELS] if asked is None else list(asked)
    if not names or not set(names) <= set(available):
        raise TsjaxError(f"Choose columns that the forecast has: {listing(available, 30)}.")
    if history is not None and history < 0:
        raise TsjaxError(f"history is a number of rows, not {history}.")
    series = series.select(names)

    picture, panels = _grid(len(names))
    for channel, (name, axes) in enumerate(zip(names, panels, strict=True)):
        rows = forecast[forecast["unique_id"] == name]
        _draw_values(axes, series, channel, rows, history)
        _draw_forecast(axes, rows)
        _label(axes, name, dated=series.step is not None)
    _make_room_for_ticks(picture)
    picture.legend(
        *panels[0].get_legend_handles_labels(),
        loc="upper right",
        ncols=8,
        frameon=False,
        fontsize=9,
        labelcolor=INK,
    )
    if asked is None and len(available) > len(names):
        shown = f"The first {len(names)} of {len(available):,} columns"
        picture.text(0.01, 1 - 0.23 / picture.get_figheight(), shown, color=FAINT, fontsize=9)
    return picture


def _forecast_columns(series: Series, forecast: pd.DataFrame) -> list[str]:
    needed = {"unique_id", "ds", "forecast"}
    if not isinstance(series, Series) or not needed <= set(getattr(forecast, "columns", ())):
        raise TsjaxError("plot takes a Series, then the table that tsjax.forecast returns for it.")
    return list(forecast["unique_id"].unique())


def _grid(count: int) -> tuple[Picture, list[Axes]]:
    across = 1 if count <= 3 else 2
    down = math.ceil(count / across)
    panel = _PANEL * (1.8 if count == 1 else 1)
    height = _LEGEND + down * (_TITLE + panel + _TICKS)
    picture = Picture.sized(_WIDTH, height)
    picture.subplots_adjust(
        right=0.98,
        top=1 - (_LEGEND + _TITLE) / height,
        bottom=_TICKS / height,
        hspace=(_TITLE + _TICKS) / panel,
    )
    return picture, [picture.add_subplot(down, across, i + 1) for i in range(count)]


def _make_room_for_ticks(picture: Picture) -> None:
    labels = (
        axes.yaxis.get_major_formatter().format_ticks(list(axes.get_yticks()))
        for axes in picture.axes
    )
    margin = (0.25 + 0.078 * max(len(label) for each in labels for label in each)) / _WIDTH
    picture.subplots_adjust(left=margin, wspace=(margin + 0.02) / (0.48 - margin))


def _draw_values(
    axes: Axes, series: Series, channel: int, rows: pd.DataFrame, history: int | None
) -> None:
    stamps, values = series.stamps(channel), series.values[:, channel]
    origin = int((stamps < rows["ds"].iloc[0]).sum())
    if history is None:
        history = max(3 * len(rows), _LEAST_HISTORY)
    shown = slice(max(origin - history, 0), origin + len(rows))
    known = np.pad(np.isfinite(values[shown]), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]  # A line cannot show these.
    dots = {"marker": ".", "markersize": 3, "markevery": alone.tolist()} if alone.any() else {}
    axes.plot(_on_axis(stamps[shown]), values[shown], color=INK, lw=1, label="observed", **dots)


def _draw_forecast(axes: Axes, rows: pd.DataFrame) -> None:
    times, single = _on_axis(pd.Index(rows["ds"])), len(rows) == 1
    marker = "o" if len(rows) <= 12 else ""
    axes.plot(times, rows["forecast"], color=MODEL, lw=1.6, marker=marker, ms=3, label="forecast")
    levels = [name[3:] for name in rows if name.startswith("lo-") and f"hi-{name[3:]}" in rows]
    for rank, level in enumerate(sorted(levels, key=float)):
        band = (times, rows[f"lo-{level}"], rows[f"hi-{level}"])
        shade: Any = {"color": MODEL, "alpha": 0.2 * 0.6**rank, "label": f"{level}% interval"}
        if single:
            axes.vlines(*band, lw=8, **shade)
        else:
            axes.fill_between(*band, lw=0, **shade)


def _label(axes: Axes, name: str, dated: bool) -> None:
    tidy(axes)
    set_title(axes, name)
    axes.margins(x=0.015)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-7, 13))
    if dated:
        # Ticks on round days of the month would collide where one month meets the next.
        in_days = 3 <= np.ptp(axes.get_xlim()) < 120
        locator = dates.AutoDateLocator(minticks=3, maxticks=7, interval_multiples=not in_days)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, **_DATE_FORMATS))
        axes.xaxis.get_offset_text().set(color=FAINT, fontsize=8.5)
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
        axes.ticklabel_format(axis="x", useOffset=False, style="plain")


def _on_axis(stamps: pd.Index) -> np.ndarray:
    """Dates as the file's own clock shows them; Matplotlib would move them to UTC."""
    return (stamps.tz_localize(None) if isinstance(stamps, pd.DatetimeIndex) else stamps).to_numpy()
