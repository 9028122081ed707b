"""A forecast's table as a file or on a terminal, where a column's name must stay text."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from tsjax.data.text import printable
from tsjax.files import write_atomically

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def cut(table: pd.DataFrame, horizon: int | None, columns: Sequence[str] | None) -> pd.DataFrame:
    """The first `horizon` steps of the named columns. None keeps all."""
    if columns is not None:
        table = table[table["unique_id"].isin(columns)]
    if horizon is not None:
        table = table.groupby("unique_id", sort=False).head(horizon)
    return table.reset_index(drop=True)


def write_table(table: pd.DataFrame, file: Path) -> None:
    """Parquet or CSV, by the file's suffix."""
    parquet = file.suffix.lower() == ".parquet"
    write_atomically(file, table.to_parquet(index=False) if parquet else _csv(table))


def terminal_csv(table: pd.DataFrame) -> str:
    """The CSV file's text, with control characters spelt out."""
    return _csv(table.assign(unique_id=table["unique_id"].map(printable)))


def _csv(table: pd.DataFrame) -> str:
    names = {name: _never_a_formula(name) for name in table["unique_id"].unique()}
    # Many spreadsheets also split at these, which would start a new cell inside a name.
    splits = any(mark in name for name in names for mark in ";\t\r")
    return table.assign(unique_id=table["unique_id"].map(names)).to_csv(
        index=False,
        lineterminator="\n",
        quoting=csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL,
    )


def _never_a_formula(name: str) -> str:
    return f"'{name}" if _FORMULA.match(name) and not _NUMBER.fullmatch(name) else name
