import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.helpers import series_of
from tests.panels import SIZES, promotions, read

WEEK = np.array([-6, -6, -3, 0, 3, 18, -6])
SALES = promotions()
SALES["y"] += WEEK[SALES["ds"].dt.day_of_week]
AHEAD = SALES[SALES["y"].isna()].reset_index(drop=True)


@pytest.fixture(scope="module")
def fitted():
    return tsjax.fit("ridge", read(SALES), targets="y", known="promo", refit=True, **SIZES)


def parts(table):
    found = table.filter(regex="^part-")
    np.testing.assert_allclose(found.sum(axis=1), table["forecast"], atol=1e-9)
    return found


def test_the_parts_recover_a_promotion_and_the_weekdays(fitted):
    table = tsjax.forecast(fitted, read(SALES), explain=True)
    assert list(parts(table)) == ["part-level", "part-season", "part-holidays", "part-promo"]
    pd.testing.assert_frame_equal(table.iloc[:, :3], tsjax.forecast(fitted, read(SALES)))
    assert AHEAD["promo"].any()
    np.testing.assert_allclose(table["part-promo"], 10 * AHEAD["promo"], atol=1.5)
    np.testing.assert_allclose(table["part-season"], WEEK[table["ds"].dt.day_of_week], atol=2)
    np.testing.assert_allclose(table["part-level"], 50, atol=2)


def test_the_parts_of_sums_are_the_sums_of_parts(fitted):
    steps = tsjax.forecast(fitted, read(SALES), explain=True)
    sums = tsjax.forecast(fitted, read(SALES), explain=True, totals=True, sum_over="horizon")
    assert sums["unique_id"][0] == "*"
    np.testing.assert_allclose(parts(sums).iloc[0], parts(steps).sum(), atol=1e-6)


class Product(tsjax.Predictor):
    """A user's forecaster in which two inputs act together, and a holiday does nothing."""

    def fit(self, train, task):
        return self

    def predict(self, panel, origins):
        cells = (panel.offsets[origins.series] + origins.rows)[:, None] + np.arange(4)
        promo, level = np.nan_to_num(panel.inputs[:, cells])
        return tsjax.Forecast(panel, origins, 100 + 10 * promo + 6 * promo * (level - 5))


def test_a_joint_effect_in_a_users_forecaster_is_split_evenly():
    series = read(SALES.assign(level=np.where(SALES.index % 5 == 0, 6.0, 5.0)))
    options = {"targets": "y", "known": ["promo", "level"], "horizon": 4, "progress": False}
    table = tsjax.forecast(tsjax.fit(Product(), series, **options), series, explain=True)
    both = AHEAD["promo"] * (SALES.index[SALES["y"].isna()] % 5 == 0)
    assert both.any()
    np.testing.assert_allclose(parts(table)["part-level"], 100)
    np.testing.assert_allclose(table["part-promo"], 10 * AHEAD["promo"] + 3 * both)
    np.testing.assert_allclose(table["part-input-level"], 3 * both)


@pytest.mark.parametrize("horizon", [1, 5, 30])
def test_a_trend_is_level_however_short_the_horizon(horizon):
    def drift(history, horizon):
        return np.resize(history[-7:], horizon) + 7 * (np.arange(horizon) // 7 + 1)

    days = np.arange(140 + horizon)
    series = series_of((days + WEEK[days % 7] + 20)[:140], "D")
    fitted = tsjax.fit(drift, series, horizon=horizon, progress=False)
    table = tsjax.forecast(fitted, series, explain=True)
    np.testing.assert_allclose(parts(table)["part-season"], (WEEK - WEEK.mean())[days[140:] % 7])


@pytest.mark.parametrize("hours", [1, 24])
def test_the_weekday_is_told_from_the_rest_of_the_season(hours):
    """Daily rows have a year beside their week, and hourly ones a day."""
    steps = np.arange(1200 if hours == 1 else 24 * 70)
    other = 30 * np.sin(2 * np.pi * steps / (364 if hours == 1 else 24))
    weekday = 10 * np.sin(2 * np.pi * steps / (7 * hours))
    values, horizon = 100 + other + weekday, 14 * hours

    def exact(history, horizon):
        return np.resize(history[-(364 if hours == 1 else 168) :], horizon)

    series = series_of(values[:-horizon], "D" if hours == 1 else "h")
    fitted = tsjax.fit(exact, series, horizon=horizon, progress=False)
    table = tsjax.forecast(fitted, series, explain=True)
    np.testing.assert_allclose(parts(table)["part-season"], (other + weekday)[-horizon:], atol=1)
    # The mean over a day is extrapolated in the first and last hours.
    np.testing.assert_allclose(table["season-weekday"], weekday[-horizon:], atol=1.6)


@pytest.mark.slow
def test_a_holiday_has_its_own_part():
    days = pd.date_range("2021-01-01", "2024-07-02")
    dip = 30 * ((days.month == 7) & (days.day == 4))
    values = 100 - dip + np.random.default_rng(0).normal(size=len(days))
    series = tsjax.read(pd.DataFrame({"day": days, "sales": values}))
    fitted = tsjax.fit("auto", series, holidays="US", horizon=7, refit=True, progress=False)
    found = parts(tsjax.forecast(fitted, series, explain=True))
    np.testing.assert_allclose(found["part-holidays"], [0, -30, 0, 0, 0, 0, 0], atol=4)
    assert not found["part-holidays"][3:].any()
