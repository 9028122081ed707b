import jax
import jax.export
import numpy as np
import pytest

import tsjax
from tests.helpers import assert_same_trees, changed, series_of, waves
from tsjax.forecasting import blending
from tsjax.forecasting.candidates import choose_candidates
from tsjax.forecasting.planning import Request, plan
from tsjax.models.cycle_ridge import CycleRidge
from tsjax.models.smoothing import Smoothing


def auto(series, **options):
    return tsjax.fit("auto", series, **{"horizon": 12, "progress": False, **options})


def test_trend_and_a_season_that_grows_with_the_level():
    months = np.arange(84)
    truth = 100 * 1.02**months * (1 + 0.3 * np.sin(2 * np.pi * months / 12))
    noisy = truth * (1 + 0.01 * np.random.default_rng(0).normal(size=84))
    series = series_of(noisy[:72], "MS")
    frame = tsjax.forecast(auto(series, refit=True), series)
    np.testing.assert_allclose(frame["forecast"], truth[72:], rtol=0.05)


def test_a_short_random_walk_falls_back_and_says_so():
    series = series_of(np.cumsum(np.random.default_rng(1).normal(size=40)), "D")
    fitted = auto(series, horizon=4, refit=True)
    assert "fell back on simple methods" in fitted.notes[0]
    assert fitted.held_out["mse"] <= 1.001 * fitted.held_out["baselines"]["last_value"]["mse"]


def test_it_beats_the_naive_forecasts_and_behaves_like_any_model(tmp_path):
    series = waves(600, noise=0.3)
    fitted = auto(series, out=tmp_path / "run")
    scores = tsjax.evaluate(fitted, series)
    assert scores["mse"] < 0.7 * scores["baselines"]["seasonal_naive"]["mse"]
    assert scores["intervals"]["80"]["coverage"] == pytest.approx(0.8, abs=0.08)
    members = [row for row in fitted.leaderboard if row["name"] != "blend"]
    assert sum(row["weight"] for row in members) == pytest.approx(1)

    loaded = tsjax.load(tmp_path / "run")
    frame = tsjax.forecast(loaded, series, level=80)
    assert frame.equals(tsjax.forecast(fitted, series, level=80))
    assert loaded.leaderboard == fitted.leaderboard
    tsjax.export(loaded, tmp_path / "model")
    exported = jax.export.deserialize(bytearray((tmp_path / "model").read_bytes()))
    y = exported.call(series.values[None, -loaded.lookback :].astype("f"), loaded.inputs(series)[1])
    np.testing.assert_allclose(y[0].T.ravel(), frame["forecast"], atol=1e-3)

    blind = auto(changed(series, slice(fitted.setup.split.validation, None), -40.0))
    assert_same_trees((blind.variables, blind.calibration), (fitted.variables, fitted.calibration))


def test_it_resumes_without_training_a_finished_candidate_again(tmp_path, monkeypatch):
    from tsjax.forecasting import auto as search
    from tsjax.training import loop

    def interrupt(*arguments):
        raise KeyboardInterrupt

    series = waves(600, noise=0.3)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(search, "calibrate", interrupt)
        auto(series, out=tmp_path)
    unbroken = auto(series)
    monkeypatch.setattr(loop.Trainer, "solve", None)
    assert_same_trees(auto(series, out=tmp_path, resume=True).variables, unbroken.variables)


def test_the_work_follows_the_budget_and_the_data():
    def candidates(rows, budget):
        series = waves(rows, channels=4)
        _, setup = plan(Request("auto", horizon=96, budget=budget), series)
        return choose_candidates(series.slice(0, setup.split.train), setup)

    work = [sum(each.flops for each in candidates(40_000, budget)) for budget in (0.001, 0.3, 30)]
    assert work[0] == 0 < work[1] < work[2]
    assert any("fets" in each.name for each in candidates(40_000, None))
    assert not any("fets" in each.name for each in candidates(1000, 30))


def test_blend_weights_are_the_optimum_when_evidence_abounds():
    products = np.tile(np.diag([1.0, 3.0, 1e6]), (1, 3, 1, 1))
    weights = blending.fit_weights(products, np.arange(3) > 0, rows=10**11, horizon=96)
    np.testing.assert_allclose(weights[0], [[0.75, 0.25, 0]] * 3, atol=1e-4)


def test_with_scarce_evidence_a_trained_member_outweighs_an_equal_simple_one():
    products = np.tile(np.eye(2), (1, 3, 1, 1))
    weights = blending.fit_weights(products, np.array([False, True]), rows=96, horizon=96)
    assert weights[0, -1, 1] > 3 * weights[0, -1, 0] > 0


def test_one_predictable_channel_does_not_vouch_for_random_walks():
    products, weights = np.ones((4, 1, 2, 2)), np.tile([0.0, 1.0], (4, 1, 1))
    blended = np.array([1, 1, 1, 0.2])
    gated = blending.toward_last_value(weights, products, blended, independent=10)
    assert gated[:, 0, 0].tolist() == [1, 1, 1, 0]


def test_an_unsolved_anchored_ridge_repeats_the_cycle():
    values = np.float32(np.arange(60) % 7)[None, :, None]
    model = CycleRidge(10, recent=50, anchor=7)
    forecast, _ = jax.jit(model.init_with_output)(jax.random.key(0), values[:, :50])
    np.testing.assert_allclose(forecast, values[:, 50:], atol=1e-4)


def test_smoothing_continues_a_line_with_a_season_exactly():
    values = np.float32(0.5 * np.arange(50) + np.arange(50) % 7)[None, :, None]
    forecast = Smoothing(10, season=7, trend=True).apply({}, values[:, :40])
    np.testing.assert_allclose(forecast, values[:, 40:], atol=1e-3)
