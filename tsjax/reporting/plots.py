"""The picture of a forecast or a backtest: a chart for each series that it shows."""

import itertools
from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from tsjax.data.series import Series, panel_of
from tsjax.errors import TsjaxError
from tsjax.evaluation.metrics import mase
from tsjax.probabilistic.result import Result
from tsjax.reporting import charts
from tsjax.reporting.canvas import FAINT, INK, MODELS, Picture
from tsjax.reporting.inputs import Inputs, draw_strip
from tsjax.reporting.parts import draw_parts
from tsjax.reporting.selection import MOST_CHARTS, Catalogue, Trace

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
    errors, many = None, forecast["unique_id"].nunique() > MOST_CHARTS
    if many and asked is None and {"cutoff", "y"} <= set(forecast):
        first = forecast
        if "model" in forecast:
            first = forecast[forecast["model"] == forecast["model"].iloc[0]]
        errors = mase(first, series, by="unique_id")
    return picture_of(series, forecast, columns=asked, history=history, errors=errors)


def picture_of(
    series: Series,
    table: pd.DataFrame,
    *,
    columns: Sequence[str] | None = None,
    history: int | None = None,
    errors: pd.Series | None = None,
    models: Sequence[str] | None = None,
    inputs: Inputs | None = None,
    correlation: float | None = None,
) -> Picture:
    """`plot`, with what only a report knows.

    Args:
        errors: Each series' error, by name, to choose the worst by.
        models: The order to draw a backtest's models in.
        inputs: What to draw under the last chart.
        correlation: The mean one between the series' errors, for the band of their total.
    """
    catalogue = Catalogue(Result.of(table).panel_of_periods(panel_of(series)), table)
    if models is None:
        named = table["model"].unique() if "model" in table else table.attrs.get("models")
        models = ["forecast"] if named is None else list(named)
    total, remarks, explained = None, [], "part-level" in table
    if columns is not None or len(catalogue) <= MOST_CHARTS:
        traces = catalogue.named(list(catalogue.names) if columns is None else columns)
    else:
        total, (left, right) = catalogue.total(correlation), catalogue.spread(errors)
        # The inputs go under a middling series, in a row of its own.
        last = [] if inputs is None and not explained else [left.pop(1)]
        pairs = itertools.zip_longest(left, right[: len(left)])
        traces = [trace for pair in pairs for trace in pair if trace] + last
        remarks.append(f"{len(traces)} of {len(catalogue):,} series")
    if "cutoff" in table:
        rows = traces[0].rows
        shown, every = len(charts.newest_windows(rows)), rows["cutoff"].nunique()
        remarks += [f"{shown} of {every:,} windows"] * (shown < every)
    if len(models) > len(MODELS):
        remarks.append(f"{len(MODELS)} of {len(models)} models")

    strips = []
    if inputs is not None:
        place = catalogue.places[catalogue.names.get_loc(traces[-1].title)]
        strips = inputs.strips(catalogue.panel.names[place])
        if len(traces) > 1 and catalogue.panel.ids is not None:  # Each id has its own inputs.
            strips = [
                each if each.holidays else each._replace(title=f"{traces[-1].title}: {each.title}")
                for each in strips
            ]
    rows = _rows(total, traces, last_alone=bool(strips) or explained)
    picture = Picture.sized(_WIDTH, 1)
    grid = [[picture.add_axes((0, 0, 1, 1)) for _ in row] for row in rows]
    for row, row_axes in zip(rows, grid, strict=True):
        for trace, axes in zip(row, row_axes, strict=True):
            charts.draw(axes, trace, list(models), history)
    below = [picture.add_axes((0, 0, 1, 1)) for _ in strips]
    for strip, axes in zip(strips, below, strict=True):
        draw_strip(axes, strip, grid[-1][0])
        axes.tick_params(labelbottom=axes is below[-1])
        axes.xaxis.get_offset_text().set_visible(axes is below[-1])
    lines = _add_legend(picture, grid[-1][0], ", ".join(remarks))
    parts = [picture.add_axes((0, 0, 1, 1))] if explained else []
    for axes in parts:
        draw_parts(axes, traces[-1].title, catalogue.table, traces[-1].rows)
    _arrange(picture, grid, below, parts, lines)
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
    labels = (
        axes.yaxis.get_major_formatter().format_ticks(list(axes.get_yticks()))
        for axes in picture.axes
    )
    left = 0.25 + 0.078 * max(len(label) for each in labels for label in each)
    chart = _CHART * (1.8 if len(grid) == 1 else 1)
    # Each row's axes, with the room above, for and below them.
    rows = [(row, _TITLE, chart, _TICKS) for row in grid]
    rows += [([axes], _LINE, _STRIP, _TICKS if axes is strips[-1] else 0.1) for axes in strips]
    rows += [([axes], _TITLE + _LINE, _CHART, _TICKS) for axes in parts]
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
