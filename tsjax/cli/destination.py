"""The files that a command writes, chosen so that nothing is overwritten unasked."""

import argparse
import itertools
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from tsjax.cli.terminal import say
from tsjax.errors import TsjaxError
from tsjax.files import check_writable
from tsjax.reporting.subject import Subject
from tsjax.reporting.tables import write_table

_FORMATS = (".csv", ".parquet", ".xlsx")
# The arguments that name a file to read, which not even --force replaces.
_READ = {
    "dataset": "the data to forecast from",
    "future": "the --future file",
    "static_file": "the --static-file",
    "adjust": "the --adjust file",
    "forecast": "the --forecast table",
}


def write_files(
    args: argparse.Namespace,
    file: Path,
    table: pd.DataFrame,
    notes: Sequence[str],
    subject: Callable[[], Subject],
) -> None:
    """Write a table and, unless `--no-report`, the report on a subject beside it."""
    check_table_file(file, args)  # Again, as a fit may have taken minutes.
    write_table(table, file, notes)
    if args.no_report:
        say(f"Wrote {file}")
        return
    from tsjax.reporting.page import write_report  # Jinja is slow to import.

    *others, page = file, *write_report(subject(), *_beside(file, args))
    say(f"Wrote {', '.join(map(str, others))} and {page}")


def check_table_file(table: Path, args: argparse.Namespace) -> None:
    if table.suffix.lower() not in _FORMATS or table.is_dir():
        raise TsjaxError(f"--out takes a file that ends in .csv, .parquet or .xlsx, not {table}.")
    if role := _read_as(table, args):
        raise TsjaxError(f"{table} is {role}. Give --out another name.")
    if os.path.lexists(table) and not args.force:
        raise TsjaxError(f"{table} already exists. Give --out another name, or add --force.")
    check_writable(table)


def _beside(table: Path, args: argparse.Namespace) -> tuple[Path, Path]:
    """`next.csv` gets `next.html` and `next.png`; `forecast.csv` gets a run folder's names.

    Where one of them is taken, both are numbered: that is no reason to refuse a forecast.
    """

    def free(path: Path) -> bool:
        return not os.path.lexists(path) or (args.force and not _read_as(path, args))

    stem = "report" if table.stem == "forecast" else table.stem
    tails = (f"-{number}" if number > 1 else "" for number in itertools.count(1))
    pairs = (
        (table.with_name(f"{stem}{tail}.html"), table.with_name(f"{table.stem}{tail}.png"))
        for tail in tails
    )
    return next(pair for pair in pairs if all(map(free, pair)))


def _read_as(path: Path, args: argparse.Namespace) -> str | None:
    """What the command reads this file as, if it does."""
    for name, role in _READ.items():
        source = Path(vars(args).get(name) or "").expanduser()
        if path.exists() and source.is_file() and path.samefile(source):
            return role
        in_folder = source.parts and source.is_dir() and path.suffix.lower() == ".parquet"
        if (in_folder and source.resolve() in path.resolve().parents) or (
            "*" in str(source) and path.absolute().match(str(source.absolute()))
        ):
            return f"among the files of {role}"
    return None
