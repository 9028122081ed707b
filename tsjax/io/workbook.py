"""From an Excel or OpenDocument workbook to a table."""

import datetime
import io
import itertools
from typing import Any

import python_calamine

from tsjax.data.text import listing, quoted
from tsjax.errors import TsjaxError
from tsjax.io.header import HEAD_ROWS, find_header
from tsjax.io.options import Options, option
from tsjax.io.table import Table, build_table, text_cells


def read_workbook(data: bytes, options: Options, notes: list[str]) -> Table:
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = _wanted(book.sheet_names, options.sheet)
        sheets = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except python_calamine.CalamineError as error:
        raise TsjaxError(
            "The file is not a workbook, or is damaged or locked. Save it again as .xlsx or CSV."
        ) from error
    rows = [[_text(cell) for cell in row] for row in sheets[_fullest(sheets, notes)]]
    header = find_header(rows[:HEAD_ROWS], options, notes)
    cells = [text_cells(column) for column in itertools.zip_longest(*rows[header.body :])]
    return build_table(header.names_for(len(cells)), cells, notes)


def _wanted(names: list[str], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return names
    if str(sheet) in names:
        return [str(sheet)]
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return [names[int(sheet) - 1]]
    raise TsjaxError(
        f"There is no sheet {quoted(sheet)}. Give one of {listing(names, 30)}, or its number "
        "counting from 1."
    )


def _fullest(sheets: dict[str, list[list[Any]]], notes: list[str]) -> str:
    sizes = {
        name: sum(any(_text(cell)[:1].isdigit() for cell in row) for row in rows)
        for name, rows in sheets.items()
    }
    fullest = max(sizes, key=sizes.__getitem__)
    if len(rivals := [name for name, size in sizes.items() if 5 * size > sizes[fullest]]) > 1:
        raise TsjaxError(
            f"The sheets {listing(rivals)} all hold data. Choose one with {option('sheet')}."
        )
    if others := [name for name, rows in sheets.items() if rows and name != fullest]:
        notes.append(f"Read the sheet {quoted(fullest)}, not the smaller {listing(others)}.")
    return fullest


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        # The extra zero keeps 1.234 from looking like a number with a thousands mark.
        text = repr(cell).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, datetime.datetime):
        # Excel holds times as fractions of a day, so 01:00 can come back as 00:59:59.999.
        near = cell + datetime.timedelta(milliseconds=5)
        return str(near.replace(microsecond=0) if near.microsecond <= 10_000 else cell)
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell).strip()
