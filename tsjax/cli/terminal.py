"""Plain lines for the terminal: results on standard output, the rest on standard error."""

import contextlib
import io
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from tsjax.data.text import printable
from tsjax.errors import TsjaxWarning
from tsjax.notes import in_order

_HANDFUL = 5


def show(text: str = "") -> None:
    print(printable(text))


def show_table(rows: Iterable[Iterable[str]]) -> None:
    """Lined up: the first column on the left, and the others on the right."""
    lines = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for name, *cells in lines:
        show("  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def say_notes(notes: Iterable[str], verbose: bool, where: str = "") -> None:
    """Warnings first. Unless `verbose`, only a handful, and `where` the others are written."""
    ordered = in_order(notes)
    shown = ordered if verbose or len(ordered) <= _HANDFUL + 1 else ordered[:_HANDFUL]
    for note in shown:
        say(f"{'warning' if note.warning else 'note'}: {note}")
    if more := len(ordered) - len(shown):
        written = f"{where} has them all, and " if where else ""
        say(f"There are {more} more notes. {written}--verbose prints them.")


def tolerate_any_text() -> None:
    """A pipe gets UTF-8, as a file does. A terminal's own encoding may lack some letters."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each `TsjaxWarning` once, as one line. Filters set inside are undone at the end."""
    usual, seen = warnings.showwarning, set()

    def show_warning(message: Warning | str, category: type[Warning], *rest: Any) -> None:
        if not issubclass(category, TsjaxWarning):
            usual(message, category, *rest)
        elif str(message) not in seen:
            seen.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", TsjaxWarning)
        warnings.showwarning = show_warning  # type: ignore[assignment]
        yield
