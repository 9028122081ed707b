"""Public files as people bring them, against their known readings."""

import pandas as pd
import pytest

from tsjax.data.seasonality import find_cycles, season_length
from tsjax.data.series import panel_of
from tsjax.data.summary import summarise
from tsjax.io import read

# fmt: off
READINGS = [
    ("air_quality_semicolon_decimal_comma.csv", "h", 9357, 13, "2004-03-10 18:00",
     "2005-04-04 14:00", "T", 28.5, 366, "2005-04-04 16:00", 24),
    ("montreal_bikes_latin1.csv", "D", 310, 7, "2012-01-01",
     "2012-11-05", "Côte-Sainte-Catherine", 1170, 0, "2012-11-07", 7),
    ("google_trends_title_rows.csv", "MS", 230, 3, "2004-01",
     "2023-02", "gym: (Dans tous les pays)", 54, 0, "2023-04", 12),
    ("campbell_toa5_units.csv", "10min", 195, 30, "2016-01-09 15:30",
     "2016-01-10 23:50", "Spd80mN", 10.59, 7, "2016-01-11 00:10", 1),
    ("pjm_ekpc_unsorted_dst.csv", "h", 45336, 1, "2013-06-01 01:00",
     "2018-08-03", "EKPC_MW", 1448, 6, "2018-08-03 02:00", 24),
    ("yfinance_offsets_business.csv", "B", 677, 8, "2022-01-03",
     "2024-08-22", "Close", 12.625, 0, "2024-08-26", 1),
    ("bitcoin_newest_first_thousands.csv", "D", 1588, 6, "2020-01-01",
     "2024-05-06", "Price", 63622.8, 0, "2024-05-08", 1),
    ("electricity_long.csv", "h", 1680, 4, "2016-10-22",
     "2018-12-23 23:00", "NP", 52.32, 0, "2016-12-31 01:00", 24),
    ("airlines_monthly.xlsx", "MS", 96, 1, "1995-01",
     "2002-12", "Passengers", 306, 0, "2003-02", 12),
]
# fmt: on


@pytest.mark.parametrize("reading", READINGS, ids=lambda reading: reading[0])
def test_reading(user_files, reading):
    file, step, rows, channels, start, end, column, last, missing, second_next, season = reading
    series = read(user_files / file)
    summary = summarise(series)
    assert (series.step, series.values.shape) == (step, (rows, channels))
    assert pd.Timestamp(summary["start"]) == pd.Timestamp(start)
    assert pd.Timestamp(summary["end"]) == pd.Timestamp(end)
    assert summary["columns"][column]["last"] == last
    assert summary["columns"][column]["missing"] == missing
    assert series.future(2)[-1] == pd.Timestamp(second_next)
    assert season_length(find_cycles(panel_of(series))) == season


def test_each_long_series_keeps_its_own_end(user_files):
    columns = summarise(read(user_files / "electricity_long.csv"))["columns"]
    assert {name: (column["end"][:10], column["last"]) for name, column in columns.items()} == {
        "BE": ("2016-12-30", 50.78),
        "DE": ("2017-12-30", -0.27),
        "FR": ("2016-12-30", 66.7),
        "NP": ("2018-12-23", 52.32),
    }
