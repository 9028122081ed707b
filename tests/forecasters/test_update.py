"""One update for every forecaster."""

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.helpers import series_of
from tests.panels import SIZES

pytestmark = pytest.mark.filterwarnings("ignore:There is too little held-out")


def last_value(history, horizon):
    return np.full(horizon, history[-1])


@pytest.fixture(scope="module")
def walk():
    """Noise about a level, which turns into a random walk with the same spread in a window."""
    noise = np.random.default_rng(0).normal(size=400)
    return series_of(100 + np.r_[noise[:200], noise[200:].cumsum()], "D")


@pytest.mark.parametrize("model", ["auto", "ets", "last-value", last_value])
def test_new_rows_alone_or_with_their_history_give_the_same_model(model, walk, tmp_path):
    fitted = tsjax.fit(model, walk.slice(0, 200), refit=True, **SIZES)
    tsjax.save(fitted, tmp_path)
    opened = tsjax.load(tmp_path, model=None if isinstance(model, str) else model)
    updated = tsjax.update(fitted, walk), tsjax.update(opened, walk.slice(200, None))
    before, whole, alone = (tsjax.forecast(each, walk, level=80) for each in (fitted, *updated))
    pd.testing.assert_frame_equal(whole, alone, rtol=2e-3)
    assert not np.allclose(whole["hi-80"], before["hi-80"], rtol=1e-4)
    assert updated[0].record.ages.min() <= SIZES["horizon"]
    assert tsjax.update(updated[0], walk) is updated[0]


def test_one_row_at_a_time_fills_in_the_far_steps_of_earlier_forecasts(walk):
    fitted = tsjax.fit(last_value, walk.slice(0, 200), refit=True, **SIZES)
    for row in range(200, 210):
        fitted = tsjax.update(fitted, walk.slice(row, row + 1))
    record = fitted.record
    for age, actual in zip(record.ages, record.actual, strict=True):
        came = walk.values[210 - age : 210, 0][:4]
        np.testing.assert_allclose(actual[: len(came)], came, rtol=1e-6)
        assert np.isnan(actual[len(came) :]).all()
    assert record.ages.min() == 1


def test_undated_rows_are_numbered_on_from_the_last(walk):
    def undated(values):
        return tsjax.Series(values, ("a",), pd.RangeIndex(len(values)))

    fitted = tsjax.fit(last_value, undated(walk.values[:200]), refit=True, **SIZES)
    record = tsjax.update(fitted, undated(walk.values[200:210])).record
    np.testing.assert_allclose(record.mean[:, 0], walk.values[record.cutoffs, 0], rtol=1e-6)
    assert record.cutoffs.max() == 208
