"""Scores as the terminal shows them."""

from typing import Any

import pandas as pd

from tsjax.cli.terminal import show, show_table
from tsjax.data.series import Series
from tsjax.data.text import counted
from tsjax.pipeline.fitted import Fitted
from tsjax.reporting.metrics import scores_on_test
from tsjax.reporting.scorecard import Scorecard
from tsjax.reporting.wording import format_table


def show_board(board: pd.DataFrame) -> None:
    show_table([list(board), *format_table(board).to_numpy()])


def show_summary(fitted: Fitted, series: Series, metrics: dict[str, Any]) -> None:
    card = Scorecard.of(fitted.setup.name, scores_on_test(metrics))
    scale = "standardised values"
    if metrics["test"].get("scale") == "data":
        scale = f"values standardised by {series.name}'s own training rows"
    sizes = f"lookback {fitted.lookback}, horizon {fitted.horizon}"
    show(f"{fitted.setup.name} on {series.name}: {sizes}")
    show(f"Test scores over {counted(card.windows, 'window')}, on {scale}:")
    show()
    show_board(card.board)
    show()
    show(card.verdict())
    for level, coverage, _, calibrated in card.intervals.itertuples():
        rough = "" if calibrated else " (rough: too little data to calibrate it)"
        show(f"The {level:g}% interval held {coverage:.1%} of the values{rough}.")
    if fitted.input_worth:
        show(worth_sentence(fitted.input_worth))


def worth_sentence(worth: dict[str, float]) -> str:
    shares = sorted(worth.items(), key=lambda item: -item[1])
    changes = ", ".join(f"{name} {round(100 * share):+}%" for name, share in shares)
    return f"The held-out error without each input: {changes}."


def show_replay(replayed: dict[str, Any]) -> None:
    updates, ways = replayed["updates"], {"without updates": "static", "with updates": "online"}
    errors = [(name, replayed[key]["mse"], replayed[key]["mae"]) for name, key in ways.items()]
    show()
    show(f"Replay: {counted(len(updates), 'update')} in {counted(replayed['checks'], 'check')}")
    show_board(pd.DataFrame(errors, columns=["model", "MSE", "MAE"]))
    for stamp in updates:
        show(f"Updated at {stamp}")
