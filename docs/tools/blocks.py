"""Writing the manual's generated blocks, which stand between `<!-- name -->` and `<!-- end -->`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tsjax.files import write_atomically

ROOT = Path(__file__).resolve().parents[2]
FIGURES = ROOT / "docs" / "figures"


def markdown_table(rows: Iterable[Mapping[str, Any]]) -> str:
    """The rows as a table, or nothing if there are none."""
    rows = list(rows)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, ["---"] * len(columns), *([row.get(c, "") for c in columns] for row in rows)]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines) if rows else ""


def write_table(page: str, name: str, rows: Iterable[Mapping[str, Any]]) -> None:
    write_block(page, name, markdown_table(rows))


def write_block(page: str, name: str, text: str) -> None:
    path, start = ROOT / page, f"<!-- {name} -->\n"
    before, marker, rest = path.read_text(encoding="utf-8").partition(start)
    if not marker:
        raise LookupError(f"{page} has no {start.strip()}")
    write_atomically(path, before + start + text + rest[rest.index("<!-- end -->") :])
