"""`auto`: its members, its weights, and histories that once gave confident wrong forecasts."""

import jax
import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.helpers import assert_same_trees, changed, series_of, waves
from tests.panels import SIZES, read
from tests.panels import shops as shop_table
from tsjax.forecasters.auto import weights
from tsjax.forecasters.request import Request
from tsjax.models.global_nets.panel_net import PanelNet
from tsjax.models.statistical.cycle_ridge import CycleRidge
from tsjax.models.statistical.smoothing import Smoothing
from tsjax.models.wrappers.blend import Blend
from tsjax.pipeline.plan import plan

pytestmark = pytest.mark.filterwarnings("ignore:There is too little held-out")

WEEK = np.array([100.0, 90, 95, 100, 120, 150, 60])
YEAR = np.array([80.0, 75, 90, 95, 100, 110, 120, 115, 100, 95, 110, 160])


def forecast(series, horizon, **options):
    fitted = tsjax.fit("auto", series, horizon=horizon, refit=True, progress=False, **options)
    return fitted, tsjax.forecast(fitted, series, level=95)


def noisy(values, share=0.02, seed=0):
    return values * (1 + share * np.random.default_rng(seed).normal(size=np.shape(values)))


def test_trend_and_a_season_that_grows_with_the_level():
    truth = 1.02 ** np.arange(84) * np.resize(YEAR, 84)
    _, table = forecast(series_of(noisy(truth[:72], 0.01), "MS"), 12)
    np.testing.assert_allclose(table["forecast"], truth[72:], rtol=0.08)


def test_a_level_shift_is_not_taken_for_growth():
    truth = np.resize(WEEK, 364) + 150 * (np.arange(364) >= 329)
    noise = np.random.default_rng(0).normal(0, 3, 350)
    _, table = forecast(series_of(truth[:350] + noise, "D"), 14)
    assert np.abs(table["forecast"] - truth[350:]).mean() < 8


def test_two_years_keep_their_season():
    fitted, table = forecast(series_of(noisy(np.resize(YEAR, 24)), "MS"), 12)
    assert np.abs(table["forecast"] - YEAR).mean() < 5
    assert not any("under two years" in note for note in fitted.notes)


def test_one_year_gets_a_forecast_and_a_caution():
    fitted, table = forecast(series_of(YEAR, "MS"), 12)
    assert table["forecast"].between(75, 200).all()
    assert any("under two years" in note for note in fitted.notes)


@pytest.fixture(scope="module")
def shops():
    """One awkward history a column, so that each also shows that it spoils no other."""
    days = np.arange(210)
    week = np.resize(WEEK, 210)
    columns = {
        "plain": week,
        "spike": np.where(days == 190, 5000, week),
        "spike at the end": np.where(days == 209, 2000, week),
        "shift": week + 150 * (days >= 189),
        "launch": np.where(days < 168, 0, 3 * week),
        "delisted": np.where(days < 150, week, 0),
        "new": np.where(days < 204, np.nan, week / 2),
        "ended": np.where(days < 140, week, np.nan),
    }
    table = pd.DataFrame(columns, pd.date_range("2024-01-01", periods=210))
    return forecast(tsjax.read(noisy(table)), 7)[1]


@pytest.mark.parametrize(
    ("name", "right", "error"),
    [
        ("plain", WEEK, 3),
        ("spike", WEEK, 3),
        ("spike at the end", WEEK, 3),
        ("shift", WEEK + 150, 15),
        ("launch", 3 * WEEK, 12),
        ("delisted", 0 * WEEK, 0.1),
        ("new", WEEK / 2, 5),
        ("ended", WEEK, 3),
    ],
)
def test_an_awkward_history_keeps_its_level_and_its_cycle(shops, name, right, error):
    own = shops[shops["unique_id"] == name]
    assert np.abs(own["forecast"] - right).mean() < error
    assert ((own["lo-95"] <= right) & (right <= own["hi-95"])).mean() > 0.8
    if name.startswith("spike"):
        assert (own["hi-95"] - own["lo-95"]).mean() < 40


def test_what_was_set_aside_is_named(shops):
    notes = " ".join(shops.attrs["notes"])
    assert "2 wild values" in notes
    assert "'spike' at 2024-07-09" in notes
    assert "'launch' began with a long run of zeros" in notes
    assert "'ended' ended" in notes
    assert shops[shops["unique_id"] == "ended"]["ds"].min() == pd.Timestamp("2024-05-20")


def test_sparse_sales_add_up_and_are_never_negative():
    sales = np.random.default_rng(0).poisson(0.3, (120, 8)).astype(float)
    _, table = forecast(series_of(sales, "D"), 7)
    assert table["forecast"].sum() == pytest.approx(0.3 * 8 * 7, rel=0.25)
    assert table["lo-95"].min() == 0


def test_a_date_that_stood_out_in_earlier_years_is_forecast_apart():
    days = pd.date_range("2021-01-04", "2023-12-31")
    truth = np.resize(WEEK, len(days)) * np.where((days.month == 12) & (days.day == 25), 0.2, 1)
    series = tsjax.read(pd.DataFrame({"y": noisy(truth)}, days)[:-10])
    fitted, table = forecast(series, 10)
    np.testing.assert_allclose(table["forecast"], truth[-10:], atol=8)
    assert any("12-25" in note for note in fitted.notes)


@pytest.mark.parametrize("days", [[40, 130, 170], range(5, 300, 45)], ids=["rare", "regular"])
def test_a_promotion_that_is_rare_or_was_regular_keeps_its_effect_on_any_day(days):
    table = pd.DataFrame({"ds": pd.date_range("2022", periods=307), "promo": 0.0})
    table.loc[[*days, 302], "promo"] = 1
    table["y"] = noisy(100 + 30 * table["promo"], 0.01).where(table.index < 300)
    _, found = forecast(tsjax.read(table), 7, targets="y", known="promo")
    np.testing.assert_allclose(found["forecast"], 100 + 30 * table["promo"][300:], atol=6)


def test_on_long_series_it_beats_the_naive_forecasts_and_resumes(tmp_path, monkeypatch):
    from tsjax.training import loop

    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    series, options = waves(4500, noise=0.3), {"horizon": 12, "lookback": 48, "progress": False}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("tsjax.forecasters.calibrated.calibrate", interrupt)
        tsjax.fit("auto", series, out=tmp_path, **options)
    later = changed(series, slice(3600, None), -40.0)
    blind = tsjax.fit("auto", later, **options)
    monkeypatch.setattr(loop.Trainer, "solve", None)  # No member may be solved again.
    fitted = tsjax.fit("auto", series, out=tmp_path, resume=True, **options)
    assert_same_trees((blind.variables, blind.calibration), (fitted.variables, fitted.calibration))

    scores = tsjax.evaluate(fitted, series)
    assert scores["mse"] < 0.7 * scores["baselines"]["seasonal_naive"]["mse"]
    assert scores["intervals"]["80"]["coverage"] == pytest.approx(0.8, abs=0.05)
    assert sum(row["weight"] or 0 for row in fitted.leaderboard) == pytest.approx(1)


def test_the_members_follow_the_data_and_the_budget():
    def members(series, budget=None, horizon=96):
        request = Request("auto", horizon=horizon, refit=True, budget=budget)
        return {member.name.split(",")[0] for member in plan(request, series).forecaster.members}

    assert {"fets", "network"} <= members(waves(40_000))
    ample = plan(Request("auto", horizon=12), waves(200_000)).forecaster.members
    networks = [member.name for member in ample if "steps" in member.settings]
    assert networks == ["fets, lookback 336", "fets, lookback 1440"]
    assert members(waves(40_000), 1e-4) == {"last-value", "seasonal-naive", "smoothing"}
    assert members(series_of(YEAR, "MS"), horizon=12) == {
        "ets",
        "theta",
        "random walk",
        "recent values",
    }
    assert {"fets", "step network", "arima", "recent cycles"} <= members(waves(4000), horizon=12)
    assert {"ets", "network", "step network"} <= members(waves(600, 8), horizon=12)
    many = tsjax.read(pd.DataFrame(np.random.default_rng(0).normal(50, 1, (60, 300))))
    networks = {name for name in members(many, horizon=6) if "network" in name}
    assert networks == {"network", "network of changes"}


@pytest.mark.parametrize("factor", [1e3, -1e3, 20])
def test_a_member_that_runs_away_on_a_series_has_no_say_there(factor):
    def right_until_the_end(history, horizon):
        wild = factor if len(history) == 35 else 1  # Only `late` is so long, and only at its end.
        return wild * np.resize(history[-7:], horizon)

    series = read(shop_table())
    fitted = tsjax.fit("auto", series, refit=True, candidates=[right_until_the_end], **SIZES)
    assert "right_until_the_end (" in " ".join(fitted.notes)
    late = tsjax.forecast(fitted, series).query("unique_id == 'late'")["forecast"]
    np.testing.assert_allclose(
        late, 3 * (20 + 5 * np.sin(np.arange(80, 84) * 2 * np.pi / 7)), atol=8
    )


def test_weights_stay_equal_without_evidence_and_move_with_it():
    errors = np.random.default_rng(0).normal(size=(5000, 2)) * [1, 10]
    loss, start = weights.squared_loss(errors), np.array([0.5, 0.5])
    np.testing.assert_allclose(weights.weigh(loss, start, independent=1e-3), start, atol=0.01)
    np.testing.assert_allclose(weights.weigh(loss, start, 1e6), [100 / 101, 1 / 101], atol=0.01)


def test_one_odd_series_does_not_decide_the_weights():
    errors = np.random.default_rng(0).normal(size=(2000, 1, 1, 2)) * [1, 4]
    owners = np.arange(2000) // 20
    errors[:20] *= [1e4, 1e3]  # Its errors dwarf the others', and it prefers the second member.
    found = weights.fit_weights(errors, owners, np.array([0]), np.full(2, 0.5), 2000)
    assert found[0, 0, 0] > 0.8


def test_an_unsolved_anchored_ridge_repeats_the_cycle():
    values = np.float32(np.arange(60) % 7)[None, :, None]
    model = CycleRidge(10, recent=50, anchor=7)
    found, _ = jax.jit(model.init_with_output)(jax.random.key(0), values[:, :50])
    np.testing.assert_allclose(found, values[:, 50:], atol=1e-4)


def test_smoothing_continues_a_line_with_a_season_exactly():
    values = np.float32(0.5 * np.arange(50) + np.arange(50) % 7)[None, :, None]
    found = Smoothing(10, season=7, trend=True).apply({}, values[:, :40])
    np.testing.assert_allclose(found, values[:, 40:], atol=1e-3)


def test_an_adaptive_blend_follows_the_member_that_is_sure_of_each_series():
    noise = np.random.default_rng(0).normal(size=(40, 2))
    x = np.float32(10 * np.stack([np.arange(40) % 4, np.arange(40) % 5], 1) + 0.1 * noise)[None]
    blend = Blend((tsjax.Theta(1, season=4), tsjax.Theta(1, season=5)), (40, 40), adaptive=True)
    found, _ = jax.jit(blend.init_with_output)(jax.random.key(0), x)
    np.testing.assert_allclose(found[0, 0], [0, 0], atol=2)  # Equal weights give 7 and 10.


def test_the_pinball_loss_s_gradient_is_its_slope():
    errors = np.sort(np.random.default_rng(0).normal(size=(3000, 9, 3)) * [1, 2, 3], axis=1)
    loss, at = weights.pinball_loss(errors), np.array([0.2, 0.3, 0.5])
    slopes = [(loss(at + step)[0] - loss(at - step)[0]) / 2e-3 for step in 1e-3 * np.eye(3)]
    np.testing.assert_allclose(loss(at)[1], slopes, rtol=0.02)


def test_as_one_module_it_forecasts_what_its_members_do_together():
    series = series_of(noisy(1.01 ** np.arange(60) * np.resize(YEAR, 60)), "MS")
    fitted, table = forecast(series, 5)
    found = jax.jit(fitted.model.apply)(fitted.variables, *fitted.inputs(series))
    assert len(fitted.model.members) > 1
    np.testing.assert_allclose(
        fitted.setup.scaler.restore(np.asarray(found)).ravel(), table["forecast"], 1e-4
    )


def test_a_quantile_network_lends_a_blend_its_point_forecast_alone():
    model = PanelNet(4, width=8)
    x = np.random.default_rng(0).normal(size=(3, 16, 2)).astype(np.float32)
    variables = jax.tree.map(lambda a: a + 0.1, jax.jit(model.init)(jax.random.key(0), x))
    blend = Blend((model,), (16,), point=True)
    joined = Blend.variables_of([variables], weights=np.ones((1, 1, 4)))
    assert not blend.spec.quantiles
    np.testing.assert_allclose(
        jax.jit(blend.apply)(joined, x), jax.jit(model.apply)(variables, x), atol=1e-5
    )


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_a_history_with_hardly_a_held_out_row_gets_a_forecast(rows):
    _, table = forecast(series_of(YEAR[:rows], "MS"), 2)
    assert table["forecast"].between(60, 110).all()
