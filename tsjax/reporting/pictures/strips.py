"""A series' inputs, as thin strips under its forecast."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from tsjax.data.text import printable
from tsjax.features.holidays import ANY, falls_on, holidays_around
from tsjax.reporting.inputs import Inputs
from tsjax.reporting.pictures.canvas import FAINT, INK, MODEL, SECOND, label, literally, on_axis
from tsjax.reporting.pictures.charts import draw_line

_MOST_LABELS = 4
_LONGEST_LABEL = 12
_NO_WORTH = 0.005
_NAME_STYLE: dict[str, Any] = {
    "size": 8,
    "color": INK,
    "path_effects": [withStroke(linewidth=3, foreground="w")],
}


class Strip(NamedTuple):
    """An input by stamp. Text is held as codes into `labels`."""

    title: str
    remark: str
    values: pd.Series
    start: Any  # The last stamp of the history, as the axis takes it.
    labels: tuple[str, ...] = ()
    holidays: bool = False


def strips_of(inputs: Inputs, channel: str, prefix: str = "") -> list[Strip]:
    """The columns that are worth most, with titles that begin so, then the holidays."""
    if channel not in inputs.panel.names:  # A total that the model did not forecast itself.
        return []
    place = np.array([inputs.panel.names.index(channel)])
    one, schema = inputs.panel.take(place), inputs.schema
    stamps = one.stamps[one.places]
    start = on_axis(stamps)[inputs.panel.history[place[0]] - 1]
    strips = []
    for name in inputs.chief:
        assert one.inputs is not None
        values = pd.Series(one.inputs[schema.inputs.index(name)], stamps)
        labels = one.categories.get(name, ())
        title = f"{prefix}{name} ({'known' if name in schema.known else 'past'})"
        strips.append(Strip(title, _said(inputs.worth.get(name)), values, start, labels))
    if schema.holidays and one.step:
        days = {k: v for k, v in holidays_around(schema.holidays, stamps).items() if k != ANY}
        codes = np.full(len(stamps), np.nan)
        for code, dates in enumerate(days.values()):
            codes[falls_on(stamps, one.step, dates)] = code
        title, remark = f"holidays in {schema.holidays}", _said(inputs.worth.get("holidays"))
        strips.append(Strip(title, remark, pd.Series(codes, stamps), start, tuple(days), True))
    return strips


def _said(worth: float | None) -> str:
    if worth is None:
        return ""
    if abs(worth) < _NO_WORTH:
        return "the error is the same without it"
    return f"the error is {abs(worth):.0%} {'higher' if worth > 0 else 'lower'} without it"


def draw_strip(axes: Axes, strip: Strip, above: Axes) -> None:
    """Draw over the span of the chart `above`, with the steps ahead shaded."""
    low, high = above.get_xlim()
    places = np.asarray(above.convert_xunits(on_axis(strip.values.index)))
    values = strip.values[(places >= low) & (places <= high)]
    axes.set_xlim(low, high)
    label(axes, strip.title, strip.remark, isinstance(values.index, pd.DatetimeIndex), small=True)
    axes.axvspan(strip.start, on_axis(values.index).max(), color=MODEL, alpha=0.06, lw=0)
    if strip.holidays:
        _mark_holidays(axes, values, strip.labels, above)
    elif strip.labels:
        _draw_categories(axes, values.dropna(), strip.labels)
    elif strip.values.dropna().isin([0, 1]).all():
        axes.fill_between(on_axis(values.index), values, step="mid", color=FAINT, alpha=0.5, lw=0)
        axes.set(ylim=(0, 1.05), yticks=[0, 1])
    else:
        draw_line(axes, values, FAINT)


def _draw_categories(axes: Axes, codes: pd.Series, labels: tuple[str, ...]) -> None:
    """A row of dots for each of the commonest labels, and one for the rest."""
    present = codes.value_counts().index
    crowded = len(present) > _MOST_LABELS
    named = present[: _MOST_LABELS - 1] if crowded else present.sort_values()
    rows = named.get_indexer(codes) % (len(named) + 1)
    axes.plot(on_axis(codes.index), rows, "s", color=FAINT, ms=2.5)
    names = [labels[int(code)][:_LONGEST_LABEL] for code in named] + ["other"] * crowded
    axes.set_yticks(range(len(names)), list(map(printable, names)), size=7.5, **literally())
    axes.set_ylim(-0.6, max(len(names), 1) - 0.4)


def _mark_holidays(axes: Axes, codes: pd.Series, labels: tuple[str, ...], above: Axes) -> None:
    """A line through both charts where each begins, and its name if there is room."""
    begins = codes[codes.notna() & (codes != codes.shift())]
    low, high = above.get_xlim()
    places = np.asarray(above.convert_xunits(on_axis(begins.index)), float)
    free = [-np.inf, -np.inf]  # Where each of two lines of names has room from.
    for place, code in zip(places, begins, strict=True):
        above.axvline(place, color=SECOND, lw=0.8, ls=":", zorder=1)
        axes.axvline(place, color=SECOND, lw=1.5)
        name = f" {labels[int(code)]} "
        width = 0.0068 * len(name) * (high - low)
        left = place if place + width < high else place - width
        line = next((i for i, edge in enumerate(free) if edge <= left), None)
        if line is not None:
            side = "left" if left == place else "right"
            axes.text(place, 0.7 - 0.45 * line, name, ha=side, va="center", **_NAME_STYLE)
            free[line] = left + width
    axes.set(ylim=(0, 1), yticks=[])
