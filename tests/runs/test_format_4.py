"""Runs saved in format version 4 forecast as they did. Once released, never regenerate them."""

from pathlib import Path

import pandas as pd
import pytest

import tsjax

FOLDER = Path(__file__).with_name("format_4")


# `options` keeps a cap, an ended shop, a new one, and how its table was read.
@pytest.mark.filterwarnings("ignore:There is too little held-out")
@pytest.mark.parametrize(("name", "data"), [("options", "totals"), ("acnet", "events")])
def test_a_saved_run_forecasts_as_it_did(name, data):
    table = FOLDER.with_name("format_3") / f"{data}-data.csv"
    found = tsjax.forecast(tsjax.load(FOLDER / name), table, quantiles=[0.05, 0.5, 0.9])
    saved = pd.read_csv(FOLDER / f"{name}.csv", parse_dates=["ds"])
    pd.testing.assert_frame_equal(found, saved, check_dtype=False, rtol=1e-4)
