"""Excel and OpenDocument workbooks."""

import datetime
import io
import itertools
import re
import zipfile
import zlib
from typing import Any

import python_calamine

from tsjax.data.text import listing, quoted
from tsjax.errors import TsjaxError
from tsjax.io.formats.files import File
from tsjax.io.formats.header import HEAD_ROWS, find_header
from tsjax.io.options import Options, check_size, option
from tsjax.io.table import Table, build_table, text_cells

_ROWS_A_SHEET = 1_048_576


def sniff(file: File) -> bool:
    return file.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def load(file: File) -> Table:
    try:
        if file.data.startswith(b"PK"):
            _check_sheets(zipfile.ZipFile(io.BytesIO(file.data)))
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.data))
        sheets = {
            name: book.get_sheet_by_name(name, load_merged_cells=False).to_python(False)
            for name in _wanted(book.sheet_names, file.options)
        }
    except (python_calamine.CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise TsjaxError(
            "The file is not a workbook, or is damaged or locked. Save it again as .xlsx or CSV."
        ) from error
    for before, name in reversed(list(itertools.pairwise(sheets))):
        if len(sheets[before]) == _ROWS_A_SHEET and sheets[before][:1] == sheets[name][:1]:
            sheets[before] += sheets.pop(name)[1:]  # A full sheet goes on in the next.
    rows = [[_text(cell) for cell in row] for row in sheets[_fullest(sheets, file.notes)]]
    header = find_header(rows[:HEAD_ROWS], file.options, file.notes)
    cells = [text_cells(column) for column in itertools.zip_longest(*rows[header.body :])]
    return build_table(header.names_for(len(cells)), cells, file.notes)


def _check_sheets(archive: zipfile.ZipFile) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell can ask for all the memory."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as sheet:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
            if corner:
                width = sum((char - 64) * 26**place for place, char in enumerate(corner[1][::-1]))
                remedy = "Delete the cells far outside the table, or save it as CSV."
                check_size(int(corner[2]), width, "A sheet of the workbook", remedy)


def _wanted(names: list[str], options: Options) -> list[str]:
    if (sheet := options.sheet) is None:
        return names
    if str(sheet) in names:
        return [str(sheet)]
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return [names[int(sheet) - 1]]
    if "sheet" in options.remembered:
        return names
    raise TsjaxError(
        f"There is no sheet {quoted(sheet)}. Give one of {listing(names, 30)}, or its number "
        "counting from 1."
    )


def _fullest(sheets: dict[str, list[list[Any]]], notes: list[str]) -> str:
    sizes = {
        name: sum(any(re.fullmatch(r"-?\d.{0,30}", _text(cell)) for cell in row) for row in rows)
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
