"""A series' inputs, as thin strips under its forecast."""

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
_HALO = [withStroke(linewidth=3, foreground="w")]


def strip_names(inputs: Inputs) -> list[str | None]:
    """The columns that are worth most, and then None for any holidays."""
    return [*inputs.chief, *[None] * bool(inputs.schema.holidays and inputs.panel.step)]


def draw_strips(strips: list[Axes], above: Axes, inputs: Inputs, channel: str, prefix: str) -> None:
    """Draw a channel's inputs over the span of its chart `above`, with the steps ahead shaded.

    Args:
        strips: One for each of `strip_names`.
        prefix: What a column's title begins with.
    """
    panel, schema, (low, high) = inputs.panel, inputs.schema, above.get_xlim()
    series = panel.names.index(channel)
    cells = np.arange(*panel.offsets[series : series + 2])
    stamps = panel.stamps[panel.first_places[series] :][: len(cells)]
    x = np.asarray(above.convert_xunits(on_axis(stamps)), float)
    seen = (x >= low) & (x <= high)
    for axes, name in zip(strips, strip_names(inputs), strict=True):
        title = f"{prefix}{name} ({'known' if name in schema.known else 'past'})"
        title = title if name else f"holidays in {schema.holidays}"
        axes.set_xlim(low, high)
        label(axes, title, _said(inputs.worth.get(name or "holidays")), stamps, small=True)
        axes.axvspan(x[panel.history[series] - 1], x[seen].max(), color=MODEL, alpha=0.06, lw=0)
        axes.tick_params(labelbottom=axes is strips[-1])
        axes.xaxis.get_offset_text().set_visible(axes is strips[-1])
        if name is None:
            days = holidays_around(str(schema.holidays), stamps)
            holidays = pd.Series("", x[seen])
            for holiday in [holiday for holiday in days if holiday != ANY]:
                holidays[falls_on(stamps[seen], str(panel.step), days[holiday])] = holiday
            _mark_holidays(axes, holidays, above)
            continue
        values = pd.Series(inputs.values(name)[cells], stamps)
        if name in panel.categories:
            _draw_categories(axes, values[seen].dropna(), panel.categories[name])
        elif values.dropna().isin([0, 1]).all():
            axes.fill_between(x[seen], values[seen], step="mid", color=FAINT, alpha=0.5, lw=0)
            axes.set(ylim=(0, 1.05), yticks=[0, 1])
        else:
            draw_line(axes, values[seen], FAINT)


def _said(worth: float | None) -> str:
    if worth is None:
        return ""
    if abs(worth) < _NO_WORTH:
        return "the error is the same without it"
    return f"the error is {abs(worth):.0%} {'higher' if worth > 0 else 'lower'} without it"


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


def _mark_holidays(axes: Axes, holidays: pd.Series, above: Axes) -> None:
    """A line through both charts where each begins, and its name if there is room."""
    low, high = above.get_xlim()
    free = [-np.inf, -np.inf]  # Where each of two lines of names has room from.
    for x, name in holidays[(holidays != "") & (holidays != holidays.shift())].items():
        above.axvline(x, color=SECOND, lw=0.8, ls=":", zorder=1)
        axes.axvline(x, color=SECOND, lw=1.5)
        width = 0.0068 * (len(name) + 2) * (high - low)
        left, side = (x, "left") if x + width < high else (x - width, "right")
        for line in [line for line, edge in enumerate(free) if edge <= left][:1]:
            text = axes.text(x, 0.7 - 0.45 * line, f" {name} ", ha=side, va="center")
            text.set(size=8, color=INK, path_effects=_HALO)
            free[line] = left + width
    axes.set(ylim=(0, 1), yticks=[])
