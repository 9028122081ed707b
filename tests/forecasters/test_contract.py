"""Every kind of forecaster meets the public contract, with a plain `Task`."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import tsjax
from tests.panels import BRIEFLY, HORIZON, LOOKBACK, read, shops
from tsjax.data.series import panel_of
from tsjax.forecasters import registry
from tsjax.forecasters.base import BasePredictor
from tsjax.forecasters.kind import Kind, kind_of
from tsjax.forecasters.request import Request
from tsjax.forecasters.setup import Setup
from tsjax.models.pretrained.weights import FOLDER_VARIABLE
from tsjax.pipeline.plan import plan

TINY_CHRONOS = Path(__file__).parents[1] / "reference" / "chronos2"


def last_value(history, horizon):
    return np.full(horizon, history[-1])


# The network is trained on a table of one span, and so sees the series side by side.
CASES = {
    "auto": ("auto", shops(), None),
    "chronos-2": ("chronos-2", shops(), None),
    "function": (last_value, shops(), None),
    "local model": ("theta", shops(), None),
    "solved head": ("ridge", shops(), None),
    "network": ("rlinear", shops().query("unique_id in ['full', 'gappy']"), BRIEFLY),
}


def test_every_kind_has_a_case():
    kinds = {kind_of(model, registry.KINDS) for model, _, _ in CASES.values()}
    assert kinds == set(registry.KINDS)


@pytest.mark.parametrize(("model", "table", "settings"), CASES.values(), ids=CASES)
def test_a_forecaster_fits_predicts_and_updates(model, table, settings, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(TINY_CHRONOS))
    panel = panel_of(read(table))
    forecaster = plan(Request(model, LOOKBACK, HORIZON, settings=settings), read(table)).forecaster
    origins = tsjax.Origins(np.array([0, 0, 1]), np.array([60, 65, 65]))
    predictor = forecaster.fit(panel.until(np.minimum(panel.history, 60)), tsjax.Task(HORIZON))

    forecast = predictor.predict(panel, origins)
    assert isinstance(forecast, tsjax.Forecast)
    assert forecast.mean.shape == (3, HORIZON) and np.isfinite(forecast.mean).all()
    other_future = panel.replace(values=np.where(panel.ages >= 65, 1e3, panel.values))
    np.testing.assert_array_equal(predictor.predict(other_future, origins).mean, forecast.mean)
    other_past = panel.replace(values=np.where(panel.ages >= 55, 1e3, panel.values))
    assert (predictor.predict(other_past, origins).mean != forecast.mean).any(1).all()

    assert np.isfinite(predictor.update(panel).predict(panel, origins).mean).all()
    np.testing.assert_array_equal(predictor.predict(panel, origins).mean, forecast.mean)


def test_the_manual_s_forecaster_needs_only_its_line_in_the_table(monkeypatch, tmp_path):
    page = (Path(__file__).parents[2] / "docs/reference/architecture.md").read_text(
        encoding="utf-8"
    )
    scope = {
        each.__name__: each for each in (dataclass, BasePredictor, Setup, Kind, tsjax.Forecast)
    }
    scope |= {"np": np, "__name__": __name__}
    exec(re.search(r"```python\n(@dataclass[^`]*class Mean.*?)```", page, re.DOTALL)[1], scope)
    monkeypatch.setitem(registry.KINDS, "mean", scope["KIND"])
    series, table = read(shops()), shops()
    tsjax.fit("mean", series, horizon=HORIZON, refit=True, out=tmp_path)
    forecast = tsjax.forecast(tsjax.load(tmp_path), series).groupby("unique_id")["forecast"].mean()
    np.testing.assert_allclose(forecast, table.groupby("unique_id")["y"].mean())
