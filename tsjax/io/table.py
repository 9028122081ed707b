"""Named columns of cells: what every source becomes before it is interpreted."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsjax.data.text import listing, plain_spelling
from tsjax.errors import TsjaxError
from tsjax.io.words import Hints


@dataclasses.dataclass(eq=False)
class Column:
    """Cells are numbers, timestamps, or trimmed text in which "" is empty."""

    name: str
    cells: pa.Array
    source: pd.Series | None = None  # with its own type, if it had one
    is_key: bool = False  # It names a folder of the table, so it is a label, whatever it holds.

    @property
    def is_text(self) -> bool:
        return pa.types.is_large_string(self.cells.type)

    @functools.cached_property
    def hints(self) -> Hints:
        return Hints(self.name)

    @functools.cached_property
    def distinct(self) -> tuple[np.ndarray, list[str]]:
        """Each row's code, and the text of each code, in order of appearance."""
        encoded = pc.fill_null(self.cells.cast(pa.large_string()), "").dictionary_encode()
        return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()

    @functools.cached_property
    def count(self) -> int:
        """How many different cells there are."""
        return len(self.cells.unique())

    @functools.cached_property
    def labels(self) -> tuple[np.ndarray, list[str]]:
        """Like `distinct`, but texts that look the same are one, in their plain spelling."""
        codes, texts = self.distinct
        odd = pc.match_substring_regex(pa.array(texts, pa.large_string()), "[^ -~]|  ")
        if not odd.true_count:
            return codes, texts
        same, plain = pd.factorize(np.array(list(map(plain_spelling, texts)), object))
        # The only spelling of a label is left as it is.
        alone = np.bincount(same)[same] == 1
        plain[same[alone]] = np.array(texts, object)[alone]
        return same[codes], plain.tolist()

    def texts(self) -> np.ndarray:
        """Each row's label."""
        codes, labels = self.labels
        return np.array(labels, object)[codes]

    def with_nulls(self) -> pa.Array:
        """The cells, with null for the empty ones."""
        if self.is_text and (empty := pc.equal(self.cells, "")).true_count:
            return pc.if_else(empty, None, self.cells)
        return self.cells

    def sample(self, count: int = 60) -> list[str]:
        """Some cells that are not empty, from all over the column."""
        filled = self.with_nulls().drop_null()
        rows = np.linspace(0, len(filled) - 1, min(count, len(filled))).astype(int)
        return filled.take(rows).cast(pa.large_string()).to_pylist()

    def plain_numbers(self) -> np.ndarray | None:
        """The cells as floats, if each is empty or a number as a program would write it."""
        if pa.types.is_timestamp(self.cells.type):
            return None
        cells = self.with_nulls()
        try:
            cells[:20].cast(pa.float64(), safe=False)  # a long column fails slowly
            return np.array(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        except pa.ArrowInvalid:
            return None

    def is_whole(self) -> bool:
        """Whether each cell is empty or a whole number."""
        for cells in (self.cells[:20], self.cells):  # the first few settle most columns
            numbers = Column(self.name, cells).plain_numbers()
            if numbers is None or np.any(np.abs(numbers - np.trunc(numbers.clip(-9e18, 9e18))) > 0):
                return False
        return True


@dataclasses.dataclass
class Table:
    columns: list[Column]
    separator: str | None = None  # of a text file: a hint at its decimal mark

    def __len__(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    def named(self, names: Sequence[str]) -> list[Column]:
        known = {column.name: column for column in self.columns}
        if absent := [name for name in names if name not in known]:
            raise TsjaxError(
                f"There is no column {listing(absent)}. The columns are {listing(known, 30)}."
            )
        return [known[name] for name in names]

    def without(self, columns: Sequence[Column]) -> "Table":
        gone = set(columns)
        return Table([column for column in self.columns if column not in gone], self.separator)

    def where(self, kept: np.ndarray) -> "Table":
        if kept.all():
            return self
        columns = []
        for c in self.columns:
            source = None if c.source is None else c.source[kept]
            columns.append(Column(c.name, c.cells.filter(kept), source, c.is_key))
        return Table(columns, self.separator)


def joint_codes(columns: Sequence[Column], rows: int) -> np.ndarray:
    """A code for each row, shared by those with the same labels in all these columns."""
    codes = columns[0].labels[0] if columns else np.zeros(rows, np.int32)
    for column in columns[1:]:
        codes = pd.factorize(codes.astype(np.int64) * column.count + column.labels[0])[0]
    return codes


def id_parts(
    columns: Sequence[Column], rows: int
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """With these as the id columns: each row's series, a row of each series, and its labels."""
    codes, parts = joint_codes(columns, rows), []
    examples = example_rows(codes)
    for own, labels in (column.labels for column in columns):
        parts.append(np.array([label or "(blank)" for label in labels], object)[own[examples]])
    return codes, examples, parts


def example_rows(codes: np.ndarray) -> np.ndarray:
    """For each code from 0 up, a row that has it."""
    rows = np.empty(codes.max() + 1, np.int64)
    rows[codes] = np.arange(len(codes))
    return rows


def text_cells(cells: Any) -> pa.Array:
    if not isinstance(cells, pa.Array):
        cells = pa.array(cells, pa.large_string())
    return pc.utf8_trim(cells.cast(pa.large_string()), " \t\r\n\xa0\ufeff\u200b\u200e\u202f")


def build_table(names: Sequence[str], cells: Sequence[pa.Array], notes: list[str]) -> Table:
    """Columns with names that are not empty and differ."""
    taken, renamed = set(names), []
    columns: dict[str, Column] = {}
    for position, (name, array) in enumerate(zip(names, cells, strict=True), 1):
        unique = base = name or f"unnamed {position}"
        copy = 1
        while unique in columns or (unique != name and unique in taken):
            copy += 1
            unique = f"{base} ({copy})"
        if name and unique != name:
            renamed.append(unique)
        columns[unique] = Column(unique, array)
    if renamed:
        notes.append(f"Columns that repeat a name are numbered: {listing(renamed)}.")
    return Table(list(columns.values()))
