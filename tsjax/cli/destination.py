"""The files that a command writes, chosen so that nothing is overwritten unasked."""

import argparse
import itertools
import os
from pathlib import Path
from typing import NamedTuple

from tsjax.errors import TsjaxError

_FORMATS = (".csv", ".parquet", ".xlsx")
# The arguments that name a file to read, which not even --force replaces.
_READ = {
    "dataset": "the data to forecast from",
    "future": "the --future file",
    "static_file": "the --static-file",
    "forecast": "the --forecast table",
}


class Destination(NamedTuple):
    table: Path
    picture: Path
    page: Path


def add_output_options(parser: argparse.ArgumentParser, default: str) -> None:
    add = parser.add_argument
    add("--out", metavar="FILE", help=f"a .csv, .parquet or .xlsx file (default: {default})")
    add("--force", action="store_true", help="replace --out and the files beside it")
    add("--no-report", action="store_true", help="write the table and nothing else")


def check_table_file(table: Path, args: argparse.Namespace) -> None:
    if table.suffix.lower() not in _FORMATS or table.is_dir():
        raise TsjaxError(f"--out takes a file that ends in .csv, .parquet or .xlsx, not {table}.")
    if role := _read_as(table, args):
        raise TsjaxError(f"{table} is {role}. Give --out another name.")
    if os.path.lexists(table) and not args.force:
        raise TsjaxError(f"{table} already exists. Give --out another name, or add --force.")
    nearest = next(folder for folder in table.absolute().parents if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise TsjaxError(f"{table} cannot be written: {nearest} is not a folder you may write to.")


def beside(table: Path, args: argparse.Namespace) -> Destination:
    """`next.csv` gets `next.png` and `next.html`; `forecast.csv` gets a run folder's names.

    Where one of them is taken, both are numbered: that is no reason to refuse a forecast.
    """
    page_stem = "report" if table.stem == "forecast" else table.stem

    def numbered(number: int) -> Destination:
        tail = f"-{number}" if number > 1 else ""
        picture, page = f"{table.stem}{tail}.png", f"{page_stem}{tail}.html"
        return Destination(table, table.with_name(picture), table.with_name(page))

    def free(path: Path) -> bool:
        return not os.path.lexists(path) or (args.force and not _read_as(path, args))

    candidates = map(numbered, itertools.count(1))
    return next(files for files in candidates if free(files.picture) and free(files.page))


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
