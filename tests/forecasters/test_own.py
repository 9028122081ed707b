"""A user's function, `Forecaster` or module class, wherever a model is taken."""

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.helpers import Normed
from tests.panels import BRIEFLY, HORIZON, SIZES, day, promotions, read, shops

pytestmark = pytest.mark.filterwarnings("ignore:There is too little held-out")


def last_week(history, horizon):
    return np.resize(history[-7:], horizon)


class Promoted(tsjax.Predictor):
    """The usual level, plus 10 in a promotion, with quantiles of its own."""

    def __init__(self, updates=0):
        self.updates = updates

    def fit(self, train, task):
        assert task.inputs == ("promo",)
        return self

    def update(self, panel):
        return Promoted(self.updates + 1)

    def predict(self, panel, origins):
        cells = (panel.offsets[origins.series] + origins.rows)[:, None] + np.arange(HORIZON)
        assert np.isnan(panel.values[cells]).all()
        assert (panel.lengths == origins.rows + HORIZON).all()
        mean = 50 + 10 * np.nan_to_num(panel.inputs[0][cells])
        return tsjax.Forecast(panel, origins, mean, [0.25, 0.5, 0.75], mean[..., None] + [-1, 0, 1])


def test_a_function_is_forecast_with_and_its_bands_hold_their_level():
    table = tsjax.backtest(last_week, read(shops()), horizon=HORIZON, windows=8, progress=False)
    full = shops().query("unique_id == 'full'").set_index("ds")["y"]
    own = table[table["unique_id"] == "full"]
    np.testing.assert_allclose(own["forecast"], full[own["ds"] - pd.Timedelta(days=7)])
    assert tsjax.coverage(table, 80) == pytest.approx(0.8, abs=0.1)


def test_a_forecaster_reads_known_inputs_never_the_future_and_has_its_quantiles_calibrated():
    table = promotions()
    fitted = tsjax.fit(Promoted(), read(table), known="promo", refit=True, **SIZES)
    found = tsjax.forecast(fitted, read(table), quantiles=[0.75])
    np.testing.assert_allclose(found["forecast"], 50 + 10 * table.loc[table["y"].isna(), "promo"])
    assert (found["0.75"] - found["forecast"]).between(0.6, 0.9).all()  # The noise's is 0.67.
    newer = tsjax.update(fitted, read(promotions(days=205)))
    assert newer.predictor.predictor.predictor.updates == 1
    with pytest.raises(tsjax.TsjaxError, match="Give the earlier rows"):
        tsjax.update(fitted, read(promotions(days=205).loc[lambda t: t["ds"] >= day(200)]))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: 1 / 0, "mine failed on 'full' with ZeroDivisionError"),
        (lambda: [1.0, 2.0], "mine gave 2 values for 'full'"),
        (lambda: np.full(HORIZON, np.nan), "mine gave NaN or an infinite value for 'full'"),
        (lambda: "soon", "mine failed on 'full' with ValueError"),
    ],
)
def test_a_wrong_answer_names_the_function_and_the_series(answer, message):
    def mine(history, horizon):
        return answer()

    with pytest.raises(tsjax.TsjaxError, match=message):
        tsjax.fit(mine, read(shops()), **SIZES)


def test_a_function_cannot_change_the_data():
    def spoiling(history, horizon):
        found = last_week(history.copy(), horizon)
        history[:] = 0
        return found

    series = read(shops())
    tables = [tsjax.forecast(tsjax.fit(f, series, **SIZES), series) for f in (spoiling, last_week)]
    pd.testing.assert_frame_equal(*tables)


def test_a_backtest_names_each_model_and_gives_it_its_own_settings():
    models = {"week": ("seasonal-naive", {"season": 7}), "day": ("seasonal-naive", {"season": 1})}
    table = tsjax.backtest(models | {"mine": last_week}, read(shops()), windows=1, **SIZES)
    errors = tsjax.mae(table.query("unique_id == 'full'"), by="model")
    assert list(errors.index) == ["week", "day", "mine"]
    assert errors["week"] == pytest.approx(errors["mine"], rel=1e-4)
    assert errors["day"] > 2 * errors["week"]


def test_a_candidate_that_is_right_takes_over_auto_and_its_run_opens_only_with_it(tmp_path):
    pattern = np.random.default_rng(0).normal(50, 5, 200)

    def knows(history, horizon):
        return pattern[len(history) :][:horizon]

    series = tsjax.read(pd.DataFrame({"y": pattern[:120]}, pd.date_range("2024", periods=120)))
    fitted = tsjax.fit("auto", series, candidates=knows, refit=True, out=tmp_path / "run", **SIZES)
    found = tsjax.forecast(fitted, series, level=80)
    np.testing.assert_allclose(found["forecast"], pattern[120:124], atol=1)
    with pytest.raises(tsjax.TsjaxError, match="of your own, knows"):
        tsjax.load(tmp_path / "run")
    opened = tsjax.load(tmp_path / "run", model=knows)
    pd.testing.assert_frame_equal(tsjax.forecast(opened, series, level=80), found)
    with pytest.raises(tsjax.TsjaxError, match="Only Flax modules"):
        tsjax.export(fitted, tmp_path / "model")


def test_a_module_s_class_is_built_for_the_task_and_opens_its_run(tmp_path):
    fitted = tsjax.fit(Normed, read(shops()), settings=BRIEFLY, out=tmp_path, **SIZES)
    assert fitted.model.horizon == HORIZON
    assert tsjax.load(tmp_path, model=Normed).model == fitted.model
