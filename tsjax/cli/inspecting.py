"""`tsjax inspect`: show how a file is read, before anything is trained on it."""

import argparse
import json
from typing import Any

from tsjax.cli.source import Source
from tsjax.cli.terminal import show, show_table
from tsjax.data.summary import summarise
from tsjax.notes import in_order

_MOST_COLUMNS = 40


def run(args: argparse.Namespace) -> None:
    summary = summarise(Source.given(args, args.dataset).open())
    if args.json:
        print(json.dumps(summary, indent=2, allow_nan=False))
    else:
        _show(summary)


def _show(summary: dict[str, Any]) -> None:
    cycles = [
        f"{cycle['rows']:,} rows ({cycle['name'] + ', ' if cycle['name'] else ''}"
        f"strength {cycle['strength']:.2f} of 1)"
        for cycle in summary["cycles"]
    ]
    show(f"Data      {summary['name']}")
    show(f"Span      {_text(summary['start'])} to {_text(summary['end'])}")
    show(f"Step      {summary['step'] or 'undated'}")
    show(f"Rows      {summary['rows']:,}")
    show(f"Cycles    {'; '.join(cycles) or 'none found'}")
    show(f"Calendar  {', '.join(summary['calendar']) or 'none'}")
    show()
    fields = ["missing", "min", "max", "last", *([] if summary["aligned"] else ["end"])]
    columns = list(summary["columns"].items())[:_MOST_COLUMNS]
    rows = [[name, *(_text(facts[field]) for field in fields)] for name, facts in columns]
    show_table([["Column", *map(str.capitalize, fields)], *rows])
    if more := len(summary["columns"]) - len(rows):
        show(f"and {more:,} more, which --json lists")
    show()
    show("Notes" if summary["notes"] else "Nothing needed repair.")
    for note in in_order(summary["notes"]):
        show(f"- {note}")


def _text(value: float | str) -> str:
    """A number, or a stamp with a space before its time."""
    return f"{value:.10g}" if isinstance(value, float) else str(value).replace("T", " ")
