import logging

import jax
import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.panels import DAYS, HORIZON, SIZES, day, long_table, read, shops
from tsjax.evaluation import rolling


def last_value(series, **options):
    return tsjax.backtest("last-value", series, **SIZES | {"level": None} | options)


def counting(days=DAYS, **starts):
    """Each value is its day's number."""
    return long_table({name: np.arange(first, days) for name, first in starts.items()}, starts)


@pytest.fixture
def fits(monkeypatch):
    """The stamp up to which each fit has learned."""
    found, fit_plan = [], rolling.fit_plan

    def recorded(*arguments):
        fitted = fit_plan(*arguments)
        found.append(pd.Timestamp(fitted.learned_until))
        return fitted

    monkeypatch.setattr(rolling, "fit_plan", recorded)
    return found


def test_the_table_holds_each_forecast_beside_what_happened():
    table = last_value(read(shops()), level=80, quantiles=[0.1, 0.5])
    assert " ".join(table) == "unique_id ds cutoff y forecast lo-80 hi-80 0.1 0.5"
    assert table["cutoff"].unique().tolist() == [day(67), day(71), day(75)]
    assert ((table["ds"] - table["cutoff"]).dt.days == np.tile([1, 2, 3, 4], 12)).all()
    sales = shops().set_index(["unique_id", "ds"])["y"]
    for column, stamp in (("y", "ds"), ("forecast", "cutoff")):
        wanted = sales.reindex(pd.MultiIndex.from_frame(table[["unique_id", stamp]]))
        np.testing.assert_allclose(table[column], wanted, rtol=1e-6)
    assert table["y"].isna().sum() == 1
    assert table["lo-80"].equals(table["0.1"])


def test_the_stride_spaces_the_cutoffs():
    table = last_value(read(shops()), stride=1)
    assert table["cutoff"].unique().tolist() == [day(73), day(74), day(75)]


@pytest.mark.parametrize(("refit", "days"), [(0, [63]), (1, [63, 67, 71, 75]), (3, [63, 75])])
def test_refit_says_when_to_fit_again(refit, days, fits):
    last_value(read(shops()), windows=4, refit=refit)
    assert fits == [day(number) for number in days]


def test_series_without_history_or_truth_are_left_out_and_counted():
    table = last_value(read(shops()), windows=4)
    assert table.groupby("unique_id")["cutoff"].nunique().to_dict() == {
        "brief": 3, "full": 4, "gappy": 4, "late": 4,
    }  # fmt: skip
    assert (
        "Of 20 pairs of a series and a cutoff, 1 had no history and 4 no" in table.attrs["notes"][0]
    )


def test_a_series_last_seen_long_before_the_cutoff_is_forecast_after_it():
    table = counting(a=0, b=1)
    table = table[(table["unique_id"] == "a") | ~table["ds"].between(day(21), day(76))]
    found = last_value(read(table), windows=1).query("unique_id == 'b'")
    assert found["ds"].tolist() == [day(number) for number in range(76, 80)]
    np.testing.assert_allclose(found[["y", "forecast"]].T, [[np.nan, 77, 78, 79], [20] * 4], 1e-6)


def test_own_ends_count_back_from_each_last_value_and_say_so():
    table = last_value(read(shops()), windows=2, cutoffs="own-end")
    cutoffs = table.groupby("unique_id")["cutoff"].unique()
    assert (list(cutoffs["gone"]), list(cutoffs["full"])) == (
        [day(41), day(45)],
        [day(71), day(75)],
    )
    assert "cut near its own end" in table.attrs["notes"][0]


def test_several_models_are_told_apart_and_no_other_is_added():
    models = ["last-value", tsjax.SeasonalNaive(HORIZON, 7), "Last-Value"]
    table = tsjax.backtest(models, read(shops()), level=None, **SIZES)
    assert list(table) == ["unique_id", "ds", "cutoff", "model", "y", "forecast"]
    assert table["model"].value_counts().to_dict() == {"last-value": 48, "seasonal-naive": 48}


def test_the_last_window_ends_with_the_target_and_not_with_another_column():
    table = counting(a=0).drop(columns="unique_id").assign(other=1.0)
    table.loc[DAYS - 8 :, ["y", "other"]] = np.nan
    table.loc[DAYS - 1, "other"] = 2.0
    found = last_value(tsjax.read(table), targets="y", windows=1)
    assert found["y"].tolist() == [68, 69, 70, 71]


def test_undated_series_are_cut_at_a_step_number():
    table = counting(a=0, b=5).assign(ds=lambda table: table["y"].astype(int))
    found = last_value(read(table), windows=2)
    assert found["cutoff"].unique().tolist() == [71, 75]
    np.testing.assert_allclose(found[["y", "forecast"]], found[["ds", "cutoff"]], rtol=1e-6)


def test_weeks_that_end_on_different_weekdays_keep_their_own_stamps():
    table = long_table(dict.fromkeys("ab", np.arange(DAYS)), step="W-MON")
    table.loc[table["unique_id"] == "b", "ds"] += pd.Timedelta(days=3)
    found = last_value(read(table), windows=2)
    assert found.groupby("unique_id")["ds"].agg(lambda ds: {*ds.dt.day_of_week}).tolist() == [
        {0},
        {3},
    ]
    assert (found["ds"] > found["cutoff"]).all()
    np.testing.assert_allclose(found["y"] - found["forecast"], [1, 2, 3, 4] * 4, atol=1e-4)


def test_stamps_keep_their_zone_across_a_clock_change():
    stamps = pd.date_range(end="2024-03-31 06:00", periods=DAYS, freq="h", tz="Europe/Berlin")
    table = counting(a=0, b=5).assign(ds=lambda table: stamps[table["y"].astype(int)])
    found = last_value(read(table), windows=2)
    assert found["cutoff"].unique().tolist() == [stamps[71], stamps[75]]
    assert found["ds"].tolist() == stamps[found["y"].astype(int)].tolist()
    by_step = tsjax.leaderboard(found, read(table), by="step", season=1)
    np.testing.assert_allclose(by_step["MASE"], [1, 2, 3, 4] * 2, rtol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"windows": 30}, "spans 80 steps, too few for 30 windows .* at most 19 windows"),
        ({"horizon": 80}, "horizon of at most 78, with one window"),
        ({"windows": 18}, "Up to the cutoff: .* too few .* Fewer windows"),
        ({"stride": 0}, "stride must be a whole number of at least 1, not 0"),
        ({"refit": -1}, "between refits must be a whole number of at least 0"),
        ({"cutoffs": "end"}, "Choose from: date, own-end"),
        ({"known": "promo"}, "no column 'promo' to use as known. Its columns are 'y'"),
        ({"level": "wide"}, "are numbers, not 'wide'"),
        ({"floor": 2, "cap": 1}, "lies above the cap"),
        ({"models": []}, "no model to backtest"),
        ({"models": 3}, "must be a name, a function"),
        ({"models": ["ridge", "fest"]}, "no model named 'fest'"),
        ({"models": ["ridge", tsjax.FeTS(HORIZON, patch=64)]}, "does not fit a lookback of 14"),
    ],
)
def test_mistakes_are_refused_before_any_fit(arguments, message, fits):
    with pytest.raises(tsjax.TsjaxError, match=message):
        tsjax.backtest(**{"models": "ridge", "series": read(shops()), **SIZES, **arguments})
    assert not fits


@pytest.mark.filterwarnings("ignore:There is too little held-out")
@pytest.mark.parametrize("name", ["ridge", "auto"])
def test_a_window_is_what_fit_and_forecast_give_on_the_cut_data(name):
    table = shops()
    found = tsjax.backtest(name, read(table), windows=1, level=80, **SIZES)
    cut = read(table[table["ds"] <= day(75)])
    wanted = tsjax.forecast(tsjax.fit(name, cut, refit=True, **SIZES), cut, level=80)
    wanted = wanted[wanted["unique_id"] != "gone"].reset_index(drop=True)
    pd.testing.assert_frame_equal(found.drop(columns=["cutoff", "y"]), wanted)


def test_a_head_is_solved_again_at_each_cutoff_without_a_fit(fits):
    time = np.arange(DAYS)
    wave = np.sin(2 * np.pi * time / np.where(time < 36, 7, 5))
    table = long_table({"a": 9 + wave, "b": 20 + 2 * wave[1:]}, {"b": 1})
    found = tsjax.backtest("ridge", read(table), windows=2, stride=40, **SIZES)
    stale = tsjax.fit("ridge", read(table[table["ds"] <= day(35)]), refit=True, **SIZES)
    unsolved = tsjax.forecast(stale, read(table[table["ds"] <= day(75)]))["forecast"].to_numpy()
    last = found[found["cutoff"] == day(75)]
    assert fits == [day(35)]
    assert tsjax.mae(last) < tsjax.mae(last.assign(forecast=unsolved)) / 2


@pytest.mark.parametrize("name", ["ridge", "auto"])
def test_further_cutoffs_compile_nothing(name, caplog):
    def compiled(table, windows):
        caplog.clear()
        with jax.log_compiles(), caplog.at_level(logging.WARNING):
            tsjax.backtest(name, read(table), windows=windows, stride=1, **SIZES)
        return sum("Compiling" in record.message for record in caplog.records)

    table = shops()
    # The same first cutoff. The second brings the only other programs, those of a solve.
    compiled(table[table["ds"] <= day(DAYS - 4)], windows=2)
    assert compiled(table, windows=5) == 0
    with jax.log_compiles():
        jax.jit(lambda x: x + 1)(0)
    assert "Compiling" in caplog.text  # So the count can see one.
