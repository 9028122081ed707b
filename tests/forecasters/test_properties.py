"""What must hold for any data of a kind. `TSJAX_SWEEP=50` tries that many seeds of each."""

import os

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.panels import long_table, read
from tsjax.data.series import panel_of
from tsjax.features.encoding import _holiday_features

pytestmark = pytest.mark.filterwarnings("ignore:There is too little held-out")
seeded = pytest.mark.parametrize("seed", range(int(os.environ.get("TSJAX_SWEEP", 1))))
ROWS, HORIZON = 196, 7
WEEK = np.resize([95.0, 100, 105, 120, 110, 80, 90], ROWS + HORIZON)
NOISE = 3.0


def forecast(table, **roles):
    series = read(table)
    fitted = tsjax.fit("auto", series, horizon=HORIZON, refit=True, progress=False, **roles)
    return tsjax.forecast(fitted, series, level=95)


def values(table, **roles):
    found = forecast(table, **roles)
    return found[found["unique_id"] == "a"].iloc[:, 2:].to_numpy()


def sales(random, promoted=False):
    """A weekly pattern. Promotions add half, and are known for the horizon too."""
    promotion = 1.0 * (random.random(len(WEEK)) < 0.15)
    y = WEEK * (1 + promoted * promotion / 2) + random.normal(0, NOISE, len(WEEK))
    table = long_table({"a": np.where(np.arange(len(y)) < ROWS, y, np.nan)})
    return table.assign(promotion=promotion) if promoted else table[:ROWS]


@seeded
@pytest.mark.parametrize("kind", ["weekly", "gappy", "promoted", "flat", "sparse"])
def test_outliers_of_any_size_at_any_place_barely_move_the_forecast(kind, seed):
    random = np.random.default_rng([seed, len(kind)])
    table = sales(random, kind == "promoted")
    if kind in ("flat", "sparse"):
        table["y"] = 100.0 if kind == "flat" else 10.0 * random.poisson(0.4, ROWS)
    if kind == "gappy":
        table["y"] = table["y"].mask(random.random(ROWS) < 0.2).fillna({ROWS - 1: WEEK[ROWS - 1]})
    roles = {"known": "promotion"} if kind == "promoted" else {}
    clean, spoilt = values(table, **roles), table.copy()
    # The newest rows matter most, so they are drawn most often.
    first = ROWS - 1 - int(ROWS ** random.random() - 1)
    rows = [first, max(first - 1, 0), random.integers(ROWS - 7)][: random.integers(1, 4)]
    signs = 1 if kind == "sparse" else random.choice([-1, 1], len(rows))
    spoilt.loc[rows, "y"] += signs * 10 ** random.uniform(1, 6, len(rows))
    moved = np.abs(values(spoilt, **roles) - clean).mean(0)
    assert moved[0] < 1.5 * NOISE
    assert moved[1:].max() < 5 * NOISE


@seeded
def test_promotions_do_not_hide_a_collapse_on_an_ordinary_day(seed):
    random = np.random.default_rng(seed)
    table = sales(random, promoted=True)
    row = random.choice(np.flatnonzero(table["promotion"][:ROWS] == 0)[-7:-2])
    spoilt = table.assign(y=table["y"].mask(table.index == row, random.uniform(1, 15)))
    moved = values(spoilt, known="promotion") - values(table, known="promotion")
    assert np.abs(moved).max() < 2 * NOISE


@seeded
@pytest.mark.parametrize("promoted", [False, True])
def test_scaling_the_values_scales_the_forecast(promoted, seed):
    random = np.random.default_rng(seed)
    table, factor = sales(random, promoted), 10 ** random.uniform(-9, 12)
    table.loc[random.integers(ROWS), "y"] *= 50
    roles = {"known": "promotion"} if promoted else {}
    scaled = values(table.assign(y=factor * table["y"]), **roles)
    np.testing.assert_allclose(scaled / factor, values(table, **roles), rtol=2e-3)


@seeded
def test_a_further_series_barely_changes_another(seed):
    random = np.random.default_rng(seed)
    table, time = sales(random), np.arange(ROWS)
    others = (
        random.poisson(0.2, ROWS),
        1e6 * random.normal(size=ROWS).cumsum(),
        WEEK[:ROWS] * (time < 100),
        np.exp(time / 20),
    )
    both = pd.concat([table, long_table({"b": others[seed % len(others)]})])
    moved = np.abs(values(both) - values(table)).mean(0)
    assert moved[0] < NOISE
    assert moved[1:].max() < 2 * NOISE


@seeded
def test_a_useless_input_barely_changes_what_a_real_one_gives(seed):
    random = np.random.default_rng(seed)
    table, noise = sales(random, True), random.normal(size=len(WEEK))
    useless = table.assign(noise=(noise, noise.cumsum(), 1.0 * (noise > 1))[seed % 3])
    found = values(useless, known=["promotion", "noise"]), values(table, known="promotion")
    assert np.abs(found[0] - found[1])[:, 0].mean() < NOISE / 2


@seeded
@pytest.mark.parametrize(("start", "end"), [("MS", "ME"), ("W-MON", "W-SUN")])
def test_start_and_end_stamps_of_the_same_periods_give_the_same_values(start, end, seed):
    random = np.random.default_rng(seed)
    first = pd.date_range(f"{2000 + seed % 9}-01-01", periods=ROWS + HORIZON + 1, freq=start)
    easter = pd.date_range("2000", "2030", freq=pd.offsets.Easter()) + pd.Timedelta(days=1)
    right = 100.0 + 50 * np.diff(easter.searchsorted(first))
    y = right[:ROWS] + random.normal(0, NOISE, ROWS)
    by_start, by_end = (
        values(pd.DataFrame({"unique_id": "a", "ds": stamps, "y": y}), holidays="DE")
        for stamps in (first[:ROWS], pd.date_range(first[0], periods=ROWS, freq=end))
    )
    np.testing.assert_allclose(by_end, by_start, rtol=1e-4)
    np.testing.assert_allclose(by_end[:, 0], right[ROWS:], atol=4 * NOISE)


@pytest.mark.parametrize(("day", "first_day"), [("WED", 0), ("THU", -6)])
def test_a_weekly_row_has_the_holidays_of_the_days_that_sums_give_it(day, first_day):
    stamps = pd.date_range("2010", periods=700, freq=f"W-{day}")
    series = tsjax.read(pd.DataFrame({"ds": stamps, "y": 1.0}))
    features = list(_holiday_features(panel_of(series), "DE"))
    assert features and {feature.shift for feature in features} == {-first_day}
