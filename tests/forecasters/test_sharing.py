"""Fitted models on other ids than their own, and modules that users bring."""

import numpy as np
import pandas as pd
import pytest
from flax import linen as nn

import tsjax
from tests.panels import BRIEFLY, DAYS, SIZES, day, long_table, read, shops, values_of
from tsjax.forecasters.request import Request
from tsjax.pipeline.plan import plan

pytestmark = pytest.mark.filterwarnings("ignore:There is too little held-out")


class ChannelMean(nn.Module):
    """Mixes channels without saying so, and has weights for each."""

    horizon: int

    @nn.compact
    def __call__(self, x, calendar=None, *, train=False):
        shift = self.param("shift", nn.initializers.zeros, (x.shape[-1],))
        return shift + x[:, -self.horizon :].mean(-1, keepdims=True)


class OldStyle(ChannelMean):
    """Says what it is in class attributes, as modules did before there was a spec."""

    usual_lookback = 9
    mixes_channels = False

    @staticmethod
    def fast_settings(task):
        return {"steps": task.horizon, "learning_rate": 0.5}


def aligned(*names):
    return read(long_table({n: np.random.default_rng(ord(n)).random(DAYS) for n in names}))


@pytest.fixture(scope="module", params=["ridge", "auto"])
def saved(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    tsjax.fit(request.param, read(shops()), refit=True, out=folder, **SIZES)
    return tsjax.load(folder)


def test_a_subset_of_the_ids_is_forecast_as_among_all(saved):
    table = shops()
    whole = tsjax.forecast(saved, read(table), level=80)
    part = tsjax.forecast(saved, read(table[~table["unique_id"].isin(["full", "brief"])]), level=80)
    wanted = whole[whole["unique_id"].isin(["gappy", "late", "gone"])].reset_index(drop=True)
    pd.testing.assert_frame_equal(part, wanted, rtol=1e-5)


def test_a_new_id_is_forecast_in_its_own_units(saved):
    table = shops()
    new = table[table["unique_id"] == "full"].assign(unique_id="new", y=lambda t: 1000 * t["y"])
    found = tsjax.forecast(saved, read(pd.concat([table, new])), level=80)
    np.testing.assert_allclose(values_of(found, "new"), 1000 * values_of(found, "full"), rtol=0.03)


def test_a_new_id_of_one_value_gets_a_band(saved):
    table = pd.concat([shops(), long_table({"new": [500]}, {"new": 79})])
    point, low, high = values_of(tsjax.forecast(saved, read(table), level=80), "new").T
    week = 20 + 5 * np.sin(2 * np.pi * np.arange(79, 84) / 7)
    right = 500 * (week[1:] / week[0] if saved.setup.name == "auto" else 1)  # It borrows the week.
    np.testing.assert_allclose(point, right, rtol=0.15)
    assert ((low < 0.99 * right) & (high > 1.01 * right)).all()


def test_a_model_with_weights_for_each_series_says_why_it_cannot():
    fitted = tsjax.fit(ChannelMean(4), aligned("a", "b"), settings=BRIEFLY, **SIZES)
    with pytest.raises(tsjax.TsjaxError, match=r"weights for each series .* cannot forecast 'c'"):
        tsjax.forecast(fitted, aligned("a", "c"))
    with pytest.raises(tsjax.TsjaxError, match=r"has no column 'b'. Fit it again"):
        tsjax.forecast(fitted, aligned("a", "b").select("a"))
    with pytest.warns(tsjax.TsjaxWarning, match="so it leaves out 'c'"):
        found = tsjax.forecast(fitted, aligned("c", "b", "a"))
    assert found.equals(tsjax.forecast(fitted, aligned("a", "b")))


def test_a_module_that_mixes_channels_never_reads_one_series_future_in_another():
    table = shops()
    fitted = tsjax.fit(ChannelMean(4), read(table), settings=BRIEFLY, **SIZES)
    other = table.assign(y=table["y"].mask(table["ds"] >= day(50), table["y"] + 1000))
    first, second = (tsjax.forecast(fitted, read(each)) for each in (table, other))
    np.testing.assert_array_equal(values_of(first, "gone"), values_of(second, "gone"))
    assert values_of(second, "full") == pytest.approx(values_of(first, "full") + 1000, rel=1e-5)


def test_inputs_and_apply_give_the_forecast_of_a_panel():
    series = read(shops())
    fitted = tsjax.fit("ridge", series, **SIZES)
    standardised = fitted.model.apply(fitted.variables, *fitted.inputs(series))[0]
    found = fitted.setup.scaler.restore(np.asarray(standardised)).T.ravel()
    np.testing.assert_allclose(found, tsjax.forecast(fitted, series)["forecast"], rtol=1e-5)


def test_the_class_attributes_of_an_older_module_still_count():
    planned = plan(Request(OldStyle(4), targets="a"), aligned("a", "b"))
    setup, notes = planned.setup, planned.notes
    assert (setup.lookback, setup.recipe.steps, setup.recipe.learning_rate) == (9, 4, 0.5)
    assert notes[0].startswith("OldStyle ignores 'b'")


def test_a_misspelt_key_in_fast_settings_is_refused():
    class Misspelt(ChannelMean):
        spec = tsjax.ModelSpec(fast_settings=lambda task: {"learning_rat": 0.1})

    with pytest.raises(tsjax.TsjaxError, match=r"Misspelt .* Did you mean 'learning_rate'"):
        plan(Request(Misspelt(4)), aligned("a", "b"))
