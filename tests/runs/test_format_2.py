"""Runs saved in format version 2 forecast and export as they did. Once released, keep them."""

import shutil
from pathlib import Path

import jax.export
import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.panels import read

FOLDER = Path(__file__).with_name("format_2")
QUANTILES = [0.05, 0.5, 0.9]


@pytest.fixture(scope="module")
def series():
    return read(FOLDER / "data.csv", inputs="sky")


@pytest.fixture(scope="module", params=["auto", "quantile-head", "ets"])
def run(request):
    saved = pd.read_csv(FOLDER / f"{request.param}.csv", parse_dates=["ds"])
    return tsjax.load(FOLDER / request.param), saved


def test_a_saved_run_forecasts_as_it_did(run, series):
    fitted, saved = run
    found = tsjax.forecast(fitted, series, quantiles=QUANTILES)
    pd.testing.assert_frame_equal(found, saved, check_dtype=False, rtol=1e-4)


def test_its_export_gives_the_same_forecast_and_quantiles(run, series, tmp_path):
    fitted, saved = run
    tsjax.export(fitted, tmp_path / "model", quantiles=QUANTILES)
    function = jax.export.deserialize(bytearray((tmp_path / "model").read_bytes()))
    point, quantiles = function.call(*tsjax.export_arguments(fitted, series))
    found = np.concatenate([point[..., None], quantiles], -1)[0].swapaxes(0, 1)
    np.testing.assert_allclose(found.reshape(-1, 4), saved.iloc[:, 2:], rtol=1e-4)


TABLES = {"auto-panel": "panel", "theta": "panel", "auto-sparse": "sparse", "tsb": "sparse"}
TABLES |= {"auto-long": "long", "ridge": "long"}


def table_for(name):
    return tsjax.read(FOLDER / f"{TABLES[name]}.csv")


def assert_as_saved(fitted, series, name):
    saved = pd.read_csv(FOLDER / f"{name}.csv", parse_dates=["ds"])
    found = tsjax.forecast(fitted, series, quantiles=QUANTILES)[list(saved)]
    pd.testing.assert_frame_equal(found, saved, check_dtype=False, rtol=1e-4, atol=1e-4)


@pytest.mark.filterwarnings("ignore:There is too little held-out")
@pytest.mark.parametrize("name", TABLES)
def test_a_run_on_other_data_forecasts_as_it_did(name):
    assert_as_saved(tsjax.load(FOLDER / name), table_for(name), name)


def test_a_solved_head_updates_as_it_did_and_is_saved_in_today_s_format(tmp_path):
    series = table_for("ridge")
    tsjax.save(tsjax.update(tsjax.load(FOLDER / "ridge"), series, tolerance=-1), tmp_path)
    assert_as_saved(tsjax.load(tmp_path), series, "ridge-updated")


@pytest.mark.parametrize(
    ("model", "arguments"),
    [("auto", {}), ("rlinear", {"lookback": 8, "settings": {"steps": 20, "validations": 1}})],
)
def test_an_interrupted_run_goes_on(model, arguments, tmp_path):
    folder = shutil.copytree(FOLDER / f"{model}-interrupted", tmp_path / "run")
    options = {"horizon": 4, "out": folder, "resume": True, "progress": False, **arguments}
    with pytest.raises(tsjax.TsjaxError, match="seed was 0, not 1"):
        tsjax.fit(model, table_for("tsb"), seed=1, **options)
    fitted = tsjax.fit(model, table_for("tsb"), **options)
    assert any("started again" in note for note in fitted.notes) == (model == "auto")
    assert tsjax.load(folder).model == fitted.model
