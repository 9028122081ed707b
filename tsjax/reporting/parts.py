"""The parts of a forecast, stacked above and below its level."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tsjax.data.text import printable
from tsjax.reporting.canvas import INK, MODEL, label, literally, on_axis

COLOURS = ("#8fb8e8", "#d9822b", "#2a9d8f", "#a05195", "#d4b62c", "#8a93a0")
_MOST_BARS = 150
_LONGEST_NAME = 20


def chief_parts(table: pd.DataFrame) -> dict[str, pd.Series]:
    """The level, then the parts that are ever used. The least of very many are added up."""
    names = [name for name in table if str(name).startswith("part-")]
    if "part-level" not in names:
        return {}
    sizes = table[names].drop(columns="part-level").abs().sum()
    used = sizes[sizes > 0]
    chief = used if len(used) <= len(COLOURS) else used.nlargest(len(COLOURS) - 1)
    parts = {name[5:]: table[name] for name in names if name == "part-level" or name in chief}
    if len(chief) < len(used):
        parts["all others"] = table[used.index.difference(chief.index)].sum(axis=1)
    return parts


def draw_parts(axes: Axes, title: str, table: pd.DataFrame, rows: pd.DataFrame) -> None:
    """Draw one series' `rows` of a table. A part has the same colour in every series."""
    stamps = pd.Index(rows["ds"])
    parts = {name: part[rows.index] for name, part in chief_parts(table).items()}
    times, level = on_axis(stamps), parts.pop("level").to_numpy()
    few = len(rows) <= _MOST_BARS
    axes.plot(times, level, "_--" if len(rows) == 1 else "--", color=INK, lw=1, label="level")
    axes.plot(times, rows["forecast"], "o" if few else "-", color=MODEL, ms=3, label="forecast")
    places = np.asarray(axes.convert_xunits(times), float)
    width = 0.75 * np.median(np.diff(places)) if len(rows) > 1 else 1
    above, below = level.copy(), level.copy()
    for (name, part), colour in zip(parts.items(), COLOURS, strict=False):
        base, name = np.where(part >= 0, above, below), f" {printable(name)[:_LONGEST_NAME]}"
        if few:
            axes.bar(times, part, width, base, color=colour, label=name)
        else:
            axes.fill_between(times, base, base + part, color=colour, lw=0, step="mid", label=name)
        above, below = above + part.clip(lower=0), below + part.clip(upper=0)
    if len(rows) == 1:
        axes.set_xlim(places[0] - 4, places[0] + 4)
    axes.use_sticky_edges = False
    axes.margins(y=0.1)
    label(axes, f"{title}: the parts", "", isinstance(stamps, pd.DatetimeIndex), small=True)
    legend = axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1.08 if len(title) + 9 * len(parts) > 45 else 0.97),
        ncols=8,
        frameon=False,
        fontsize=8,
        columnspacing=1,
        handletextpad=0.3,
        handlelength=1.4,
    )
    for text in legend.get_texts():
        text.set(color=INK, **literally())
