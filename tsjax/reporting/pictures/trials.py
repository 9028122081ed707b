"""The picture of a search: each trial's error in turn, and against each setting."""

import math

import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from tsjax.reporting.pictures import canvas
from tsjax.reporting.pictures.canvas import FAINT, INK, MODEL, SECOND, THIRD, Picture, Row

ERRORS = ("error", "validation_mse", "validation_mae", "sample_mse")  # Columns of the table.
_NOT_SETTINGS = ("trial", "state", *ERRORS, "seconds", "note")
_ACROSS, _MOST_TICKS = 4, 7


def trials_picture(table: pd.DataFrame) -> Picture:
    """From the table that `tune` returns."""
    table = table[table["validation_mse"].notna() | table["sample_mse"].notna()]
    names = [n for n in table if n not in _NOT_SETTINGS and table[n].astype(str).nunique() > 1]
    rows = [Row(_ACROSS, height=1.3, below=0.45)] * math.ceil(len(names) / _ACROSS)
    picture = Picture.of_rows([Row(1, 0.5, 2, 0.7), *rows])
    picture.subplots_adjust(left=0.07, right=0.98, wspace=0.15)
    top, *others = picture.axes
    _scatter(top, table["trial"], table)
    leading = table["validation_mse"].where(table["error"] == table["error"].cummin()).ffill()
    top.step(table["trial"], leading, where="post", color=SECOND, lw=1, zorder=1)
    canvas.set_title(top, "Validation MSE")
    top.set_xlabel("trial (0 has the default settings)", color=FAINT, fontsize=9)
    top.xaxis.set_major_locator(ticker.MaxNLocator(12, integer=True, min_n_ticks=1))
    top.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize=9, labelcolor=INK
    )
    for place, (axes, name) in enumerate(zip(others, names, strict=False)):
        axes.sharey(top)
        _against(axes, table[name], table)
        axes.tick_params(labelleft=not place % _ACROSS)
        canvas.set_title(axes, name, 9, 28)
    for axes in others[len(names) :]:
        axes.remove()
    return picture


def _against(axes: Axes, setting: pd.Series, table: pd.DataFrame) -> None:
    numbers = setting.dtype.kind in "if" and setting.notna().all()
    if numbers and setting.nunique() > _MOST_TICKS:
        _scatter(axes, setting, table)
        if 0 < 5 * setting.min() < setting.max():
            axes.set_xscale("log")
        axes.minorticks_off()
        ends = setting.quantile([0, 0.5, 1], interpolation="nearest")
        axes.set_xticks(ends, [f"{end:g}" for end in ends])
        return
    places, values = pd.factorize(setting if numbers else setting.map(str), sort=True)
    _scatter(axes, pd.Series(places, table.index), table)
    labels = [f"{value:g}" if numbers else value[:14] for value in values]
    crowded = sum(map(len, labels)) > 22
    style = {"rotation": 30 * crowded, "size": 7.5, **canvas.literally()}
    axes.set_xticks(range(len(values)), labels, **style)
    axes.set_xlim(-0.5, len(values) - 0.5)


def _scatter(axes: Axes, x: pd.Series, table: pd.DataFrame) -> None:
    canvas.tidy(axes)
    errors = table["validation_mse"]
    early, best = errors.isna(), table["error"].idxmin()
    axes.plot(x, errors, "o", color=MODEL, ms=5, label="finished")
    if early.any():
        label = "stopped early, on a sample"
        axes.plot(x[early], table["sample_mse"][early], "o", color=THIRD, mfc="none", label=label)
    axes.plot(x[best], errors[best], "*", color=SECOND, ms=13, label="best by MSE and MAE")
