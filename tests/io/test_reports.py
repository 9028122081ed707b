"""Tables that were laid out for people to read, and pandas' own JSON."""

import calendar
import io
import warnings

import numpy as np
import pandas as pd
import pytest

from tsjax import TsjaxError, read

MONTHS = list(calendar.month_abbr)[1:]


def assert_reads(series, start, values, freq="MS"):
    assert list(series.times) == list(pd.date_range(start, periods=len(values), freq=freq))
    np.testing.assert_array_equal(series.values[:, 0], values)


@pytest.mark.parametrize("labels", [MONTHS, range(1, 13), ["Q1", "Q2", "Q3", "Q4"]])
@pytest.mark.parametrize("years", [2, 6])
def test_periods_down_and_years_across(read_lines, labels, years):
    grid = 1.5 * np.arange(years * len(labels)).reshape(years, -1).T
    rows = [",".join(map(str, [label, *row])) for label, row in zip(labels, grid, strict=True)]
    head = ",".join(["Month", *map(str, range(2018, 2018 + years))])
    series = read_lines(head, *rows, "Total" + ",999" * years)
    assert_reads(series, "2018", grid.T.ravel(), "MS" if len(labels) == 12 else "QS")


def test_a_grid_may_have_a_title_units_and_its_months_last(read_lines):
    rows = [f"{2 * m},{2 * m + 24},{month}" for m, month in enumerate(MONTHS)]
    series = read_lines("Sales,,", "2020,2021,Month", "EUR,EUR,", *rows)
    assert_reads(series, "2020", 2 * np.arange(24))


def test_years_down_and_months_across_for_each_id(read_lines):
    rows = [
        f"{shop},{2010 + year},{','.join(str(size * (12 * year + m)) for m in range(12))},999"
        for shop, size in (("north", 2), ("south", 3))
        for year in range(3)
    ]
    series = read_lines(f"shop,Year,{','.join(MONTHS)},Total", *rows)
    assert series.columns == ("north", "south")
    assert_reads(series, "2010", 2 * np.arange(36))


def test_a_fiscal_grid_must_say_which_years_it_spans(read_lines):
    rows = [f"{month},{2 * m},{2 * m + 24}" for m, month in enumerate(MONTHS[3:] + MONTHS[:3])]
    assert_reads(read_lines("Month,2020/21,2021/22", *rows), "2020-04", 2 * np.arange(24))
    with pytest.raises(TsjaxError, match="begin or end"):
        read_lines("Month,2020,2021", *rows)


@pytest.mark.parametrize(
    ("head", "form", "extra"),
    [("YYYYMM", "{}{:02}", 13), ("p", "{}-{:02}", 13), ("year,month", "{},{}", 0)],
)
def test_rows_for_whole_years_are_skipped(read_lines, head, form, extra):
    months = sorted([*range(1, 13), extra])
    rows = [f"{form.format(y, m)},{m if m != extra else 78}" for y in (2021, 2022) for m in months]
    series = read_lines(f"{head},v", *rows)
    assert_reads(series, "2021", np.tile(np.arange(1, 13), 2))
    assert "Skipped 2 rows for whole years" in series.notes[0]


def test_a_thirteenth_period_of_its_own_is_not_skipped(read_lines):
    rows = [f"{year}{n:02},{50 + n}" for year in (2021, 2022) for n in range(1, 14)]
    with pytest.raises(TsjaxError, match="13 periods"):
        read_lines("period,v", *rows)


@pytest.mark.parametrize("head", [["Table 1", ";;Index"], ["year;month;v"]])
def test_a_footer_leaves_months_as_months(read_lines, head):
    rows = [f"{2015 + n // 12};{MONTHS[n % 12]};{n}.5" for n in range(24)]
    series = read_lines(*head, *rows, "____", "Source: us;see", "a;b", "c;d", "e;f")
    assert_reads(series, "2015", np.arange(24) + 0.5)


@pytest.mark.parametrize("seed", range(20))
def test_uneven_days_with_short_years_are_not_read_year_first(read_lines, seed):
    random = np.random.default_rng(seed)
    days = pd.Timestamp("2021-06-28") + pd.to_timedelta(random.integers(5, 60, 18).cumsum(), "D")
    rows = [f"{day:%d/%m/%y},{n}.5" for n, day in enumerate(days)]
    series = read_lines("date,v", *random.permutation(rows), step="MS", duplicates="last")
    assert series.times[-1] == days[-1].replace(day=1)


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ([",Shoes,Hats", "Unit,$m,$m", "Frequency,Month,Month", "Series ID,A1X,A2Y"], "Shoes,Hats"),
        ([",N,,S,", "date,pairs,value,pairs,value"], "N pairs,N value,S pairs,S value"),
    ],
)
def test_names_above_other_header_rows(read_lines, head, names):
    rows = [f"2020-{m:02}-01" + f",{m}.5" * len(names.split(",")) for m in range(1, 13)]
    assert ",".join(read_lines(*head, *rows).columns) == names


@pytest.mark.parametrize("start", ["1949", "1969-06", "1971", "2020"])
@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table"])
def test_json_from_pandas(start, orient):
    frame = pd.DataFrame({"ds": pd.date_range(start, periods=30, freq="MS")})
    frame = frame.assign(y=1.5 * np.arange(30)).iloc[3:]
    indexed = frame.set_index("ds")
    for source in (frame, indexed, indexed["y"])[: 1 if orient == "records" else 3]:
        with warnings.catch_warnings(action="ignore"):
            series = read(io.StringIO(source.to_json(orient=orient)))
        assert len(series.columns) == 1
        assert_reads(series, frame["ds"].iloc[0], frame["y"])
