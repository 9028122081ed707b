"""`tsjax inspect`: show how a file is read, before anything is trained on it."""

import argparse
import json
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from tsjax.cli.source import Source
from tsjax.data.summary import summarise
from tsjax.data.text import printable
from tsjax.notes import in_order

_MOST_COLUMNS = 40


def run(args: argparse.Namespace) -> None:
    summary = summarise(Source.given(args, args.dataset).open())
    if args.json:
        print(json.dumps(summary, indent=2, allow_nan=False))
    else:
        _show(summary)


def _show(summary: dict[str, Any]) -> None:
    console = Console(markup=False, emoji=False, highlight=False)

    def shown(value: object) -> str:
        text = f"{value:.10g}" if isinstance(value, float) else printable(str(value))
        return text.encode(console.encoding, "backslashreplace").decode(console.encoding)

    def when(stamp: str | int) -> str:
        return str(stamp).replace("T", " ")

    cycles = [
        f"{cycle['rows']:,} rows ({cycle['name'] + ', ' if cycle['name'] else ''}"
        f"strength {cycle['strength']:.2f})"
        for cycle in summary["cycles"]
    ]
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="bold")
    facts.add_column(overflow="fold")
    for label, value in {
        "Data": summary["name"],
        "Span": f"{when(summary['start'])} to {when(summary['end'])}",
        "Step": summary["step"] or "undated",
        "Rows": f"{summary['rows']:,}",
        "Cycles": "; ".join(cycles) or "none found",
        "Calendar": ", ".join(summary["calendar"]) or "none",
    }.items():
        facts.add_row(label, shown(value))
    console.print(facts)

    fields = ["missing", "min", "max", "last", *([] if summary["aligned"] else ["end"])]
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("Column", overflow="fold")
    for field in fields:
        table.add_column(field.capitalize(), justify="right", overflow="fold")
    for name, column in list(summary["columns"].items())[:_MOST_COLUMNS]:
        cells = [when(column[field]) if field == "end" else column[field] for field in fields]
        table.add_row(shown(name), *map(shown, cells))
    if (more := len(summary["columns"]) - _MOST_COLUMNS) > 0:
        table.caption = f"and {more:,} more, which --json lists"
    console.print(table)

    console.print("Notes" if summary["notes"] else "Nothing needed repair.", style="bold")
    notes = Table.grid(padding=(0, 1))
    notes.add_column()
    notes.add_column(overflow="fold")
    for note in in_order(summary["notes"]):
        notes.add_row("-", shown(note))
    console.print(notes)
