"""A leaderboard as text."""

import math
from collections.abc import Iterator

import pandas as pd

from tsjax.data.text import figure, printable


def spelt(board: pd.DataFrame) -> pd.DataFrame:
    """A leaderboard as text, with shares as percentages."""

    def cell(column: str, value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        share = column.startswith(("coverage", "WAPE")) and not math.isnan(value)
        return f"{value:,.1%}" if share else figure(value)

    return pd.DataFrame({name: [cell(str(name), v) for v in board[name]] for name in board})


def board_lines(board: pd.DataFrame) -> Iterator[str]:
    """Its rows with their columns lined up, for a terminal."""
    rows = [list(board), *spelt(board).map(printable).to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
