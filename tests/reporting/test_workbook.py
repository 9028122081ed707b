import datetime
import io

import numpy as np
import openpyxl
import pandas as pd

from tsjax.reporting import workbook

NAMES = ["=1+1", "007", "http://a.example", "<r><t>x</t></r>", "{=A1}", "2024-01-01"]


def sheets(table, notes=()):
    book = openpyxl.load_workbook(io.BytesIO(workbook.workbook_of(table, notes)))
    return {sheet.title: list(sheet.iter_rows()) for sheet in book}


def test_text_stays_text_and_dates_are_dates():
    days = pd.date_range("2024-03-30 12:00", periods=6, tz="Europe/Berlin")
    table = pd.DataFrame({"unique_id": NAMES, "ds": days, "=x": 2**60, "forecast": 1 / 3})
    table.loc[1, "forecast"] = np.nan
    found = sheets(table, ["=2+2"])
    header, *rows = found["forecast"]
    assert [(cell.value, cell.data_type) for cell in header] == [(name, "s") for name in table]
    assert [(row[0].value, row[0].data_type) for row in rows] == [(name, "s") for name in NAMES]
    assert [row[1].value for row in rows] == list(days.tz_localize(None))
    assert rows[0][2].value == str(2**60)
    assert [row[3].value for row in rows[:2]] == [1 / 3, None]
    notes = [(row[0].value, row[0].data_type) for row in found["notes"][1:]]
    assert notes == [("=2+2", "s"), ("Times are in Europe/Berlin.", "s")]


def test_no_row_and_no_early_date_is_lost(monkeypatch):
    monkeypatch.setattr(workbook, "_ROWS_A_SHEET", 2)
    years = pd.date_range("1899", periods=3, freq="YS")
    found = sheets(pd.DataFrame({"unique_id": "a", "ds": years}))
    dates = [row[1].value for name in ("forecast", "forecast 2") for row in found[name][1:]]
    assert dates == ["1899-01-01", "1900-01-01", datetime.datetime(1901, 1, 1)]


def test_a_day_without_a_midnight_is_written():
    hours = pd.date_range("2024-03-09 22:00", periods=4, freq="h", tz="America/Havana")
    rows = sheets(pd.DataFrame({"unique_id": "a", "ds": hours}))["forecast"][1:]
    assert [row[1].value.hour for row in rows] == [22, 23, 1, 2]
