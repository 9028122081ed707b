"""Rows that are no part of the data: empty ones, totals, footnotes and those without a time."""

import re

import numpy as np
import pyarrow.compute as pc

from tsjax.data.text import counted, listing
from tsjax.errors import TsjaxError
from tsjax.io.options import option
from tsjax.io.table import Column, Table
from tsjax.io.time.stamps import Stamps


def without_empty_rows(table: Table) -> Table:
    return table.where(~_empty_rows(table))


def _empty_rows(table: Table) -> np.ndarray:
    empty = np.ones(len(table), bool)
    for column in table.columns:
        cells = column.cells
        # Stray separators are all that some "empty" rows hold.
        blank = pc.equal(pc.utf8_trim(cells, ",;"), "") if column.is_text else cells.is_null()
        empty &= blank.to_numpy(zero_copy_only=False)
        if not empty.any():
            break
    return empty


def stamped_rows(
    table: Table, stamps: Stamps, used: list[Column], notes: list[str]
) -> tuple[Table, Stamps]:
    """The rows that have a stamp, without the columns that it came from."""
    notes += stamps.notes
    stamped = ~np.isnan(stamps.wall)
    empty = _empty_rows(table)
    if empty.any():
        notes.append(f"Skipped {counted(int(empty.sum()), 'empty row')}.")
    if (unread := stamps.unread & ~empty).any():
        texts = [
            " ".join(str(column.cells[row].as_py() or "") for column in used).strip()
            for row in np.flatnonzero(unread)[:50]
        ]
        examples = listing(dict.fromkeys(text or "(empty)" for text in texts), 3)
        # Totals and footnotes below the table are no fault in its dates.
        inside = unread[: len(stamped) - stamped[::-1].argmax()].sum()
        if inside > max(2, 0.1 * stamped.sum()) or not stamped.any():
            raise TsjaxError(
                f"{unread.sum():,} of {(~empty).sum():,} rows have no readable time in "
                f"{listing(column.name for column in used)}, such as {examples}. Mend them, or "
                f"name other columns with {option('time')}."
            )
        count = counted(int(unread.sum()), "row")
        notes.append(f"Skipped {count} without a readable time, such as {examples}.")
    return table.without(used).where(stamped), stamps if stamped.all() else stamps.take(stamped)


def without_footer(table: Table, notes: list[str]) -> Table:
    """Undated rows, less the empty ones and the total at the end."""
    filled = np.flatnonzero(~_empty_rows(table))
    end = int(filled[-1]) + 1 if len(filled) else len(table)
    first = str(table.columns[0].cells[end - 1].as_py())
    if end > 1 and re.fullmatch(r"(grand )?totals?:?|sum(me)?:?|```", first, re.IGNORECASE):
        end -= 1
    if end < len(table):
        notes.append(f"Skipped {counted(len(table) - end, 'row')} of totals or nothing at the end.")
    return table.where(np.arange(len(table)) < end)
