"""`Series`, its calendar features and its cycles."""

import numpy as np
import pandas as pd
import pytest

from tsjax.data.calendar import CALENDAR_FEATURES, calendar_features
from tsjax.data.seasonality import find_cycles, season_length, shared_features, suggest_calendar
from tsjax.data.series import Series, panel_of
from tsjax.data.steps import same_step
from tsjax.data.text import printable
from tsjax.errors import TsjaxError


def series_of(values, step=None):
    values = np.reshape(values, (len(values), -1))
    rows, channels = values.shape
    times = pd.date_range("2020-01-01", periods=rows, freq=step) if step else pd.RangeIndex(rows)
    return Series(values, tuple(map(str, range(channels))), times, step)


def cycles_of(series):
    return find_cycles(panel_of(series))


def wave(rows, period, seed=0):
    noise = np.random.default_rng(seed).normal(size=rows)
    return np.sin(2 * np.pi * np.arange(rows) / period) + 0.3 * noise


def test_select_and_slice():
    times = pd.date_range("2024-01-01", periods=4, freq="h")
    clocks = (times, times + pd.Timedelta(days=1))
    series = Series(np.arange(8).reshape(4, 2), ("a", "b"), clocks, "h", split=(2, 3, 4))
    assert not series.aligned
    assert shared_features(panel_of(series), ["hour", "weekday"]) == ("hour",)
    part = series.select(["b"]).slice(1, 3)
    assert (part.aligned, part.split, part.values.tolist()) == (True, None, [[3], [5]])
    assert part.future(1)[0] == pd.Timestamp("2024-01-02 03:00")
    with pytest.raises(TsjaxError, match=r"no column 'c'.*'a', 'b'"):
        series.select(["c"])
    with pytest.raises(TsjaxError, match="do not fit"):
        Series(np.zeros((3, 2)), ("a", "b"), times)


def test_same_step():
    assert all(
        same_step(*pair) for pair in [("24h", "D"), ("W-MON", "7D"), ("QE", "3MS"), (None, None)]
    )
    assert not any(same_step(*pair) for pair in [("h", "2h"), ("30D", "MS"), ("h", None)])


def test_calendar_features():
    times = pd.DatetimeIndex(["2024-03-03 23:59", "2023-01-02 06:00"], tz="Asia/Tokyo")
    day = 1439 / 1440
    expected = [
        [1, 1, 1, 2 / 11, 0, day, (6 + day) / 7, (62 + day) / 366],
        [0, 6 / 23, 0, 0, 1, 0.25, 0.25 / 7, 1.25 / 365],
    ]
    np.testing.assert_allclose(
        calendar_features(times, CALENDAR_FEATURES) + 0.5, expected, atol=1e-6
    )
    assert calendar_features(pd.RangeIndex(3), ()).shape == (3, 0)
    with pytest.raises(TsjaxError, match="minute, hour"):
        calendar_features(times, ["hours"])
    with pytest.raises(TsjaxError, match="need dates"):
        calendar_features(pd.RangeIndex(3), ["hour"])


def test_nested_cycles_through_trend_gaps_and_a_spike():
    rows = np.arange(24 * 7 * 12)
    values = wave(len(rows), 24) + (rows // 24 % 7 > 4) + 0.05 * rows
    values[np.random.default_rng(1).random(len(rows)) < 0.2] = np.nan
    values[100] = 1e6
    series = series_of(values + 1e9, "h")
    assert [cycle.rows for cycle in cycles_of(series)] == [24, 168]
    assert (
        season_length(cycles_of(series)),
        suggest_calendar(cycles_of(series)),
    ) == (24, ("hour", "weekday"))
    assert suggest_calendar(cycles_of(series_of(wave(len(rows), 24), "h"))) == ("hour",)


@pytest.mark.parametrize("step", [None, "h"])
@pytest.mark.parametrize("period", [5, 11, 37, 100])
def test_cycles_of_any_length(step, period):
    values = wave(3000, period)
    series = series_of(values, step)
    assert season_length(cycles_of(series)) == period
    assert suggest_calendar(cycles_of(series)) == ()


@pytest.mark.parametrize("step", [None, "h", "D", "MS"])
def test_noise_and_trends_have_no_cycle(step):
    noise = np.random.default_rng(0).normal(size=(10, 600))
    line = np.arange(600.0)
    for values in (*noise, *noise.cumsum(axis=1), line, line**2, 0 * line, np.nan * line, line[:1]):
        assert find_cycles(panel_of(series_of(values, step))) == ()


def test_printable():
    assert printable("é\t\x9b\u202e日本") == "é\\t\\x9b\\u202e日本"
