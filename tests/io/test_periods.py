"""Periods as offices number them, and rows that have no dates."""

import numpy as np
import pandas as pd
import pytest

from tsjax.data.seasonality import find_cycles
from tsjax.data.series import panel_of
from tsjax.errors import TsjaxError
from tsjax.io import read

YEARS = pd.date_range("1995", periods=30, freq="YS")
QUARTERS = pd.date_range("2019", periods=12, freq="QS")
MONTHS = pd.date_range("2019", periods=36, freq="MS")
WEEKS = pd.date_range("2019-01-07", periods=130, freq="W-MON")


def assert_reads(read_lines, header, labels, times, **options):
    rows = [f"{label};{row}.5" for row, label in enumerate(labels)]
    series = read_lines(f"{header};y", *rows, **options)
    assert list(series.stamps()) == list(times)
    assert series.values.tolist() == [[row + 0.5] for row in range(len(times))]
    return series


@pytest.mark.parametrize("years", [YEARS, YEARS[5:17]])
@pytest.mark.parametrize(
    "form", ["{0}/{2:02}", "{0}-{2:02}", "{0}\u2013{2:02}", "{0}/{1}", "FY{0}-{2:02}", "FY {0}"]
)
def test_fiscal_years(read_lines, form, years):
    labels = [form.format(year, year + 1, (year + 1) % 100) for year in years.year]
    assert_reads(read_lines, "period", labels, years)


@pytest.mark.parametrize(
    ("header", "form", "times"),
    [
        ("period", "%G%V", WEEKS),
        ("period", "%G-%V", WEEKS),
        ("when", "W%V %G", WEEKS),
        ("week", "%G%V", WEEKS[:9]),
        ("period", "%Y%m", MONTHS),
        ("date", "%Y%m", MONTHS[:9]),
        ("year;period", "%Y;M%m", MONTHS),
        ("a;b", "%Y;%m", MONTHS),
        ("date", "%Y%j", pd.date_range("2023-12-20", periods=20)),
    ],
)
def test_a_year_and_a_number(read_lines, header, form, times):
    assert_reads(read_lines, header, times.strftime(form), times)


@pytest.mark.parametrize("order", [1, -1])
def test_months_within_fiscal_years(read_lines, order):
    firsts = (MONTHS - pd.DateOffset(months=3)).year
    rows = [f"{y}/{y % 100 + 1},{t:%b},{t.month}.5" for y, t in zip(firsts, MONTHS, strict=True)]
    series = read_lines("year,month,y", *rows[::order])
    assert list(series.stamps()) == list(MONTHS)
    np.testing.assert_array_equal(series.values[:, 0], MONTHS.month + 0.5)


def test_quarters_and_half_years_by_number(read_lines):
    assert_reads(read_lines, "when", [f"{t.year}-{t.quarter}" for t in QUARTERS], QUARTERS)
    halves = QUARTERS[::2]
    assert_reads(read_lines, "when", [f"{t.year}H{1 + t.month // 7}" for t in halves], halves)


def test_thirteen_periods_a_year_are_refused_with_both_readings(read_lines):
    rows = [f"{year}-{n:02},{n}.5" for year in (2021, 2022, 2023) for n in range(1, 14)]
    with pytest.raises(TsjaxError, match=r"W for --step.*--undated"):
        read_lines("period,y", *rows)
    assert len(read_lines("period,y", *rows, step="W")) == 117
    assert read_lines("period,y", *rows, time=False).values.shape == (39, 1)


@pytest.mark.parametrize(
    ("header", "form"), [("year;week", "{};{}"), ("when", "{}-W{:02}"), ("when", "{}{:02}")]
)
def test_a_week_53_shows_epidemiological_weeks(read_lines, header, form):
    sundays = pd.date_range("2013-06-02", "2016-03-01", freq="W-SUN")
    wednesdays = sundays + pd.Timedelta(days=3)
    labels = [form.format(day.year, (day.day_of_year + 6) // 7) for day in wednesdays]
    assert form.format(2014, 53) in labels
    assert_reads(read_lines, header, labels, sundays)


@pytest.mark.parametrize(
    ("days", "step"),
    [
        ((1, 11, 21), "dekad"),
        ((10, 20, 31), "dekad"),
        ((5, 15, 25), "dekad"),
        ((1, 6, 11, 16, 21, 26), "pentad"),
    ],
)
def test_parts_of_a_month(read_lines, days, step):
    times = pd.DatetimeIndex([t.replace(day=min(d, t.days_in_month)) for t in MONTHS for d in days])
    series = assert_reads(read_lines, "date", times[:-40].date, times[:-40])
    assert (series.step, list(series.future(40))) == (step, list(times[-40:]))
    yearly = read(pd.Series(np.sin(2 * np.pi * times.day_of_year / 365), times))
    assert find_cycles(panel_of(yearly))[-1].rows == 12 * len(days)


@pytest.mark.parametrize(
    ("step", "written"),
    [
        ("30min", lambda t: t.hour + t.minute / 60),
        ("10min", lambda t: f"{t.hour + t.minute / 60:.2f}".replace(".", ",")),
        ("15min", lambda t: f"{t.hour}.{t.minute:02}"),
    ],
)
def test_hours_with_a_fraction(read_lines, step, written):
    times = pd.date_range("2023-12-31", periods=200, freq=step)
    labels = [f"{t.year};{t.day_of_year};{written(t)}" for t in times]
    assert_reads(read_lines, "Year;DoY;Hour", labels, times)


@pytest.mark.parametrize(
    ("comments", "name"),
    [
        (["# Four words of prose", "#  decimal  monthly", "#  date  mean  value"], "column 4"),
        (["% Made up", "% Year, Month, Decimal, Mean"], "Mean"),
        (["# Made up", "#", "# year month decimal mean"], "mean"),
    ],
)
def test_year_and_month_under_comments(read_lines, comments, name):
    rows = [f" {t.year} {t.month:3} {t.year + (t.month - 0.5) / 12:.3f}  7.5" for t in MONTHS]
    series = read_lines(*comments, *rows)
    assert (series.columns, list(series.stamps())) == ((name,), list(MONTHS))


@pytest.mark.parametrize(
    ("header", "year", "quarter", "month"),
    [
        ("when", "%Y", "{} Q{}", "%Y %b"),
        ("when", "%Y", "{}-Q{}", "%Y-%m"),
        ("when", "%Y", "{}Q{}", "%Y%m"),
        ("year;period", "%Y;M13", "{};Q{}", "%Y;M%m"),
    ],
)
def test_stacked_periods(read_lines, header, year, quarter, month):
    rows = [f"{label};12" for label in MONTHS[::12].strftime(year)]
    rows += [f"{quarter.format(t.year, t.quarter)};3" for t in QUARTERS]
    rows += [f"{label};1" for label in MONTHS.strftime(month)]
    for step, length in ((None, 1), ("QS", 3), ("YS", 12)):
        series = read_lines(f"{header};y", *rows, step=step)
        assert list(series.stamps()) == list(MONTHS[::length])
        assert np.all(series.values == length)


def test_years_stacked_on_months_in_digits(read_lines):
    rows = [f"{label},{len(label)}" for label in ("2019", "2020", *MONTHS.strftime("%Y%m"))]
    assert read_lines("period,y", *rows).values.tolist() == [[6]] * 36


def test_a_step_finer_than_the_stamps_is_refused():
    table = pd.DataFrame({"a": MONTHS.year, "b": MONTHS.month, "y": 1.5})
    long = pd.concat([table, table.assign(a=table["a"] + 3)])
    with pytest.raises(TsjaxError, match=r"365 days apart.*--time"):
        read(long, time="a", step="MS")
    assert read(long, time=["a", "b"], step="MS").values.tolist() == [[1.5]] * 72
    assert len(read(long, time="a", step="MS", absent="missing")) == 61


@pytest.mark.parametrize(
    ("start", "step"),
    [("2024-01-01 06:00", "5min"), (pd.Timestamp("2024-01-06"), "B"), ("Jan 2024", "MS")],
)
def test_a_start_dates_the_rows(start, step):
    expected = pd.date_range(start, periods=5, freq=step)
    assert list(read([3, 1, 4, 1, 5], start=start, step=step).stamps()) == list(expected)
    numbered = pd.DataFrame({"t": [10, 20, 30, 50], "y": 1.5})
    series = read(numbered, time="t", start=start, step=step)
    assert list(series.to_frame().dropna().index) == list(expected.delete(3))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ([1, 2], {"step": "D"}, "--start"),
        ([1, 2], {"start": "2024"}, "--step"),
        ([1, 2], {"start": "soon", "step": "D"}, "start cannot be 'soon'"),
        ([1, 2], {"start": "01/02/2024", "step": "D"}, "--dayfirst"),
        ([1, 2], {"start": "2024", "step": "9000YS"}, "year 9999"),
        (pd.Series(1, MONTHS), {"start": "2024", "step": "D"}, "have dates"),
    ],
)
def test_refused_starts(source, options, message):
    with pytest.raises(TsjaxError, match=message):
        read(source, **options)
