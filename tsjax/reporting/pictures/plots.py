"""The picture of a forecast or a backtest: a chart for each series that it shows."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from tsjax.data.series import Series
from tsjax.errors import TsjaxError
from tsjax.evaluation.metrics import mase
from tsjax.probabilistic.result import Result
from tsjax.reporting.catalogue import Catalogue
from tsjax.reporting.explanation import chief_parts
from tsjax.reporting.inputs import Inputs
from tsjax.reporting.pictures import charts, selection
from tsjax.reporting.pictures.canvas import FAINT, INK, MODELS, Picture, Row
from tsjax.reporting.pictures.parts import draw_parts
from tsjax.reporting.pictures.selection import MOST_CHARTS
from tsjax.reporting.pictures.strips import draw_strips, strip_names

_LEGEND_LETTERS = 135  # So many fit across the picture at the usual size.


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
        series: The data that was forecast.
        forecast: A table from `tsjax.forecast`, or one from `tsjax.backtest`, of which the newest
            windows that do not overlap are drawn.
        columns: The series to draw, one chart each. By default all, or of more than six a spread
            from large to small, with a long table's total and a backtest's worst.
        history: Rows to draw before the forecast. By default three horizons, and at least 60;
            fewer before a backtest.

    >>> import tsjax
    >>> series = tsjax.load_dataset("sample")
    >>> fitted = tsjax.fit("seasonal-naive", series, horizon=24, progress=False)
    >>> len(tsjax.plot(series, tsjax.forecast(fitted, series, level=[80])).axes)
    5
    """
    needed = {"unique_id", "ds", "forecast"}
    if not isinstance(series, Series) or not needed <= set(getattr(forecast, "columns", ())):
        raise TsjaxError(
            "plot takes a Series, then the table that tsjax.forecast or tsjax.backtest returns "
            "for it."
        )
    if history is not None and history < 0:
        raise TsjaxError(f"history is a number of rows, not {history}.")
    asked = [columns] if isinstance(columns, str) else columns
    result = Result.of(forecast)
    catalogue, worst = Catalogue.of(result, series), []
    if asked is None and len(catalogue) > MOST_CHARTS:
        catalogue = catalogue.with_total()
        if {"cutoff", "y"} <= set(rows := result.rows):
            first = rows[rows["model"] == result.models[0]] if "model" in rows else rows
            errors = mase(result.replace(rows=first), series, by="unique_id")
            worst = catalogue.ranked(catalogue.aligned(errors)).tolist()
    return picture_of(catalogue, result.models, worst, columns=asked, history=history)


def picture_of(
    catalogue: Catalogue,
    models: Sequence[str] = (),
    worst: Sequence[int] = (),
    inputs: Inputs | None = None,
    columns: Sequence[str] | None = None,
    history: int | None = None,
) -> Picture:
    """`plot`, with what only a report knows.

    Args:
        models: The order to draw a backtest's models in.
        worst: The series' places, from the largest error down.
        inputs: What to draw under the last chart.
    """
    models, parts = list(models) or ["forecast"], chief_parts(catalogue)
    total, shown = selection.chosen(catalogue, columns, worst, bool(inputs and not parts))
    last = shown[-1][0]
    title, channel = catalogue.labels[last], catalogue.panel.names[last]
    # A total that the model did not forecast itself has no inputs.
    strips = len(strip_names(inputs)) if inputs and channel in inputs.panel.names else 0
    counts = [1] * len(total) + _across(len(shown), last_alone=bool(strips or parts))
    rows = [Row(count) for count in counts] if counts[1:] else [Row(1, height=3)]
    rows += [Row(1, 0.25, 0.5, 0.5 if at == strips - 1 else 0.1) for at in range(strips)]
    picture = Picture.of_rows(rows + [Row(1, above=0.72)] * bool(parts), top=0.3)

    drawn, below = picture.axes[: sum(counts)], picture.axes[sum(counts) :]
    for chart, axes in zip(total + shown, drawn, strict=True):
        charts.draw(axes, catalogue, chart, models, history)
    if inputs and strips:
        own = len(shown) > 1 and catalogue.panel.ids is not None  # Each id has its own inputs.
        draw_strips(below[:strips], drawn[-1], inputs, channel, f"{title}: " * own)
    if parts:
        draw_parts(below[-1], title, parts, catalogue.rows_of(last))

    counted = {"models": (len(MODELS), len(models))}
    if "cutoff" in (first := catalogue.rows_of(shown[0][0])):
        counted["windows"] = len(charts.newest_windows(first)), first["cutoff"].nunique()
    if columns is None:
        counted["series"] = len(shown), len(catalogue) - (catalogue.summed > 0)
    left_out = [f"{n} of {of:,} {what}" for what, (n, of) in reversed(counted.items()) if n < of]
    _add_legend(picture, drawn[-1], ", ".join(left_out))
    picture.fit_margins()
    return picture


def _across(charts: int, last_alone: bool) -> list[int]:
    """How many charts stand in each row."""
    pairs = (charts - last_alone) // 2 if charts > 3 else 0
    return [2] * pairs + [1] * (charts - 2 * pairs)


def _add_legend(picture: Picture, axes: Axes, remark: str) -> None:
    """Put a remark and the legend in one line at the top."""
    handles, names = axes.get_legend_handles_labels()
    entries = dict(zip(names, handles, strict=True))
    size = 9 * min(1, (_LEGEND_LETTERS - len(remark)) / sum(len(name) + 9 for name in entries))
    style: Any = {"ncols": len(entries), "frameon": False, "fontsize": size, "labelcolor": INK}
    picture.legend(entries.values(), entries.keys(), loc="upper right", **style)
    if remark:
        picture.text(0.01, 1 - 0.23 / picture.get_figheight(), remark, color=FAINT, fontsize=9)
