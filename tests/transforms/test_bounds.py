"""Floors, quiet times and new inputs, on forecasts that are the same before their bounds."""

import numpy as np
import pytest

from tests.panels import long_table, read
from tests.transforms.stepping import HORIZON, through
from tsjax.data.schema import Schema, with_inputs
from tsjax.data.series import panel_of
from tsjax.pipeline.options import Options
from tsjax.transforms.base import guard
from tsjax.transforms.bounds import floored, never_falling
from tsjax.transforms.novelty import novel_inputs
from tsjax.transforms.off_season import off_season
from tsjax.transforms.reach import within_reach

RANDOM = np.random.default_rng(0)
SEASON = np.array([2, 2, 5, 40, 300, 800, 1000, 700, 200, 20, 3, 2])


def monthly(**values):
    return panel_of(read(long_table(values, step="MS")))


def within_bounds(**values):
    floor = guard(floored, lambda panel: Options().limits(~panel.signed()), True)
    return through(monthly(**values), guard(never_falling), floor, guard(off_season, 12))[1]


def test_each_series_has_its_own_floor():
    sales = RANDOM.poisson(20, 60)
    found = within_bounds(
        sales=sales, returned=np.append(-5, sales), signed=sales - 20, total=sales.cumsum()
    )
    lowest = dict(zip(found.panel.names, found.quantiles.min((1, 2)), strict=True))
    assert lowest == {"sales": 0, "returned": -5, "signed": -190, "total": sales.sum()}
    assert {note.series: note.split(",")[0] for note in found.notes} == {
        (): "'sales'",
        ("returned",): "'returned' was seldom negative",
        ("total",): "'total' never fell",
    }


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
    found = through(panel, guard(novel_inputs, ("x",)), mean=500.0, rows=np.array([60]))[1]
    widths = np.ptp(found.quantiles[0], axis=1)
    assert widths[2] > 500
    assert (np.delete(widths, 2) == 400).all()
    assert found.notes[0].series == ("a/y",)


@pytest.mark.parametrize("factor", [-5, 10, 1e300])
def test_a_forecast_that_runs_away_falls_back_on_what_was_seen(factor):
    sales = RANDOM.normal(1000, 50, 60)
    found = through(monthly(a=sales), guard(within_reach, 12), mean=1000.0 * factor)[1]
    assert ((found.mean > sales.min()) & (found.mean < sales.max())).all()
    assert (found.quantiles[..., 0] <= sales.min()).all()
    assert (found.quantiles[..., -1] >= sales.max()).all()
    assert found.notes[0].warning


@pytest.mark.parametrize("growth", [np.arange(1.0, 73), 1.3 ** np.arange(72), -np.arange(72.0)])
def test_a_trend_explains_a_forecast_beyond_the_history(growth):
    found = through(monthly(a=growth[:60]), guard(within_reach, 1), mean=growth[60:])[1]
    np.testing.assert_array_equal(found.mean[0], growth[60:])
