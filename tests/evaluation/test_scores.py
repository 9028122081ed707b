from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.helpers import changed, quick_fit, waves
from tests.panels import SIZES, day, read, shops
from tsjax.forecasters.request import Request
from tsjax.pipeline.plan import plan
from tsjax.probabilistic.calibration import Calibration

PROTOCOL = pd.read_csv(Path(__file__).parents[1] / "reference" / "protocol.csv")


@pytest.mark.parametrize("dataset", PROTOCOL["dataset"].unique())
def test_last_value_reproduces_the_protocol(dataset, data_dir):
    series = tsjax.load_dataset(dataset, data_dir)
    rows = PROTOCOL[PROTOCOL["dataset"] == dataset]
    for row in rows.itertuples():
        forecaster = plan(Request("last-value", horizon=row.horizon), series).forecaster
        setup = forecaster.setup
        assert setup.split == (row.train_end, row.validation_end, row.test_end)
        assert len(setup.split.origins("test", setup.lookback, row.horizon)) == row.test_windows
        # Scoring is the same at every horizon, and slow at the long ones.
        if row.horizon > rows["horizon"].min() and dataset != "ETTh1":
            continue
        # There is nothing to train, and calibrating would double the time.
        nothing = Calibration(np.zeros((31, 1, 1)), np.zeros(1))
        fitted = tsjax.Fitted(forecaster.model, {}, setup, nothing, np.empty((0, 4)), "")
        scores = tsjax.evaluate(fitted, series, level=None, baselines=False)
        assert scores["windows"] == row.test_windows
        assert scores["mse"] == pytest.approx(row.last_value_mse, abs=1e-5)
        assert scores["mae"] == pytest.approx(row.last_value_mae, abs=1e-5)


def test_scores_match_a_plain_loop_and_skip_missing_targets():
    series = changed(waves(), ([330, 331, 399], [0, 1, 1]), np.nan)
    scores = tsjax.evaluate(quick_fit("last-value", series), series)
    filled = series.to_frame().ffill().to_numpy()
    truth = np.array([series.values[origin : origin + 6] for origin in range(320, 395)])
    errors, scale = truth - filled[319:394, None], series.values[:280].std(0)
    assert scores["windows"] == 75
    assert scores["mse"] == pytest.approx(np.nanmean((errors / scale) ** 2), rel=1e-5)
    assert scores["mse_by_step"] == pytest.approx(
        np.nanmean((errors / scale) ** 2, (0, 2)), rel=1e-5
    )
    column = scores["columns"]["b"]
    assert column["mae"] == pytest.approx(np.nanmean(np.abs(errors[..., 1])), rel=1e-5)
    assert column["rmse"] == pytest.approx(np.nanmean(errors[..., 1] ** 2) ** 0.5, rel=1e-5)
    assert column["mape"] == pytest.approx(np.nanmean(np.abs(errors / truth)[..., 1]), rel=1e-5)
    assert scores["baselines"]["last_value"]["mse"] == pytest.approx(scores["mse"])
    assert scores["baselines"]["seasonal_naive"]["mse"] < scores["mse"] / 5


def test_rows_that_the_model_has_learned_are_not_scored_in_silence():
    with pytest.raises(tsjax.TsjaxError, match="learned from all of these rows"):
        tsjax.evaluate(quick_fit("ridge", refit=True), waves())
    with pytest.warns(tsjax.TsjaxWarning, match="flatter"):
        tsjax.evaluate(quick_fit("ridge"), waves().slice(0, 200))


def test_intervals_cover_their_level_and_follow_the_variability():
    # Long enough that the validation rows hold several calm and wild stretches.
    calm = np.where(np.arange(40_000) // 400 % 2, 1.0, 0.3)[:, None]
    series = changed(waves(40_000), ..., np.random.default_rng(0).normal(size=(40_000, 2)) * calm)
    fitted = quick_fit("ridge", series, lookback=48)
    intervals = tsjax.evaluate(fitted, series, baselines=False)["intervals"]
    assert intervals["80"]["coverage"] == pytest.approx(0.80, abs=0.03)
    assert intervals["95"]["coverage"] == pytest.approx(0.95, abs=0.02)
    quiet, wild = (
        tsjax.forecast(fitted, series.slice(0, end), level=80) for end in (39_600, 40_000)
    )
    assert (wild["hi-80"] - wild["lo-80"]).mean() > 2 * (quiet["hi-80"] - quiet["lo-80"]).mean()


@pytest.mark.filterwarnings("ignore:There is too little held-out")
@pytest.mark.parametrize("model", ["ridge", "ets"])
def test_a_panel_s_scores_are_those_of_its_forecasts_from_each_test_origin(model):
    table = shops().query("unique_id in ('full', 'late', 'gone')")
    fitted = tsjax.fit(model, read(table), **SIZES)
    scores = tsjax.evaluate(fitted, read(table), level=80, baselines=False)
    cuts = [table[table["ds"] < day(first)] for first in range(fitted.setup.split.validation, 77)]
    rows = pd.concat([tsjax.forecast(fitted, read(cut), level=80) for cut in cuts])
    rows = rows[rows["unique_id"] != "gone"].merge(table)
    assert (scores["windows"], scores["columns"]["gone"]["mae"]) == (len(rows) // 4, None)
    for name, mae in tsjax.mae(rows, by="unique_id").items():
        assert scores["columns"][name]["mae"] == pytest.approx(mae, rel=1e-4)
    assert scores["intervals"]["80"]["coverage"] == pytest.approx(tsjax.coverage(rows))


@pytest.mark.parametrize("model", ["ridge", "seasonal-naive", "theta"])
def test_other_data_is_scored_on_its_own_training_scale(model):
    fitted = quick_fit(model)
    noise = np.random.default_rng(1).normal(0, 0.2, waves().values.shape)
    other = changed(waves(), ..., (waves().values + noise) * [5, 0.5] + 40)
    scores = tsjax.evaluate(fitted, other)
    variances = other.values[:280].var(0)
    for own in (scores, *scores["baselines"].values()):
        in_units = np.array([column["mse"] for column in own["columns"].values()])
        assert own["mse"] == pytest.approx(np.mean(in_units / variances), rel=1e-4)
    assert scores["scale"] == "data"


@pytest.mark.filterwarnings("ignore:The test rows start before")
def test_data_that_continues_the_run_s_own_keeps_its_scale():
    longer = waves(1000)
    fitted = quick_fit("ridge", longer.slice(0, 400))
    grown = changed(longer, np.s_[400:], 9 * longer.values[400:])
    for series in (longer.slice(0, 400), grown, grown.slice(100, None), longer.slice(600, None)):
        assert tsjax.evaluate(fitted, series, baselines=False)["scale"] == "run"
    assert tsjax.evaluate(fitted, grown.slice(600, None), baselines=False)["scale"] == "data"
