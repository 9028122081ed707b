"""The three files of a forecast, chosen so that nothing is overwritten unasked."""

import itertools
import os
from pathlib import Path
from typing import NamedTuple

from tsjax.errors import TsjaxError

_FORMATS = (".csv", ".parquet")


class Destination(NamedTuple):
    table: Path
    picture: Path
    page: Path


def check_table_file(table: Path, dataset: str, force: bool) -> None:
    if table.suffix.lower() not in _FORMATS or table.is_dir():
        raise TsjaxError(f"--out takes a file that ends in .csv or .parquet, not {table}.")
    if _is_input(table, dataset):
        raise TsjaxError(f"{table} is the data to forecast from. Give --out another name.")
    if os.path.lexists(table) and not force:
        raise TsjaxError(f"{table} already exists. Give --out another name, or add --force.")
    nearest = next(folder for folder in table.absolute().parents if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise TsjaxError(f"{table} cannot be written: {nearest} is not a folder you may write to.")


def beside(table: Path, dataset: str, force: bool) -> Destination:
    """`next.csv` gets `next.png` and `next.html`; `forecast.csv` gets a run folder's names.

    Where one of them is taken, both are numbered: that is no reason to refuse a forecast.
    """
    page_stem = "report" if table.stem == "forecast" else table.stem

    def numbered(number: int) -> Destination:
        tail = f"-{number}" if number > 1 else ""
        picture, page = f"{table.stem}{tail}.png", f"{page_stem}{tail}.html"
        return Destination(table, table.with_name(picture), table.with_name(page))

    def free(path: Path) -> bool:
        return not os.path.lexists(path) or (force and not _is_input(path, dataset))

    candidates = map(numbered, itertools.count(1))
    return next(each for each in candidates if free(each.picture) and free(each.page))


def _is_input(path: Path, dataset: str) -> bool:
    source = Path(dataset).expanduser()
    return path.exists() and source.exists() and path.samefile(source)
