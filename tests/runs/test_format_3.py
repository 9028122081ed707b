"""A run saved in format version 3 forecasts as it did. Once released, keep it."""

from pathlib import Path

import pandas as pd

import tsjax
from tests.panels import read

FOLDER = Path(__file__).with_name("format_3")


def test_a_saved_run_forecasts_as_it_did():
    series = read(FOLDER.with_name("format_2") / "data.csv", inputs="sky")
    fitted = tsjax.load(FOLDER / "auto")
    found = tsjax.forecast(fitted, series, quantiles=[0.05, 0.5, 0.9])
    saved = pd.read_csv(FOLDER / "auto.csv", parse_dates=["ds"])
    pd.testing.assert_frame_equal(found, saved, check_dtype=False, rtol=1e-4)
    assert len(fitted.record) >= len(fitted.predictor.predictor.records[0]) > 0
