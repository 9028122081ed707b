"""The picture of a forecast or a backtest: a chart for each series that it shows."""

import itertools
from collections.abc import Sequence

import numpy as np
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
from tsjax.reporting.pictures.canvas import FAINT, INK, MODELS, Picture
from tsjax.reporting.pictures.parts import draw_parts
from tsjax.reporting.pictures.selection import MOST_CHARTS, Trace
from tsjax.reporting.pictures.strips import draw_strip, strips_of

# In inches. They are fixed because a layout engine would draw everything twice.
_WIDTH, _CHART, _STRIP, _LINE, _TITLE, _TICKS = 10.0, 1.65, 0.5, 0.25, 0.35, 0.5
_LEGEND_LETTERS = 135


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
    catalogue, worst = Catalogue.of(result, series), None
    if asked is None and len(catalogue) > MOST_CHARTS:
        catalogue = catalogue.with_total()
        if {"cutoff", "y"} <= set(rows := result.rows):
            first = rows[rows["model"] == result.models[0]] if "model" in rows else rows
            errors = mase(result.replace(rows=first), series, by="unique_id")
            worst = catalogue.ranked(catalogue.aligned(errors))
    return picture_of(catalogue, result.models, worst, columns=asked, history=history)


def picture_of(
    catalogue: Catalogue,
    models: Sequence[str] = (),
    worst: np.ndarray | None = None,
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
    total, traces, remarks = selection.chosen(catalogue, columns, worst, bool(inputs and not parts))
    if "cutoff" in catalogue.rows:
        shown = len(charts.newest_windows(traces[0].rows))
        every = traces[0].rows["cutoff"].nunique()
        remarks += [f"{shown} of {every:,} windows"] * (shown < every)
    if len(models) > len(MODELS):
        remarks.append(f"{len(MODELS)} of {len(models)} models")

    last = traces[-1]
    own = len(traces) > 1 and catalogue.panel.ids is not None  # Each id has its own inputs.
    strips = strips_of(inputs, last.channel, f"{last.title}: " * own) if inputs else []
    picture = Picture.sized(_WIDTH, 1)
    rows = _rows(total, traces, last_alone=bool(strips or parts))
    grid = [[picture.add_axes((0, 0, 1, 1)) for _ in row] for row in rows]
    for trace, axes in zip(itertools.chain(*rows), itertools.chain(*grid), strict=True):
        charts.draw(axes, trace, models, history)
    below = [picture.add_axes((0, 0, 1, 1)) for _ in strips]
    for strip, axes in zip(strips, below, strict=True):
        draw_strip(axes, strip, grid[-1][0])
        axes.tick_params(labelbottom=axes is below[-1])
        axes.xaxis.get_offset_text().set_visible(axes is below[-1])
    lines = _add_legend(picture, grid[-1][0], ", ".join(remarks))
    stacks = [picture.add_axes((0, 0, 1, 1))] if parts else []
    for axes in stacks:
        draw_parts(axes, last.title, parts, last.rows)
    _arrange(picture, grid, below, stacks, lines)
    return picture


def _rows(total: Trace | None, traces: list[Trace], last_alone: bool) -> list[list[Trace]]:
    across = 1 if len(traces) <= 3 else 2
    paired = traces[:-1] if last_alone else traces
    rows = [paired[first : first + across] for first in range(0, len(paired), across)]
    return [*([[total]] if total else []), *rows, *[traces[-1:]] * last_alone]


def _add_legend(picture: Picture, axes: Axes, remark: str) -> int:
    """Put the legend and a remark at the top, and say how many lines they take."""
    handles, names = axes.get_legend_handles_labels()
    entries = dict(zip(names, handles, strict=True))
    letters = sum(len(name) + 9 for name in entries)
    lines = -(-letters // (_LEGEND_LETTERS - len(remark)))
    picture.legend(
        entries.values(),
        entries.keys(),
        loc="upper right",
        ncols=-(-len(entries) // lines),
        frameon=False,
        fontsize=9,
        labelcolor=INK,
    )
    if remark:
        corner = picture.transFigure + picture.inches_from(0.1, -0.23)
        picture.text(0, 1, remark, color=FAINT, fontsize=9, transform=corner)
    return lines


def _arrange(
    picture: Picture, grid: list[list[Axes]], strips: list[Axes], parts: list[Axes], lines: int
) -> None:
    """Place rows of one or two charts, the strips and the parts, with room for any tick label."""
    ticks = [(axes.yaxis.get_major_formatter(), list(axes.get_yticks())) for axes in picture.axes]
    left = 0.25 + 0.078 * max(len(text) for form, at in ticks for text in form.format_ticks(at))
    chart = _CHART * (1.8 if len(grid) == 1 else 1)
    # Each row's axes, with the room above, for and below them.
    rows = [(row, _TITLE, chart, _TICKS) for row in grid]
    rows += [([axes], _LINE, _STRIP, _TICKS if axes is strips[-1] else 0.1) for axes in strips]
    rows += [([axes], _TITLE + 1.5 * _LINE, _CHART, _TICKS) for axes in parts]
    top = _LINE * lines + 0.05
    height = top + sum(sum(sizes) for _, *sizes in rows)
    picture.set_size_inches(_WIDTH, height)
    for row, above, tall, under in rows:
        top += above + tall
        width = _WIDTH / len(row)
        for i, axes in enumerate(row):
            x, wide = (i * width + left) / _WIDTH, (width - left - 0.2) / _WIDTH
            axes.set_position((x, 1 - top / height, wide, tall / height))
        top += under
