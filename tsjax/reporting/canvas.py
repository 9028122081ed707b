"""The look that all plots share. Nothing here touches pyplot or Matplotlib's global settings."""

import functools
import io
import warnings

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tsjax.data.text import printable

INK, FAINT, GRID = "#28303a", "#66707c", "#e6e9ed"
# Blue, orange and grey stay apart under every common colour blindness.
MODEL, SECOND, THIRD = "#1763c6", "#d9822b", "#8a93a0"
DPI = 120

_LONGEST_TITLE = 55
# Matplotlib's own font has no Chinese, Japanese or Korean. These usually come with a system.
_FALLBACK_FONTS = (
    "Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei", "Arial Unicode MS",
    "Microsoft YaHei", "Malgun Gothic",
)  # fmt: skip


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    @classmethod
    def sized(cls, width: float, height: float) -> "Picture":
        """An empty picture, in inches, that no layout engine of the user's will rearrange."""
        picture = cls(figsize=(width, height))
        picture.set_layout_engine("none")
        return picture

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


def set_title(axes: Axes, text: str) -> None:
    """A title that is taken letter by letter, whatever `$` or control characters it holds."""
    text = printable(text)
    if len(text) > _LONGEST_TITLE:  # The middle goes: names often differ only at one end.
        text = f"{text[: _LONGEST_TITLE // 2]}…{text[-_LONGEST_TITLE // 2 :]}"
    # A fixed height spares Matplotlib from measuring every tick to place the title.
    axes.set_title(
        text,
        loc="left",
        y=1.0,
        color=INK,
        fontsize=10.5,
        fontfamily=_fonts(),
        parse_math=False,
        usetex=False,
    )


@functools.cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]
