"""Floors, lulls and new inputs, on forecasts that are the same before their bounds."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.panels import long_table, read
from tsjax.data.origins import Origins
from tsjax.data.schema import Schema, with_inputs
from tsjax.data.series import panel_of
from tsjax.probabilistic.forecast import Forecast
from tsjax.transforms.bounds import bounded, widened

RANDOM, HORIZON = np.random.default_rng(0), 12
SEASON = np.array([2, 2, 5, 40, 300, 800, 1000, 700, 200, 20, 3, 2])


def wide_forecast(panel, mean=10.0):
    means = np.full((len(panel), HORIZON), mean)
    quantiles = means[..., None] + [-200, 0, 200]
    return Forecast(panel, Origins.at_end(panel), means, np.array([0.025, 0.5, 0.975]), quantiles)


def setup(schema=None):
    fields = {"repairs": True, "season": 12, "schema": schema or Schema(), "features": ()}
    return SimpleNamespace(never_negative=lambda panel: ~panel.signed(), **fields)


def within_bounds(**values):
    panel = panel_of(read(long_table(values, step="MS")))
    return bounded(wide_forecast(panel.until(panel.lengths, HORIZON)), setup(), None, np.inf)


def test_each_series_has_its_own_floor():
    sales = RANDOM.poisson(20, 60)
    found = within_bounds(
        sales=sales, returned=np.append(-5, sales), signed=sales - 20, total=sales.cumsum()
    )
    lowest = dict(zip(found.panel.names, found.quantiles.min((1, 2)), strict=True))
    assert lowest == {"sales": 0, "returned": -5, "signed": -190, "total": sales.sum()}
    assert "'total' never fell" in " ".join(found.notes)


def test_bands_shrink_only_out_of_season():
    found = within_bounds(a=RANDOM.poisson(np.tile(SEASON, 4)))
    assert found.quantiles[0, SEASON < 10, 2].max() < 40
    assert (found.quantiles[0, SEASON > 100, 2] == 210).all()
    assert "out of season" in found.notes[0]


def test_bands_shrink_for_a_dying_series_and_not_for_a_sparse_one():
    dying = RANDOM.poisson(1000 * np.exp(-np.arange(-20, 40).clip(0) / 5))
    found = within_bounds(dying=dying, sparse=np.append(9 * RANDOM.poisson(0.5, 50), np.zeros(10)))
    assert found.quantiles[0].max() < 30
    assert (found.quantiles[1, :, 2] == 210).all()


@pytest.mark.parametrize(("usual", "new"), [([9, 10, 11], 5), ([0], 1), (["a", "b"], "c")])
def test_bands_widen_only_on_the_steps_with_a_new_input(usual, new):
    table = long_table({"a": RANDOM.normal(500, 100, 60 + HORIZON)})
    table["x"] = np.resize(usual, len(table))
    table.loc[62, "x"] = new
    schema = Schema(known=("x",))
    panel = with_inputs(panel_of(read(table, inputs="x")), schema, np.array([0]))
    found = widened(wide_forecast(panel.until(np.array([60]), HORIZON), 500.0), setup(schema))
    widths = np.ptp(found.quantiles[0], axis=1)
    assert widths[2] > 500
    assert (np.delete(widths, 2) == 400).all()
