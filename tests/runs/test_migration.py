"""Runs saved in format version 1 open and forecast as they did. Never regenerate them."""

import json
import shutil
from pathlib import Path

import jax.export
import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.helpers import QUICK, assert_same_trees, changed, contents

FOLDER = Path(__file__).with_name("format_1")


@pytest.fixture(scope="module")
def series():
    return tsjax.read(FOLDER / "data.csv")


def assert_forecasts_as_saved(fitted, series, name, tolerance):
    expected = pd.read_csv(FOLDER / f"{name}.csv", parse_dates=["ds"])
    found = tsjax.forecast(fitted, series, level=80)
    assert found["ds"].tolist() == expected["ds"].tolist()
    assert found["unique_id"].tolist() == expected["unique_id"].tolist()
    np.testing.assert_allclose(found.iloc[:, 2:], expected.iloc[:, 2:], atol=tolerance)


@pytest.fixture(scope="module")
def long():
    return tsjax.read(FOLDER / "long.csv")


ON_THE_LONG_TABLE = ["each-channel", "ridge-long", "auto-long"]
# From the code that saved them: the test MSE, the 80% band's width, a replay's MSE, and the sum of
# the forecast after an update.
USES = {
    "ridge": [0.171851, 0.923398, 0.174727, 99.229432],
    "ridge-long": [0.066485, 0.722826, 0.066021, 464.400659],
}
FINISHED = sorted(path.parents[1].name for path in FOLDER.glob("*/checkpoints/best"))


@pytest.mark.filterwarnings("ignore:There is too little held-out")
@pytest.mark.parametrize("name", FINISHED)
def test_a_saved_run_forecasts_as_it_did(name, series, long):
    series = long if name in ON_THE_LONG_TABLE else series
    assert json.loads((FOLDER / name / "config.json").read_text())["format_version"] == 1
    assert_forecasts_as_saved(tsjax.load(FOLDER / name), series, name, 1e-3)


def test_an_interrupted_run_resumes(series, tmp_path):
    folder = shutil.copytree(FOLDER / "timelinear-interrupted", tmp_path / "run")
    config = json.loads((folder / "config.json").read_text())
    settings = {**config["recipe"], **config["model"]["fields"], "calendar": config["calendar"]}
    fitted = tsjax.fit(
        "timelinear", series, lookback=24, settings=settings, out=folder, resume=True
    )
    assert_forecasts_as_saved(fitted, series, "timelinear", 1e-2)


def test_an_interrupted_run_on_series_with_different_ends_resumes(long, tmp_path):
    folder = shutil.copytree(FOLDER / "rlinear-long-interrupted", tmp_path / "run")
    settings = {"steps": 4, "validations": 2, "batch": 8}
    fitted = tsjax.fit(
        "rlinear", long, lookback=24, horizon=6, settings=settings, out=folder, resume=True
    )
    assert_forecasts_as_saved(fitted, long, "rlinear-long", 1e-2)


def test_an_unfinished_auto_starts_again_in_its_folder_and_says_so(long, tmp_path):
    folder = shutil.copytree(FOLDER / "auto-interrupted", tmp_path / "run")
    with pytest.raises(tsjax.TsjaxError, match="horizon was 6, not 7"):
        tsjax.fit("auto", long, horizon=7, out=folder, resume=True)
    fitted = tsjax.fit("auto", long, horizon=6, out=folder, resume=True, progress=False)
    assert "its fit started again" in fitted.notes[0]
    assert_same_trees(tsjax.load(folder).variables, fitted.variables)
    again = tsjax.fit("auto", long, horizon=6, out=folder, resume=True)
    assert again.leaderboard == fitted.leaderboard


@pytest.mark.parametrize(
    ("name", "model", "arguments"),
    [
        ("auto", "auto", {}),
        ("auto-long", "auto", {"refit": True}),
        ("ridge-long", "ridge", {"lookback": 24, "settings": QUICK}),
        (
            "each-channel",
            "itransformer",
            {"lookback": 24, "settings": QUICK | {"width": 8, "layers": 1, "ratio": 1}},
        ),
    ],
)
def test_resuming_a_finished_run_opens_it(name, model, arguments, series, long, tmp_path):
    folder = shutil.copytree(FOLDER / name, tmp_path / "run")
    before, series = contents(folder), long if name in ON_THE_LONG_TABLE else series
    fitted = tsjax.fit(model, series, horizon=6, out=folder, resume=True, **arguments)
    assert_same_trees(fitted.variables, tsjax.load(FOLDER / name).variables)
    assert contents(folder).items() >= before.items()


def test_a_saved_run_goes_on_after_a_blank_last_row_as_it_did(series):
    found = tsjax.forecast(tsjax.load(FOLDER / "ridge"), changed(series, -1, np.nan))
    assert found["ds"].tolist() == 2 * series.future(6).tolist()


@pytest.mark.filterwarnings("ignore:The series end at different dates")
@pytest.mark.parametrize("name", USES)
def test_a_saved_run_scores_replays_updates_and_exports_as_it_did(name, series, long, tmp_path):
    fitted, series = tsjax.load(FOLDER / name), long if name in ON_THE_LONG_TABLE else series
    scores = tsjax.evaluate(fitted, series, level=80, baselines=False)
    found = [scores["mse"], scores["intervals"]["80"]["width"]]
    found.append(tsjax.replay(fitted, series, tolerance=-1)["online"]["mse"])
    updated = tsjax.update(fitted, series, tolerance=-1)
    found.append(tsjax.forecast(updated, series)["forecast"].sum())
    assert found == pytest.approx(USES[name], rel=1e-4)

    tsjax.export(fitted, tmp_path / "model")
    function = jax.export.deserialize(bytearray((tmp_path / "model").read_bytes()))
    exported = np.ravel(function.call(series.values[None, -24:].astype(np.float32))[0].T)
    np.testing.assert_allclose(exported, pd.read_csv(FOLDER / f"{name}.csv")["forecast"], atol=1e-3)
