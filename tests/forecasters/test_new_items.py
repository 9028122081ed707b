import dataclasses

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.panels import day, long_table, read, values_of
from tsjax.data.origins import Origins
from tsjax.data.schema import choose_roles, with_inputs
from tsjax.data.series import panel_of
from tsjax.probabilistic.forecast import Forecast
from tsjax.transforms.cold_start import cold_start

WEEK = np.array([10, 10, 20, 20, 30, 60, 25.0])
OLD = np.resize(WEEK, 70)


def same_weekday(history, horizon):
    return np.resize(history[-7:], horizon)


def forecast(table, like, **options):
    noise = {"other": OLD[::-1] + np.random.default_rng(0).normal(size=70)}
    known = pd.concat([long_table({"old": OLD}), long_table(noise)])
    fitted = tsjax.fit(same_weekday, read(known), horizon=7, refit=True, progress=False)
    return tsjax.forecast(fitted, read(table), like=like, level=80, **options)


@pytest.mark.parametrize("seed", range(4))
def test_a_new_id_takes_the_old_shape_at_its_own_level(seed):
    rng = np.random.default_rng(seed)
    rows, size = rng.integers(1, 7), 10 ** rng.uniform(-2, 3)
    table = long_table({"old": OLD, "new": size * OLD[-rows:]}, {"new": 70 - rows})
    found = forecast(table, {"new": "old"})
    np.testing.assert_allclose(values_of(found, "new")[:, 0], size * WEEK)
    assert f"is forecast like 'old', scaled to its own {rows} value" in found.attrs["notes"][-1]


@pytest.mark.parametrize("ending", [[np.nan] * 21, [0] * 21, OLD[:21]])
def test_an_id_without_rows_is_forecast_from_today_even_if_the_old_one_has_ended(ending):
    table = long_table({"old": [*OLD[:49], *ending], "other": OLD})
    found = forecast(table.dropna(), {"new": "old"}, keep_ids=True)
    new = found[found["unique_id"] == "new"]
    assert list(new["ds"]) == [day(70 + step) for step in range(7)]
    np.testing.assert_allclose(new["forecast"], WEEK)
    assert (new["hi-80"] > 1.5 * WEEK).all()
    assert (new["lo-80"] >= 0).all()


def test_a_borrowed_history_is_not_counted_as_sales_so_far():
    found = forecast(long_table({"old": OLD[:66]}), {"new": "old"}, sum_over="week")
    assert list(found["forecast"]) == pytest.approx([WEEK.sum(), WEEK[3:].sum()])


@pytest.mark.parametrize(
    ("like", "message"),
    [
        ({"new": "odl"}, "'odl'.* one of 'old'"),
        ({"old": "old"}, "itself new"),
        ("a=b", "maps each"),
    ],
)
def test_a_wrong_like_is_refused(like, message):
    with pytest.raises(tsjax.TsjaxError, match=message):
        forecast(long_table({"old": OLD}), like)


def test_in_auto_a_young_item_borrows_the_panels_season():
    rng, months = np.random.default_rng(0), np.arange(46)
    peaks = {f"s{i}": 1 + (1 + i / 2) * (months % 12 == 11) for i in range(5)}
    values = {name: 100 * peak * rng.normal(1, 0.03, 46) for name, peak in peaks.items()}
    series = read(long_table(values | {"toys": [20, 21, 19]}, {"toys": 43}, "MS"))
    fitted = tsjax.fit("ets", series, horizon=3, refit=True, progress=False)
    assert tsjax.forecast(fitted, series)["forecast"][-3:].max() < 25

    auto = dataclasses.replace(fitted, setup=dataclasses.replace(fitted.setup, cold_start=True))
    table = tsjax.forecast(auto, series, level=95)
    toys = values_of(table, "toys")
    np.testing.assert_allclose(toys[:, 0], [20, 60, 20], rtol=0.15)
    assert toys[1, 1] < 42 and toys[1, 2] > 78
    assert "'toys' began only lately" in table.attrs["notes"][-1]


@pytest.mark.parametrize("days", [4, 7, 14])
@pytest.mark.parametrize("weeks", [58, 59])
def test_last_years_promotion_and_a_shut_day_do_not_pass_for_a_season(days, weeks):
    rng, time = np.random.default_rng(days), np.arange(7 * weeks + 7)
    promo, trading = (time // 7 % 3 == 1) * 1.0, (time % 7 < 6) * 1.0
    right = 100 * (1 + 0.7 * promo) * trading
    shops = {name: right * rng.normal(1, 0.02, len(time)) for name in ("a", "b", "c", "new")}
    table = long_table(shops).assign(promo=np.tile(promo, 4), open=np.tile(trading, 4))
    table = table.drop(table.index[-len(time) : -7 - days])
    whole = panel_of(read(table))
    schema, targets = choose_roles(whole, "", known=["promo", "open"])
    panel = with_inputs(whole, schema, np.flatnonzero(targets))
    panel = panel.until(panel.lengths - 7, 7)

    def predict(panel, origins):
        """The level of the history, with the true effects of the inputs that it is shown."""
        promo, trading = np.where(bool(panel.unknown), [[0], [1]], panel.inputs)
        factors, seen = (1 + 0.7 * promo) * trading, np.isfinite(panel.values)
        level = panel.total(np.nan_to_num(panel.values)) / panel.total(factors * seen)
        mean = level[:, None] * factors[~seen].reshape(-1, 7)
        return Forecast(panel, origins, mean, np.array([0.5]), mean[..., None])

    forecast = cold_start(predict(panel, Origins.at_end(panel)), panel, 7, predict)
    assert "began only lately" in forecast.notes[0]
    np.testing.assert_allclose(forecast.mean[-1], right[-7:], rtol=0.08)
