"""The look that all plots share. Nothing here touches pyplot or Matplotlib's global settings."""

import functools
import io
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import dates, font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tsjax.data.text import printable

INK, FAINT, GRID = "#28303a", "#66707c", "#e6e9ed"
# Blue, orange and grey stay apart under every common colour blindness.
MODEL, SECOND, THIRD = "#1763c6", "#d9822b", "#8a93a0"
MODELS = (MODEL, SECOND, "#2a9d8f", "#a05195")
DPI = 120

_WIDTH = 10.0  # Inches.
_LONGEST_TITLE = 55
# Matplotlib's own font has no Chinese, Japanese or Korean. These usually come with a system.
_FALLBACK_FONTS = (
    "Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei", "Arial Unicode MS",
    "Microsoft YaHei", "Malgun Gothic",
)  # fmt: skip
# For ticks that are years, months, days, hours, minutes or seconds apart.
_DATE_FORMATS: dict[str, Any] = {
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"],
    "zero_formats": ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"],
    "offset_formats": ["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y"],
}


class Row(NamedTuple):
    """So many charts side by side, and the inches above them, for them and below them."""

    charts: int
    above: float = 0.35
    height: float = 1.65
    below: float = 0.5


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    @classmethod
    def of_rows(cls, rows: Sequence[Row], top: float = 0) -> "Picture":
        """With its axes, row by row. Sizes are fixed, as a layout engine draws everything twice."""
        heights = [top, *(inches for row in rows for inches in row[1:])]
        picture = cls(figsize=(_WIDTH, sum(heights)))
        picture.set_layout_engine("none")
        grid = picture.add_gridspec(len(heights), height_ratios=heights, top=1, bottom=0, hspace=0)
        for at, row in enumerate(rows):
            grid[3 * at + 2].subgridspec(1, row.charts).subplots()
        return picture

    def fit_margins(self) -> None:
        """Leave room for the longest label on any vertical axis."""
        labels = (a.yaxis.get_major_formatter().format_ticks([*a.get_yticks()]) for a in self.axes)
        left = 0.25 + 0.078 * max(len(text) for texts in labels for text in texts)
        between = (left + 0.2) / (_WIDTH / 2 - left - 0.2)
        self.subplots_adjust(left=left / _WIDTH, right=1 - 0.2 / _WIDTH, wspace=between)

    def png(self) -> bytes:
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            # A letter that no font has becomes a box, and the report spells the name as text.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            self.savefig(buffer, format="png", dpi=DPI, facecolor="white")
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png()


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(THIRD)
    axes.tick_params(colors=FAINT, labelsize=8.5)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", color=GRID, linewidth=0.8)
    axes.set_axisbelow(True)


def set_title(axes: Axes, text: str, size: float = 10.5, longest: int = _LONGEST_TITLE) -> None:
    """A title that is taken letter by letter, whatever `$` or control characters it holds."""
    text = printable(text)
    if len(text) > longest:  # The middle goes: names often differ only at one end.
        text = f"{text[: longest // 2]}…{text[-longest // 2 :]}"
    # A fixed height spares Matplotlib from measuring every tick to place the title.
    axes.set_title(text, loc="left", y=1.0, pad=size - 4.5, color=INK, size=size, **literally())


def literally() -> dict[str, Any]:
    """Keywords for text that comes from a user's file."""
    return {"fontfamily": _fonts(), "parse_math": False, "usetex": False}


def label(axes: Axes, title: str, remark: str, stamps: pd.Index, small: bool = False) -> None:
    """The title, a remark across from it, and the ticks of a chart over time."""
    tidy(axes)
    set_title(axes, title, 9 if small else 10.5, _LONGEST_TITLE - len(remark) * (not small))
    if remark:
        axes.set_title(remark, loc="right", y=1.0, pad=4.5 if small else 6, color=FAINT, size=8.5)
    axes.margins(x=0.015)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(2 if small else 5, steps=[1, 2, 2.5, 5, 10]))
    axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-7, 13))
    low, high = axes.get_ylim()
    if high - low > 1e4 and max(-low, high) < 1e13:
        axes.yaxis.set_major_formatter("{x:,.0f}")
    if isinstance(stamps, pd.DatetimeIndex):
        # Ticks on round days of the month would collide where one month meets the next.
        in_days = 3 <= np.ptp(axes.get_xlim()) < 120
        locator = dates.AutoDateLocator(minticks=3, maxticks=7, interval_multiples=not in_days)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, **_DATE_FORMATS))
        axes.xaxis.get_offset_text().set(color=FAINT, fontsize=8.5)
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
        axes.ticklabel_format(axis="x", useOffset=False, style="plain")


def on_axis(stamps: pd.Index) -> np.ndarray:
    """Dates as the file's own clock shows them; Matplotlib would move them to UTC."""
    return (stamps.tz_localize(None) if isinstance(stamps, pd.DatetimeIndex) else stamps).to_numpy()


@functools.cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]
