"""Runs saved in format version 3 forecast as they did. Never regenerate them."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.helpers import assert_same_trees, changed, quick_fit, waves
from tests.panels import read

FOLDER = Path(__file__).with_name("format_3")
# The data of each run. `events` has an outlier, a level shift and a launch.
TABLES = {"events": "events", "arima": "events", "inputs": "inputs", "inputs-network": "inputs"}
TABLES |= {"totals": "totals", "candidate": "totals"}


def last_week(history, horizon):
    return np.resize(history[-7:], horizon)


def table(name):
    ids = ["region", "shop"] if name == "totals" else None
    return tsjax.read(FOLDER / f"{name}-data.csv", id=ids)


def assert_as_saved(fitted, series, name):
    found = tsjax.forecast(fitted, series, quantiles=[0.05, 0.5, 0.9])
    saved = pd.read_csv(FOLDER / f"{name}.csv", parse_dates=["ds"])
    pd.testing.assert_frame_equal(found, saved, check_dtype=False, rtol=1e-4)


def test_a_run_with_networks_forecasts_as_it_did():
    series = read(FOLDER.with_name("format_2") / "data.csv", inputs="sky")
    fitted = tsjax.load(FOLDER / "auto")
    assert_as_saved(fitted, series, "auto")
    assert len(fitted.record) > 0


@pytest.mark.filterwarnings("ignore:There is too little held-out")
@pytest.mark.parametrize("name", TABLES)
def test_a_saved_run_forecasts_as_it_did(name):
    fitted = tsjax.load(FOLDER / name, model=[last_week] if name == "candidate" else None)
    assert_as_saved(fitted, table(TABLES[name]), name)


@pytest.mark.parametrize(
    ("model", "arguments"),
    [("auto", {}), ("rlinear", {"lookback": 8, "settings": {"steps": 20, "validations": 1}})],
)
def test_an_interrupted_run_goes_on(model, arguments, tmp_path):
    folder = shutil.copytree(FOLDER / f"{model}-interrupted", tmp_path / "run")
    options = {"horizon": 4, "out": folder, "resume": True, "progress": False, **arguments}
    with pytest.raises(tsjax.TsjaxError, match="seed was 0, not 1"):
        tsjax.fit(model, table("events"), seed=1, **options)
    fitted = tsjax.fit(model, table("events"), **options)
    assert tsjax.load(folder).model == fitted.model


@pytest.mark.parametrize("refit", [False, True])
def test_an_interrupted_run_keeps_its_split_though_an_outage_would_now_move_it(
    refit, tmp_path, monkeypatch
):
    series = changed(waves(), slice(100, 160), np.nan)
    with monkeypatch.context() as earlier:
        earlier.setattr("tsjax.forecasters.splits._OUTAGE", 1.0)
        earlier.setattr("tsjax.runs.config.FORMAT_VERSION", 3)
        unbroken = quick_fit("rlinear", series, refit=refit)
        earlier.setattr("tsjax.runs.folder.Run.finish", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            quick_fit("rlinear", series, refit=refit, out=tmp_path)
    assert quick_fit("rlinear", series, refit=refit).setup.split != unbroken.setup.split
    with pytest.raises(tsjax.TsjaxError, match="with other values or columns"):
        quick_fit("rlinear", series.slice(0, 380), refit=refit, out=tmp_path, resume=True)
    resumed = quick_fit("rlinear", series, refit=refit, out=tmp_path, resume=True)
    assert_same_trees(resumed.variables, unbroken.variables)
    assert_same_trees(resumed.calibration, unbroken.calibration)


def test_a_saved_bias_lasts_only_until_new_rows_come():
    series, fitted = table("events"), tsjax.load(FOLDER / "events")
    biased = replace(fitted.composed, shift=np.full(len(fitted.columns), 1e3))
    runs = [fitted, replace(fitted, composed=biased, variables=biased.variables)]
    before = [tsjax.forecast(run, series)["forecast"] for run in runs]
    assert (before[1] > before[0]).mean() > 0.5
    rows = pd.read_csv(FOLDER / "events-data.csv", parse_dates=["ds"])
    newer = rows.groupby("unique_id").tail(7).assign(ds=lambda new: new["ds"] + pd.Timedelta("7D"))
    series = tsjax.read(pd.concat([rows, newer]))
    after = [tsjax.forecast(tsjax.update(run, series), series) for run in runs]
    pd.testing.assert_frame_equal(*after)
