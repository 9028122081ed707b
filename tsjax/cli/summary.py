"""The closing summaries of `train` and `evaluate`."""

from typing import Any

from tsjax.cli.terminal import show
from tsjax.data.series import Series
from tsjax.data.text import counted, figure
from tsjax.pipeline.fitted import Fitted
from tsjax.reporting.metrics import scores_on_test
from tsjax.reporting.scorecard import Scorecard


def show_summary(fitted: Fitted, series: Series, metrics: dict[str, Any]) -> None:
    name = fitted.setup.name
    card = Scorecard.of(name, scores_on_test(metrics), "test", fitted.setup)
    show(f"{name} on {series.name}: lookback {fitted.lookback}, horizon {fitted.horizon}")
    own = metrics["test"].get("scale") == "data"
    scale = (
        f"values standardised by {series.name}'s own training rows"
        if own
        else "standardised values"
    )
    show(f"Test scores over {counted(card.windows, 'window')}, on {scale}:")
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


def _show_errors(rows: list[tuple[str, float, float]]) -> None:
    width = max(len(name) for name, _, _ in rows)
    show()
    show(f"  {'':{width}}  {'MSE':>9}  {'MAE':>9}")
    for name, mse, mae in rows:
        show(f"  {name:{width}}  {figure(mse):>9}  {figure(mae):>9}")
    show()
