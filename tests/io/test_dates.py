"""Dates, steps, clock changes and closures."""

import time

import numpy as np
import pandas as pd
import pytest

from tsjax.errors import TsjaxError
from tsjax.io import read


def table(times, **columns):
    values = np.random.default_rng(0).normal(size=len(times)).cumsum()
    return pd.DataFrame({"when": times, "y": values, **columns})


def stamps(*texts):
    return [pd.Timestamp(text) for text in texts]


@pytest.mark.parametrize(
    ("cells", "first", "step"),
    [
        ("2024-01|2024-02|2024-03", "2024-01", "MS"),
        ("01/2024|02/2024|03/2024", "2024-01", "MS"),
        ("01.2024|02.2024|03.2024", "2024-01", "MS"),
        ("2024M01|2024M02|2024M03", "2024-01", "MS"),
        ("202411|202412|202501", "2024-11", "MS"),
        ("2024.042|2024.125|2024.208", "2024-01", "MS"),
        ("Nov-99|Dec-99|Jan-00", "1999-11", "MS"),
        ("Nov-59|Dec-59|Jan-60", "1959-11", "MS"),
        ("janv. 2024|févr. 2024|mars 2024", "2024-01", "MS"),
        ("2023Q4|2024Q1|2024Q2", "2023-10", "QS-JAN"),
        ("Q4 2023|Q1 2024|Q2 2024", "2023-10", "QS-JAN"),
        ("1998|1999|2000", "1998", "YS-JAN"),
        ("2020-W52|2020-W53|2021-W01", "2020-12-21", "W-MON"),
        ("2024-01-07 - 2024-01-13|2024-01-14 - 2024-01-20", "2024-01-07", "W-SUN"),
        ("2024-01-01/2024-01-07|2024-01-08/2024-01-14", "2024-01-01", "W-MON"),
        ("1. März 2024|2. März 2024", "2024-03-01", "D"),
        ("March 1st, 2024|March 2nd, 2024", "2024-03-01", "D"),
        ("2024年3月1日|2024年3月2日", "2024-03-01", "D"),
        ("30/01/24|31/01/24|01/02/24", "2024-01-30", "D"),
        ("1/30/24|1/31/24|2/1/24", "2024-01-30", "D"),
        ("24-01-30|24-01-31|24-02-01", "2024-01-30", "D"),
        ("01.03.2024|02.03.2024", "2024-03-01", "D"),
        ("45292|45293|45294", "2024-01-01", "D"),
        ("1704067200|1704070800", "2024-01-01", "h"),
        ("1704067200000000000|1704070800000000000", "2024-01-01", "h"),
        ("2024010122|2024010123|2024010200", "2024-01-01 22:00", "h"),
        ("20240101:0010|20240101:0110", "2024-01-01 00:10", "h"),
        ("20240101T000000Z|20240101T010000Z", "2024-01-01", "h"),
        ("2024-01-01T05|2024-01-01T06", "2024-01-01 05:00", "h"),
        ("2024-01-01 23:00|2024-01-01 24:00|2024-01-02 01:00", "2024-01-01 23:00", "h"),
        ("1/13/2024 11 AM|1/13/2024 12 PM|1/13/2024 1 PM", "2024-01-13 11:00", "h"),
        ("13/01/2024 18.00.00|13/01/2024 19.00.00", "2024-01-13 18:00", "h"),
        ("Mon Jan 1 00:00:00 2024|Mon Jan 1 00:00:07 2024", "2024-01-01", "7s"),
        ("2024-01-01 00:00:00.25|2024-01-01 00:00:00.50", "2024-01-01 00:00:00.25", "250ms"),
        (
            "13.01.2024 00:00 - 13.01.2024 00:15 (CET)|13.01.2024 00:15 - 13.01.2024 00:30 (CET)",
            "2024-01-13",
            "15min",
        ),
        ("2024-01-01 00:00-01:00|2024-01-01 01:00-02:00|2024-01-01 02:00-03:00", "2024", "h"),
    ],
)
def test_ways_to_write_a_stamp(read_lines, cells, first, step):
    cells = cells.split("|")
    series = read_lines("date;y", *(f"{cell};{row}" for row, cell in enumerate(cells)))
    assert (series.step, series.columns) == (step, ("y",))
    assert list(series.stamps()) == list(pd.date_range(first, periods=len(cells), freq=step))


@pytest.mark.parametrize(
    ("text", "first", "step"),
    [
        ("Date,Hour|2024-01-01,22|2024-01-01,23|2024-01-02,0", "2024-01-01 22:00", "h"),
        ("Date,HE|2024-01-01,23|2024-01-01,24|2024-01-02,1", "2024-01-01 23:00", "h"),
        ("Date,Time|2024-01-01,2300|2024-01-01,2330|2024-01-02,0", "2024-01-01 23:00", "30min"),
        ("Date,Period|2024-01-01,47|2024-01-01,48|2024-01-02,1", "2024-01-01 23:00", "30min"),
        ("Date,Slot|2024-01-01,00:00 - 01:00|2024-01-01,01:00 - 02:00", "2024-01-01", "h"),
        ("Date,Von,Bis|13.01.2024,00:00,00:15|13.01.2024,00:15,00:30", "2024-01-13", "15min"),
        ("Date,Time|13/01/2024,10.05.10|13/01/2024,10.05.20", "2024-01-13 10:05:10", "10s"),
        ("YEAR,MO,DY,HR|2023,12,31,23|2024,1,1,0", "2023-12-31 23:00", "h"),
        ("YY,MM,DD,hh,mm|2023,12,31,23,50|2024,01,01,00,00", "2023-12-31 23:50", "10min"),
        ("YEAR,DOY|2023,365|2024,1", "2023-12-31", "D"),
        ("Year,Month|2023,December|2024,January", "2023-12", "MS"),
        ("Jahr,Monat,Tag|2023,12,31|2024,1,1", "2023-12-31", "D"),
        ("Year,Quarter|2023,Q4|2024,Q1", "2023-10", "QS-JAN"),
        ("year,week|2023,52|2024,1", "2023-12-25", "W-MON"),
        ("date,year,month|2023-12-31,2023,12|2024-01-01,2024,1", "2023-12-31", "D"),
        ("date,sunrise|2024-01-01,08:01|2024-01-02,08:00", "2024-01-01", "D"),
    ],
)
def test_time_over_several_columns(read_lines, text, first, step):
    header, *rows = text.split("|")
    series = read_lines(f"{header},y", *(f"{row},{at}.5" for at, row in enumerate(rows)))
    assert (series.step, series.columns) == (step, ("y",))
    assert list(series.stamps()) == list(pd.date_range(first, periods=len(rows), freq=step))


def test_day_or_month_first_is_settled_by_continuity_or_refused(read_lines):
    months = [f"01/{month:02}/{year},1" for year in (2022, 2023) for month in range(1, 13)]
    assert read_lines("d,y", *months).step == "MS"
    with pytest.raises(TsjaxError, match="--dayfirst or --monthfirst"):
        read_lines("d,y", *months[:12])
    assert read_lines("d,y", *months[:12], dayfirst=True).step == "MS"
    assert read_lines("d,y", *months[:12], dayfirst=False).step == "D"
    with pytest.raises(TsjaxError, match="one way"):
        read_lines("d,y", "13/01/2024,1", "01/14/2024,2", "15/01/2024,3")
    with pytest.raises(TsjaxError, match="not a date with the month first"):
        read_lines("d,y", "13/01/2024,1", "14/01/2024,2", dayfirst=False)


@pytest.mark.parametrize(
    "step",
    [
        "s",
        "45s",
        "7min",
        "90min",
        "36h",
        "2D",
        "10D",
        "28D",
        "30D",
        "2W-FRI",
        "SMS-15",
        "SME-15",
        "2MS",
        "6ME",
        "BME",
        "BMS",
        "QS-FEB",
        "BQE-DEC",
        "YS-JUL",
        "YE-JUN",
        "5YS-JAN",
    ],
)
def test_steps_with_gaps(step):
    times = pd.date_range("1980-01-02", periods=43, freq=step)
    series = read(table(times[:40]).drop([7, 8, 20]))
    assert list(series.stamps()) + list(series.future(3)) == list(times)
    assert np.isnan(series.values[:, 0]).nonzero()[0].tolist() == [7, 8, 20]


def test_months_keep_their_day():
    series = read(table([f"2023-{month:02}-15" for month in (1, 2, 3, 5, 6)]))
    assert series.stamps()[3] == pd.Timestamp("2023-04-15")
    assert list(series.future(2)) == stamps("2023-07-15", "2023-08-15")


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("step", ["15min", "h", "D"])
@pytest.mark.parametrize("start", ["2023-03-25", "2023-10-28"])
def test_clock_changes_lose_and_add_nothing(start, step, as_text):
    times = pd.date_range(start, periods=203, freq=step, tz="Europe/Berlin")
    frame = table(times[:200].astype(str) if as_text else times[:200])
    series = read(frame)
    expected = times.tz_localize(None) if as_text else times
    assert list(series.stamps()) + list(series.future(3)) == list(expected)
    np.testing.assert_array_equal(series.values[:, 0], frame["y"])


def test_local_midnights_written_in_utc_stay_daily():
    times = pd.date_range("2023-03-01", periods=60, tz="Europe/London").tz_convert(None)
    series = read(table(times))
    assert (series.step, len(series)) == ("D", 60)
    assert np.isfinite(series.values).all()


def test_a_logger_that_wakes_early_or_late():
    times = pd.date_range("2024-01-01", periods=200, freq="10min")
    late = pd.to_timedelta(np.random.default_rng(0).integers(-8, 9, 200), unit="s")
    series = read(table(times + late))
    assert list(series.stamps()) == list(times)
    assert any("Moved" in note for note in series.notes)


def test_daily_readings_at_any_hour():
    days = pd.date_range("2024-01-01", periods=50)
    hours = pd.to_timedelta(np.random.default_rng(0).integers(6 * 60, 22 * 60, 50), unit="min")
    assert list(read(table(days + hours)).stamps().normalize()) == list(days)


@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_trading_hours_have_no_nights_or_weekends(zone):
    times = pd.date_range("2024-02-26 09:30", "2024-03-25 10:30", freq="30min")
    times = times[times.indexer_between_time("09:30", "15:30")]
    times = times[times.day_of_week < 5].tz_localize(zone)
    series = read(table(times[:-3]))
    assert list(series.stamps()) + list(series.future(3)) == list(times)


@pytest.mark.parametrize("days", ["Sun Mon Tue Wed Thu", "Mon Tue Wed Thu Fri Sat", "Mon Wed Fri"])
def test_other_working_weeks(days):
    times = pd.bdate_range("2024-01-01", periods=68, freq="C", weekmask=days)
    series = read(table(times[:60]))
    assert list(series.stamps()) + list(series.future(8)) == list(times)


def test_holidays_are_skipped_unless_a_weekly_cycle_needs_their_rows():
    times = pd.bdate_range("2024-01-01", periods=200)
    holidays = [30, 31, 90]
    assert len(read(table(times).drop(holidays))) == 197
    weekly = read(table(times).assign(y=times.day_of_week * 1.5).drop(holidays))
    assert np.isnan(weekly.values[:, 0]).nonzero()[0].tolist() == holidays


@pytest.mark.parametrize("step", ["10min", "h", "D"])
@pytest.mark.parametrize("rows", [40, 400])
def test_scattered_gaps_are_not_closures(step, rows):
    for seed in range(5):
        frame = table(pd.date_range("2024-01-01", periods=rows, freq=step))
        series = read(frame.sample(frac=0.75, random_state=seed))
        assert (series.step, series.schedule) == (step, None)


def test_irregular_stamps_need_a_step():
    seconds = np.sort(np.random.default_rng(0).integers(0, 10 * 86400, 500))
    frame = table(pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, unit="s"))
    with pytest.raises(TsjaxError, match="--step"):
        read(frame)
    series = read(frame, step="D", duplicates="sum")
    expected = frame.resample("D", on="when").sum()
    assert list(series.stamps()) == list(expected.index)
    np.testing.assert_allclose(series.values, expected)


@pytest.mark.parametrize(("fine", "step"), [("30min", "h"), ("D", "MS"), ("D", "ME"), ("MS", "QS")])
def test_a_longer_step_averages(fine, step):
    frame = table(pd.date_range("2024-02-01", periods=100, freq=fine))
    series, expected = read(frame, step=step), frame.resample(step, on="when").mean()
    assert list(series.stamps()) == list(expected.index)
    np.testing.assert_allclose(series.values, expected)


@pytest.mark.parametrize(
    ("step", "following"), [("h", "2024-05-31 01:00"), ("B", "2024-06-03"), ("ME", "2024-06-30")]
)
def test_one_row(read_lines, step, following):
    with pytest.raises(TsjaxError, match="--step"):
        read_lines("date,y", "2024-05-31,3")
    series = read_lines("date,y", "2024-05-31,3", step=step)
    assert (series.values.tolist(), list(series.future(1))) == ([[3]], stamps(following))


@pytest.mark.parametrize("step", ["s", "D", "MS"])
def test_a_stray_date_is_named_at_once(step):
    times = [pd.Timestamp("1900-01-01"), *pd.date_range("2024-01-01", periods=100, freq=step)]
    started = time.monotonic()
    with pytest.raises(TsjaxError, match="1900-01-01"):
        read(table(times))
    assert time.monotonic() - started < 2


def test_a_grid_too_large_is_refused():
    bursts = [pd.date_range(year, periods=50, freq="s") for year in ("1990", "2024")]
    with pytest.raises(TsjaxError, match="limits are"):
        read(table(bursts[0].append(bursts[1])))


def test_centuries_of_years(read_lines):
    series = read_lines("year,level", *(f"{year},{year % 7}" for year in range(1500, 2000)))
    assert (len(series), series.future(400)[-1].year) == (500, 2399)


def test_unreadable_dates_are_not_passed_over(read_lines):
    with pytest.raises(TsjaxError, match="--undated"):
        read_lines("date,y", "week 1 of term,1", "week 2 of term,2")
    assert read_lines("date,y", "week 1 of term,1", "week 2 of term,2", time=False).step is None
    rows = [f"2024-01-{day:02},{day}" for day in range(1, 29)]
    series = read_lines("date,y", *rows[:9], "2024-01-1O,10", *rows[10:], "Total,406")
    assert len(series) == 28
    assert any("2024-01-1O" in note for note in series.notes)


def test_step_numbers(read_lines):
    series = read_lines("t,y", "30,3", "10,1", "20,2")
    assert (series.step, series.values[:, 0].tolist()) == (None, [1, 2, 3])
    assert list(series.future(2)) == [40, 50]
    elapsed = read_lines(
        "time,y", *(f"{row / 30:.4f},{row % 3}" for row in range(900)), time="time"
    )
    assert (len(elapsed), elapsed.columns) == (900, ("y",))


def test_a_separate_time_column_settles_day_or_month_first(read_lines):
    rows = [f"{day}/1/2024,{hour}:00,{hour % 5}" for day in (9, 10, 11) for hour in range(24)]
    assert read_lines("Date,Time,y", *rows).stamps()[-1] == pd.Timestamp("2024-01-11 23:00")


def test_year_and_month_without_a_header(read_lines):
    series = read_lines(
        *(f"{year};{month};{month}.5" for year in (1749, 1750) for month in range(1, 13))
    )
    assert (series.step, series.values.shape) == ("MS", (24, 1))


def test_february_does_not_move_the_day_of_the_month():
    series = read(table(["2022-10-30", "2022-11-30", "2022-12-30", "2023-01-30", "2023-02-28"]))
    assert list(series.future(1)) == stamps("2023-03-30")


@pytest.mark.parametrize("name", ["unique_id", "part"])
def test_ids_that_hold_a_year_are_not_times(read_lines, name):
    rows = [f"T{1890 + n},2020-0{month}-01,{n % 7}" for n in range(40) for month in (1, 2, 3)]
    series = read_lines(f"{name},ds,y", *rows)
    assert (series.step, len(series), series.columns[11]) == ("MS", 3, "T1901")
