"""The parts of a forecast, stacked above and below its level."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tsjax.reporting.explanation import Part
from tsjax.reporting.pictures.canvas import INK, MODEL, label, literally, on_axis

_COLOURS = ("#d9822b", "#2a9d8f", "#a05195", "#7fabe0", "#c9a820", "#8a93a0", "#c4586b")
_MOST_BARS = 150
_LONGEST_NAME = 24
_LEGEND: Any = {"ncols": 5, "frameon": False, "fontsize": 8, "columnspacing": 1}


def draw_parts(axes: Axes, title: str, parts: list[Part], rows: pd.DataFrame) -> None:
    """Draw one series' `rows`. A part has the same colour in every series."""
    stamps = pd.Index(rows["ds"])
    times, level = on_axis(stamps), parts[0].values[rows.index].to_numpy()
    few = len(rows) <= _MOST_BARS
    axes.plot(times, level, "_--" if len(rows) == 1 else "--", color=INK, lw=1, label="Level")
    axes.plot(times, rows["forecast"], "o" if few else "-", color=MODEL, ms=3, label="Forecast")
    places = np.asarray(axes.convert_xunits(times), float)
    width = 0.75 * np.median(np.diff(places)) if len(rows) > 1 else 1
    above, below = level.copy(), level.copy()
    for (name, _, values), colour in zip(parts[1:], _COLOURS, strict=False):
        part = values[rows.index]
        base, name = np.where(part >= 0, above, below), name[:_LONGEST_NAME]
        if few:
            axes.bar(times, part, width, base, color=colour, label=name)
        else:
            axes.fill_between(times, base, base + part, color=colour, lw=0, step="mid", label=name)
        above, below = above + part.clip(lower=0), below + part.clip(upper=0)
    if len(rows) == 1:
        axes.set_xlim(places[0] - 4, places[0] + 4)
    axes.use_sticky_edges = False
    axes.margins(y=0.1)
    label(axes, f"{title}: the parts", "", stamps, small=True)
    legend = axes.legend(loc="lower right", bbox_to_anchor=(1, 1.08), **_LEGEND)
    for text in legend.get_texts():
        text.set(color=INK, **literally())
