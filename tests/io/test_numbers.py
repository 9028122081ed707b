"""Numbers, markers, and the columns that are not values."""

import numpy as np
import pandas as pd
import pytest

from tsjax.errors import TsjaxError
from tsjax.io import read

NAN = np.nan
NOISE = np.random.default_rng(0).normal(size=100)


def dated(**columns):
    rows = len(next(iter(columns.values())))
    return pd.DataFrame(columns, pd.date_range("2024-01-01", periods=rows))


def column_lines(cells, separator=";"):
    rows = (f'2024-01-{day:02}{separator}"{cell}"' for day, cell in enumerate(cells.split("|"), 1))
    return f"date{separator}y", *rows


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1.234,5|2,25", [1234.5, 2.25]),
        ("1.234.567|1.234", [1234567, 1234]),
        ("987|1.020", [987, 1020]),
        ("0,125|1,234", [0.125, 1.234]),
        ("1\u202f234,5|12", [1234.5, 12]),
        ("12,34,567.5|1", [1234567.5, 1]),
        ("$1,200.50|-$3.00|($4.00)", [1200.5, -3, -4]),
        ("1,50 €|2,00 €", [1.5, 2]),
        ("\u22121.5|2.5-|+3", [-1.5, -2.5, 3]),
        ("60.58K|1.2M|3B|7", [60580, 1.2e6, 3e9, 7]),
        ("280.5 K|281 K", [280.5, 281]),
        ("12 kWh|13.5 kWh", [12, 13.5]),
        ("1,5E-3|2e3", [0.0015, 2000]),
        ("１２．５|3", [12.5, 3]),
        ("<1|5", [1, 5]),
        ("202.9#|11.8*|3|4†|5 (p)|6[a]", [202.9, 11.8, 3, 4, 5, 6]),
        ("5.7 b|6.9 p|7 ep|: c|8.5E", [5.7, 6.9, 7, NAN, 8.5]),
        ("1 kWh|2 MWh|3|4|5", [NAN, NAN, 3, 4, 5]),
        ("TRUE|false", [1, 0]),
        ("1|Inf|-inf|?|error|2|3", [1, NAN, NAN, NAN, NAN, 2, 3]),
        ("1000000001.25|999999999.125", [1000000001.25, 999999999.125]),
    ],
)
def test_ways_to_write_a_number(read_lines, cells, expected):
    series = read_lines(*column_lines(cells))
    np.testing.assert_array_equal(series.values[:, 0], expected)


@pytest.mark.parametrize(
    ("cells", "point", "comma"), [("1,234|2,345", 1234, 1.234), ("1.234|2.345", 1.234, 1234)]
)
def test_an_unclear_mark_is_refused(read_lines, cells, point, comma):
    with pytest.raises(TsjaxError, match="--decimal"):
        read_lines(*column_lines(cells))
    assert read_lines(*column_lines(cells), decimal=".").values[0, 0] == point
    assert read_lines(*column_lines(cells), decimal=",").values[0, 0] == comma
    assert read_lines(*column_lines(cells, ",")).values[0, 0] == point


def test_another_column_settles_the_mark(read_lines):
    series = read_lines("d;a;b", "2024-01-01;1.234;0,5", "2024-01-02;2.345;1,5")
    assert series.values.tolist() == [[1234, 0.5], [2345, 1.5]]


@pytest.mark.parametrize("marker", [-9999, -999, -99.9, -200, 999.9, 9999, -32768, 9.96921e36])
def test_markers(marker):
    values = 10 + NOISE
    values[[3, 40]] = marker
    series = read(dated(y=values))
    assert np.isnan(series.values[:, 0]).nonzero()[0].tolist() == [3, 40]
    assert sum("taken as missing" in note for note in series.notes) == 1
    np.testing.assert_array_equal(read(dated(y=values), missing=[]).values[:, 0], values)


def test_two_markers_and_given_ones():
    values = np.r_[-9999, -999, NOISE]
    assert np.isnan(read(dated(y=values)).values).sum() == 2
    assert np.isnan(read(dated(y=[1, -1, 3]), missing=-1).values[1, 0])


@pytest.mark.parametrize(
    "values",
    [
        np.r_[-200, -200, (60 * NOISE).clip(-150)],
        np.r_[-999, 300 * NOISE],
        np.r_[99, 99, 60 + 10 * NOISE],
        np.r_[99, 99, 1000 + NOISE],
        np.r_[999, 20 + NOISE],
        np.r_[-1, -1, np.abs(NOISE)],
        np.tile([499, 599, 999], 20),
        np.tile([0, 0, -200, 500], 20),
        np.full(30, 9999),
        1e24 * (5 + NOISE),
    ],
)
def test_real_values_are_not_markers(values):
    np.testing.assert_array_equal(read(dated(y=values)).values[:, 0], values)


def test_text_and_empty_columns_go_and_constant_ones_stay():
    series = read(dated(a=[1, np.inf, 3], text=list("xyz"), empty=[NAN] * 3, flat=[7, 7, 7]))
    assert series.columns == ("a", "flat")
    np.testing.assert_array_equal(series.values[:, 0], [1, NAN, 3])
    assert len(series.notes) == 3


def test_counters_go_but_columns_that_only_look_like_them_stay():
    count = np.arange(100)
    frame = dated(RECORD=count + 500, total=count, index=100 + NOISE, no=(NOISE > 0) * 1)
    assert read(frame).columns == ("total", "index", "no")
    assert read(frame, columns=["RECORD"]).columns == ("RECORD",)


@pytest.mark.parametrize(
    "column",
    [
        {"meter": 1e9 + np.sign(NOISE)},
        {"meter": 1e9 + np.arange(100)},
        {"pressure": (2000 + 20 * NOISE).round()},
        {"time": (50 + 5 * NOISE).round()},
        {"response time": 1.5 + np.arange(100)},
        {"hour": np.arange(100) % 24},
        {"a": np.arange(100)},
    ],
)
def test_measurements_are_not_taken_for_time(column):
    frame = pd.DataFrame({**column, "y": NOISE})
    series = read(frame)
    assert series.step is None
    np.testing.assert_array_equal(series.values, frame.to_numpy())


def long_table(spans, name="unique_id"):
    parts = [
        pd.DataFrame({name: label, "ds": pd.date_range(*span), "y": at + 0.5})
        for at, (label, span) in enumerate(spans.items())
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("name", ["unique_id", "Filiale"])
@pytest.mark.parametrize("labels", [("a", "b"), (7, 12)])
def test_long_series_are_right_aligned(name, labels):
    spans = dict(
        zip(labels, [("2024-01-01", "2024-01-30"), ("2024-01-06", "2024-01-25")], strict=True)
    )
    series = read(long_table(spans, name).sample(frac=1, random_state=0))
    series = series.select([str(label) for label in labels])
    assert not series.aligned
    assert np.isnan(series.values).sum(axis=0).tolist() == [0, 10]
    assert [str(series.future(1, c)[0].date()) for c in (0, 1)] == ["2024-01-31", "2024-01-26"]
    assert series.stamps(1)[0] == pd.Timestamp("2023-12-27")
    np.testing.assert_array_equal(read(series.to_frame()).values, series.values)


def test_long_series_that_end_together_or_never_meet():
    together = read(
        long_table({"a": ("2024-01-01", "2024-01-30"), "b": ("2024-01-11", "2024-01-30")})
    )
    assert together.aligned
    spans = {"a": ("2020-01-01", "2020-01-30"), "b": ("2024-01-01", "2024-01-30")}
    assert read(long_table(spans, "market")).values.shape == (30, 2)


def test_several_ids_and_values():
    index = pd.MultiIndex.from_product(
        [pd.date_range("2024-01-01", periods=25), [1, 2], ["x", "y"]], names=["d", "store", "kind"]
    )
    frame = pd.DataFrame({"sold": (5 + NOISE).round(), "price": NOISE}, index)
    series = read(frame)
    assert series.columns[:3] == ("1/x/sold", "1/x/price", "1/y/sold")
    np.testing.assert_array_equal(series.values, frame.to_numpy().reshape(25, 8))


def test_a_label_in_a_wide_table_is_not_an_id():
    rng = np.random.default_rng(0)
    frame = dated(
        y=NOISE, sky=rng.choice(["sun", "rain", "fog"], 100), phase=np.repeat(["a", "b"], 50)
    )
    assert read(frame).columns == ("y",)
    again = frame.iloc[::10].assign(sky="hail", y=0.0)
    series = read(pd.concat([frame, again]))
    assert series.columns == ("y",)
    assert series.values[0, 0] == NOISE[0] / 2


def test_many_repeated_stamps_are_refused_until_told_how_to_merge():
    frame = pd.concat([dated(y=NOISE), dated(y=NOISE + 1)])
    with pytest.raises(TsjaxError, match=r"--id.*--duplicates"):
        read(frame)
    np.testing.assert_array_equal(read(frame, duplicates="last").values[:, 0], NOISE + 1)
    np.testing.assert_array_equal(read(pd.concat([dated(y=NOISE)] * 2)).values[:, 0], NOISE)


def test_series_with_different_steps_are_refused():
    spans = {"a": ("2024-01-01", "2024-03-30"), "b": ("2024-01-01", "2024-03-30", None, "W")}
    with pytest.raises(TsjaxError, match="different steps"):
        read(long_table(spans))
