"""Which rows a fit learns from, and is scored on."""

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.helpers import assert_same_trees, changed, quick_fit, waves
from tests.panels import SIZES, day, long_table, read, shops
from tsjax.data.origins import steps_after
from tsjax.forecasters.neural.windows import Windows
from tsjax.forecasters.request import Request
from tsjax.pipeline.fit import checked_task
from tsjax.pipeline.plan import plan


def windows_of(series, **arguments):
    planned = plan(Request("ridge", **arguments), series)
    return Windows.for_task(planned.setup, planned.panel, checked_task(planned))


def test_no_series_is_learned_from_during_another_s_test_rows():
    walk = np.random.default_rng(0).normal(size=1000).cumsum()
    windows = windows_of(read(long_table({"a": walk, "b": walk[:900]})), horizon=4, lookback=14)
    ends = [windows.panel.stamp(rows - 1) for rows in windows.ends[:2]]
    assert all(a == b for a, b in ends)
    assert windows.panel.newest() == ends[1][0]
    origins = windows.located(windows.origins("train", 14))
    assert steps_after(windows.panel, origins, 1).timeline()[-1] == ends[0][0]


def test_the_test_rows_of_a_panel_change_nothing():
    table = shops()
    first = tsjax.fit("ridge", read(table), **SIZES)
    later = table["ds"] >= day(first.setup.split.validation)
    second = tsjax.fit("ridge", read(table.assign(y=table["y"].mask(later, -table["y"]))), **SIZES)
    assert later.sum() > 40
    assert first.setup.scaler == second.setup.scaler
    assert_same_trees((first.variables, first.calibration), (second.variables, second.calibration))


def test_a_column_that_starts_late_is_not_scaled_by_its_test_rows():
    late = changed(waves(), (slice(0, 330), 1), np.nan)
    fits = (quick_fit("ridge", each) for each in (late, changed(late, (slice(380, None), 1), 900)))
    pd.testing.assert_frame_equal(*(tsjax.forecast(each, late.slice(0, 360)) for each in fits))


def test_short_series_beside_a_long_one_all_give_training_windows():
    rng = np.random.default_rng(0)
    values = {"long": rng.random(500)} | {f"short {i}": rng.random(5 + i) for i in range(60)}
    table = long_table(values, {name: 500 - len(y) for name, y in values.items()})
    windows = windows_of(read(table), horizon=7, refit=True).undivided
    owners = windows.located(windows.origins("train", windows.setup.lookback)).series
    assert np.bincount(owners)[1:].tolist() == list(range(4, 64))


def test_a_product_launched_after_the_training_rows_is_still_forecast():
    sales = np.r_[np.zeros(68), np.random.default_rng(0).normal(50, 1, 12)]
    series = read(long_table({"a": sales, "b": sales[1:]}, {"b": 1}))
    found = tsjax.forecast(tsjax.fit("ridge", series, refit=True, **SIZES), series)
    np.testing.assert_allclose(found["forecast"], 50, atol=10)


def test_a_naive_forecast_takes_a_wild_value_as_it_is():
    table = shops()
    table.loc[table["ds"] == day(79), "y"] = 1e5
    found = tsjax.forecast(tsjax.fit("last-value", read(table), refit=True, **SIZES), read(table))
    assert found["forecast"].iloc[0] == pytest.approx(1e5)


def test_auto_s_held_out_score_comes_from_weights_that_were_fitted_on_other_windows(monkeypatch):
    from tsjax.forecasters.auto import search

    fit_weights, scored = search.fit_weights, []

    def spoilt_on_all_windows(errors, *arguments):
        weights = fit_weights(errors, *arguments)
        scored.append(len(errors))
        return weights**9 if len(scored) == 1 else weights

    monkeypatch.setattr(search, "_worth_keeping", lambda records, *_: np.arange(len(records)))
    honest = tsjax.fit("auto", read(shops()), refit=True, **SIZES)
    monkeypatch.setattr(search, "fit_weights", spoilt_on_all_windows)
    spoilt = tsjax.fit("auto", read(shops()), refit=True, **SIZES)
    assert scored[0] == scored[1] + scored[2]
    assert spoilt.leaderboard != honest.leaderboard
    assert spoilt.held_out == honest.held_out
