"""The closing summaries of `train`, `evaluate` and `backtest`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tsjax.cli.terminal import show
from tsjax.data.series import Series
from tsjax.data.text import counted, printable
from tsjax.pipeline.fitted import Fitted
from tsjax.reporting.metrics import scores_on_test
from tsjax.reporting.scorecard import Scorecard, figure
from tsjax.reporting.standings import Standings, spelt

_STEPS, _SERIES = 5, 5


def show_summary(fitted: Fitted, series: Series, metrics: dict[str, Any]) -> None:
    name = fitted.setup.name
    card = Scorecard.of(name, scores_on_test(metrics), "test", fitted.setup)
    show(f"{name} on {series.name}: lookback {fitted.lookback}, horizon {fitted.horizon}")
    show(f"Test scores over {counted(card.windows, 'window')}, on standardised values:")
    _show_errors([(entry.name, entry.mse, entry.mae) for entry in card.entries])
    show(card.verdict)
    for interval in card.intervals:
        show(interval.sentence)
    if fitted.input_worth:
        show(worth_sentence(fitted.input_worth))
    for note in fitted.notes:
        show(f"Note: {note}")


def worth_sentence(worth: dict[str, float]) -> str:
    shares = sorted(worth.items(), key=lambda item: -item[1])
    changes = ", ".join(f"{name} {round(100 * share):+}%" for name, share in shares)
    return f"The held-out error without each input: {changes}."


def show_standings(standings: Standings) -> None:
    """The leaderboard by model, then a few steps ahead and the worst series."""
    _show_board(standings.by_model)
    show(standings.verdict)
    show(f"MASE and seasonal-naive use a season of {standings.season}. Lower is better.")
    if standings.by_level is not None:
        show()
        _show_board(standings.by_level.drop(columns=["MAE", "RMSE"]))
    by_step = standings.across("step")
    if len(by_step) > 1:
        chosen = np.unique(np.linspace(0, len(by_step) - 1, _STEPS).round().astype(int))
        show()
        show(f"{standings.metric} by step ahead:")
        _show_board(by_step.iloc[chosen].T.add_prefix("step ").reset_index())
    by_series = standings.across("unique_id").rename_axis("series")
    if len(by_series) > 1:
        worst = by_series.sort_values(standings.leader, ascending=False).head(_SERIES)
        which = (
            f"on the worst {len(worst)} of {len(by_series):,}" if len(by_series) > _SERIES else "by"
        )
        show()
        show(f"{standings.metric} {which} series:")
        _show_board(worst.reset_index())


def show_replay(replayed: dict[str, Any]) -> None:
    updates, static, online = replayed["updates"], replayed["static"], replayed["online"]
    show()
    show(f"Replay: {counted(len(updates), 'update')} in {counted(replayed['checks'], 'check')}")
    _show_errors(
        [
            ("without updates", static["mse"], static["mae"]),
            ("with updates", online["mse"], online["mae"]),
        ]
    )
    for stamp in updates:
        show(f"Updated at {stamp}")


def _show_board(board: pd.DataFrame) -> None:
    for line in board_lines(board):
        show(line)


def board_lines(board: pd.DataFrame) -> Iterator[str]:
    rows = [list(board), *spelt(board).map(printable).to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])


def _show_errors(rows: list[tuple[str, float, float]]) -> None:
    width = max(len(name) for name, _, _ in rows)
    show()
    show(f"  {'':{width}}  {'MSE':>9}  {'MAE':>9}")
    for name, mse, mae in rows:
        show(f"  {name:{width}}  {figure(mse):>9}  {figure(mae):>9}")
    show()
