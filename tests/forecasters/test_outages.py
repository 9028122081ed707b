"""A model that is not told of gaps survives a long one."""

import jax
import numpy as np
import pandas as pd
import pytest

import tsjax

ROWS, HORIZON = 1500, 24
SWING = 50 + 10 * np.sin(np.arange(ROWS + HORIZON) * np.pi / 12)


def fitted_to(values, gap, refit=True):
    values = values[:ROWS].copy()
    values[gap] = np.nan
    series = tsjax.read(
        pd.DataFrame({"y": values, "ds": pd.date_range("2024", periods=ROWS, freq="h")})
    )
    sizes = {"horizon": HORIZON, "lookback": 96, "progress": False}
    return tsjax.fit("ridge", series, refit=refit, **sizes), series


@pytest.mark.parametrize("seed", range(3))
def test_an_outage_changes_neither_the_forecast_nor_its_band(seed):
    rng = np.random.default_rng(seed)
    stop = ROWS - rng.integers(3, 60)
    fitted, series = fitted_to(rng.normal(SWING, 1), slice(stop - rng.integers(100, 600), stop))
    table = tsjax.forecast(fitted, series, level=95)
    np.testing.assert_allclose(table["forecast"], SWING[ROWS:], atol=2.5)
    assert 3 < (table["hi-95"] - table["lo-95"]).mean() < 10


def test_an_export_fills_a_gap_as_the_forecast_does(tmp_path):
    fitted, series = fitted_to(np.random.default_rng(0).normal(SWING, 1), slice(-65, -10))
    tsjax.export(fitted, tmp_path / "model", quantiles=[0.9])
    exported = jax.export.deserialize(bytearray((tmp_path / "model").read_bytes()))
    point, high = exported.call(*tsjax.export_arguments(fitted, series))
    table = tsjax.forecast(fitted, series, quantiles=[0.9])
    np.testing.assert_allclose(np.c_[point.ravel(), high.ravel()], table.iloc[:, 2:], atol=1e-3)


def test_the_calm_of_an_outage_does_not_set_the_bands():
    noise = np.random.default_rng(0).normal(50, 1, ROWS)
    table = tsjax.forecast(*fitted_to(noise, slice(-505, -5)), level=95)
    assert 3 < (table["hi-95"] - table["lo-95"]).mean() < 6


def test_a_gap_over_the_usual_validation_rows_moves_them():
    fitted, series = fitted_to(np.random.default_rng(0).normal(SWING, 1), slice(1000, 1250), False)
    assert fitted.setup.split == (875, 1000, ROWS)
    assert tsjax.evaluate(fitted, series)["mse"] < 0.1
