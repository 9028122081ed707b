"""Quantiles, intervals and limits of a forecast."""

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.panels import SIZES, read, shops, values_of

pytestmark = pytest.mark.filterwarnings("ignore:There is too little held-out")
NEAR_ZERO = shops().assign(y=lambda t: t["y"] - t.groupby("unique_id")["y"].transform("min"))


@pytest.fixture(scope="module", params=["ridge", "auto"])
def fitted(request):
    return tsjax.fit(request.param, read(NEAR_ZERO), refit=True, **SIZES)


def test_levels_and_quantiles_come_from_one_path_and_never_cross(fitted):
    quantiles = [0.001, 0.025, 0.1, 0.33, 0.5, 0.9, 0.975, 0.999]
    table = tsjax.forecast(fitted, read(NEAR_ZERO), level=[80, 95], quantiles=quantiles, floor=None)
    assert (np.diff(table[list(map(str, quantiles))]) > 0).all()
    ends, same = ["lo-80", "hi-80", "lo-95", "hi-95"], ["0.1", "0.9", "0.025", "0.975"]
    np.testing.assert_array_equal(table[ends], table[same])


def test_data_that_was_never_negative_stops_at_zero_unless_that_is_lifted(fitted):
    free, floored, limited = (
        tsjax.forecast(fitted, read(NEAR_ZERO), level=99, **limits)
        for limits in ({"floor": "none"}, {}, {"floor": 5, "cap": 30})
    )
    values = free.iloc[:, 2:]
    assert values.min(axis=None) < 0 < 30 < values.max(axis=None)
    pd.testing.assert_frame_equal(floored.iloc[:, 2:], values.clip(0))
    pd.testing.assert_frame_equal(limited.iloc[:, 2:], values.clip(5, 30))
    said = [
        any("--floor none" in note for note in t.attrs["notes"]) for t in (free, floored, limited)
    ]
    assert said == [False, True, False]


def test_a_negative_value_in_the_fit_lifts_the_floor_for_data_without_one():
    table = NEAR_ZERO.assign(y=lambda t: t["y"].mask(t.index < 5, -1))
    fitted = tsjax.fit("ridge", read(table), refit=True, **SIZES)
    assert values_of(tsjax.forecast(fitted, read(NEAR_ZERO), level=99), "full").min() < 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"quantiles": 90}, "such as 0.9, not 90"),
        ({"floor": "low"}, "floor must be a number or none"),
        ({"cap": float("nan")}, "cap must be a number or none"),
    ],
)
def test_a_quantile_or_a_limit_that_makes_no_sense_is_refused(fitted, arguments, message):
    with pytest.raises(tsjax.TsjaxError, match=message):
        tsjax.forecast(fitted, read(NEAR_ZERO), **arguments)
