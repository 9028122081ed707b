"""A table as an Excel workbook: real dates and numbers, text that stays text, and the notes."""

import datetime
import io
import math
from collections.abc import Iterable
from typing import Any

import pandas as pd
import xlsxwriter

_ROWS_A_SHEET = 1_048_575  # Excel's limit, less the header.
_FIRST_DATE = datetime.datetime(1900, 3, 1)  # Excel has no earlier dates, or has them wrong.
_LARGEST_EXACT = 10**15
_WIDTHS = (12, 40)


def workbook_of(table: pd.DataFrame, notes: Iterable[str]) -> bytes:
    """A table that is too long for one sheet goes on over further ones."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"constant_memory": True, "use_zip64": True}) as book:
        bold = book.add_format({"bold": True})
        looks = [_look(name, column, book) for name, column in table.items()]
        for number, first in enumerate(range(0, max(len(table), 1), _ROWS_A_SHEET), 1):
            sheet = book.add_worksheet("forecast" if number == 1 else f"forecast {number}")
            rows = table.iloc[first : first + _ROWS_A_SHEET]
            for place, name in enumerate(table):
                sheet.set_column(place, place, *looks[place])
                _write_text(sheet, 0, place, str(name), bold)
            for row, values in enumerate(rows.itertuples(index=False, name=None), 1):
                for place, value in enumerate(values):
                    _write(sheet, row, place, value, looks[place][1])
            sheet.freeze_panes(1, 1)
            sheet.autofilter(0, 0, len(rows), len(looks) - 1)

        sheet, wrapped = book.add_worksheet("notes"), book.add_format({"text_wrap": True})
        sheet.set_column(0, 0, 120)
        _write_text(sheet, 0, 0, "note", bold)
        zone = getattr(table["ds"].dtype, "tz", None)
        clock = [] if zone is None else [f"Times are in {zone}."]
        for row, note in enumerate([*notes, *clock], 1):
            _write_text(sheet, row, 0, note, wrapped)
    return file.getvalue()


def _look(name: Any, column: pd.Series, book: Any) -> tuple[int, Any]:
    """A column's width and format."""
    width, form = len(str(name)) + 4, "General"
    if pd.api.types.is_datetime64_any_dtype(column):
        wall = column.dropna().dt.tz_localize(None)  # A clock change may skip midnight.
        timed = (wall != wall.dt.normalize()).any()
        form = "yyyy-mm-dd hh:mm:ss" if timed else "yyyy-mm-dd"
        width = max(width, len(form) + 2)
    elif pd.api.types.is_float_dtype(column):
        form = "#,##0.00" if 1 <= column.abs().max() < 1e9 else form
    elif pd.api.types.infer_dtype(column) == "date":
        form = "yyyy-mm-dd"
    else:
        width = max([width, *(len(str(cell)) + 2 for cell in column.unique())])
    return min(max(width, _WIDTHS[0]), _WIDTHS[1]), book.add_format({"num_format": form})


def _write(sheet: Any, row: int, place: int, value: Any, form: Any) -> None:
    if isinstance(value, float) and math.isfinite(value):
        sheet.write_number(row, place, value, form)
    elif pd.isna(value):
        return
    elif isinstance(value, bool):
        sheet.write_boolean(row, place, value)
    elif pd.api.types.is_integer(value) and abs(value) < _LARGEST_EXACT:
        sheet.write_number(row, place, value, form)
    elif not isinstance(value, datetime.date):
        _write_text(sheet, row, place, str(value))
    elif (local := pd.Timestamp(value).tz_localize(None)) >= _FIRST_DATE:
        sheet.write_datetime(row, place, local.to_pydatetime(warn=False), form)
    else:
        _write_text(sheet, row, place, str(local).removesuffix(" 00:00:00"))


def _write_text(sheet: Any, row: int, place: int, text: str, *form: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for markup.
        sheet.write_rich_string(row, place, text[0], text[1], text[2:], *form)
    else:
        sheet.write_string(row, place, text, *form)
