"""The reports' small plots: error by horizon step, and learning curves."""

import itertools

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from tsjax.reporting.canvas import FAINT, INK, MODEL, MODELS, SECOND, THIRD, Picture, tidy
from tsjax.reporting.scorecard import Scorecard
from tsjax.training.loop import HISTORY, best_step


def error_by_step(card: Scorecard) -> Picture | None:
    """None for a horizon of one step, which the table of scores covers."""
    steps = np.arange(1, len(card.entries[0].mse_by_step) + 1)
    if len(steps) < 2:
        return None
    picture, axes = _chart("steps ahead")
    styles = itertools.cycle([(MODEL, "-", 2.0), (THIRD, "--", 1.3), (SECOND, "-", 1.3)])
    for entry, (colour, dashes, width) in zip(card.entries, styles, strict=False):
        axes.plot(steps, entry.mse_by_step, dashes, color=colour, lw=width, label=entry.name)
    _from_zero(axes)
    _legend(axes)
    return picture


def score_by_step(scores: pd.DataFrame, baseline: str) -> Picture | None:
    """A backtest's scores, with a row for each step and a column a model."""
    if len(scores) < 2:
        return None
    picture, axes = _chart("steps ahead")
    for name, colour in zip(scores, MODELS, strict=False):
        if name != baseline:
            axes.plot(scores[name], color=colour, lw=1.7, label=name)
    axes.plot(scores[baseline], "--", color=THIRD, lw=1.3, label=baseline)
    _from_zero(axes)
    _legend(axes)
    return picture


def learning_curves(history: np.ndarray, loss: str) -> Picture | None:
    """None for a model that was solved at once, or has nothing to learn."""
    if len(history) < 2:
        return None
    column = dict(zip(HISTORY, history.T, strict=True))
    picture, axes = _chart("training steps")
    for name, colour, label in (
        ("validation_mse", MODEL, "validation MSE"),
        ("loss", SECOND, f"training loss ({loss.upper() if len(loss) == 3 else loss.title()})"),
    ):
        axes.plot(column["step"], column[name], "o-", color=colour, ms=3, lw=1.5, label=label)
    axes.axvline(best_step(history), color=THIRD, lw=1, ls=":", label="best")
    _legend(axes)
    return picture


def _chart(x_label: str) -> tuple[Picture, Axes]:
    picture = Picture.sized(10, 2.9)
    axes = picture.add_axes((0.06, 0.17, 0.92, 0.7))
    tidy(axes)
    axes.margins(x=0.015)
    axes.set_xlabel(x_label, color=FAINT, fontsize=9)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    return picture, axes


def _from_zero(axes: Axes) -> None:
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])


def _legend(axes: Axes) -> None:
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, fontsize=9, labelcolor=INK
    )
