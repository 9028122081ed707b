"""How an ensemble follows its newest errors, on made-up forecasts whose right answers are known."""

import numpy as np
import pytest
from scipy.special import ndtri

from tsjax.forecasters.adaptation import adapted
from tsjax.forecasters.auto.weights import stretch_for
from tsjax.probabilistic.forecast import DECILES
from tsjax.probabilistic.held_out import HeldOut

HORIZON = 6


def adapt(values, *levels, deviation=1.0):
    """Members that forecast `levels`, each `[series, steps]`, from every third step."""
    count, steps = values.shape
    series, rows = (each.ravel() for each in np.mgrid[:count, 0:steps:3])

    def ahead(table):
        padded = np.pad(table, ((0, 0), (0, HORIZON)), constant_values=np.nan)
        return padded[series[:, None], rows[:, None] + np.arange(HORIZON)]

    dated = (tuple(map(str, range(count))), series, rows, steps - rows, ahead(values))
    records = [HeldOut(*dated, np.nan_to_num(ahead(level + 0 * values))) for level in levels]
    deciles = [each.mean[..., None] + deviation * ndtri(DECILES) for each in records]
    return adapted(records, deciles, np.full((len(levels), 1, HORIZON), 1 / len(levels)), True)


def noise(seed, series=2, steps=120):
    return np.random.default_rng(seed).normal(size=(series, steps))


def test_each_series_turns_to_the_member_that_is_right_for_it_and_turns_again():
    level = np.array([[0.0], [5.0]]) + np.zeros(240)
    tilts = adapt(level[:, :120] + noise(0), 0, 5).tilts
    assert (tilts / tilts.sum(0)).diagonal().min() > 0.95
    level[:, 120:] = level[::-1, 120:]
    tilts = adapt(level + noise(0, steps=240), 0, 5).tilts
    assert (tilts / tilts.sum(0)).diagonal().max() < 0.1


def test_a_bias_that_lasts_is_mended_and_noise_is_left_alone():
    assert 0.3 < adapt(1 + noise(0, series=50), 0).shift.mean() < 1
    assert np.abs(adapt(noise(1, series=50), 0).shift).mean() < 0.02


@pytest.mark.parametrize("seed", range(5))
def test_no_forecast_reads_a_value_from_its_own_origin_on(seed):
    values, row = 1 + noise(seed), 3 * np.random.default_rng(seed).integers(5, 35)
    changed = values + 9 * (np.arange(120) >= row)
    before, after = (adapt(each, 0, 2).held_out for each in (values, changed))
    same = before.cutoffs <= row
    np.testing.assert_array_equal(before.quantiles[same], after.quantiles[same])
    assert not np.allclose(before.quantiles[~same], after.quantiles[~same])


@pytest.mark.parametrize("size", [1e-6, 1e9])
def test_the_data_s_units_change_nothing(size):
    plain = adapt(1 + noise(0), 0, 3)
    scaled = adapt(size * (1 + noise(0)), 0, 3 * size, deviation=size)
    np.testing.assert_allclose(scaled.tilts, plain.tilts, rtol=1e-3)
    np.testing.assert_allclose(scaled.shift, size * plain.shift, rtol=1e-3, atol=1e-6 * size)


@pytest.mark.parametrize(("deviation", "stretch"), [(2, 1), (0.95, 1), (0.4, 2.1), (0.01, 3)])
def test_a_band_is_widened_only_if_errors_clearly_pass_it(deviation, stretch):
    actual = noise(0, 500, HORIZON)
    rows, deciles = np.arange(500), deviation * ndtri(DECILES) + 0 * actual[..., None]
    record = HeldOut(("a",), 0 * rows, rows, 500 - rows, actual, 0 * actual)
    record = record.replace(levels=DECILES, quantiles=deciles)
    assert stretch_for(record) == pytest.approx(stretch, abs=0.1)
