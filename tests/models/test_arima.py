"""ARIMA and the humble models, against processes whose right forecasts are known."""

import jax
import numpy as np
from scipy.signal import lfilter

import tsjax
from tsjax.models.statistical.naive import RandomWalk, RecentValues
from tsjax.models.wrappers.in_logarithms import InLogarithms

NOISE = np.random.default_rng(0).normal(size=(40, 400)).astype(np.float32)


def deciles(model, rows):
    call = jax.jit(lambda x: model.apply({}, x, method="distribution").deciles[:, 0])
    return np.asarray(call(np.float32(rows)[..., None]))


def test_arima_recovers_an_autoregression_and_a_random_walk():
    rows = lfilter([1], [1, -0.7], NOISE)
    found, ahead = deciles(tsjax.ARIMA(4), np.r_[rows, NOISE.cumsum(1)]), np.arange(1, 5)
    assert np.abs(found[:40, :, 4] - rows[:, -1:] * 0.7**ahead).mean() < 0.2
    assert np.abs(found[40:, :, 4] - NOISE.sum(1)[:, None]).mean() < 0.3
    deviations = (found[..., 8] - found[..., 4]) / 1.2816
    np.testing.assert_allclose(deviations[:40].mean(0), np.cumsum(0.49 ** (ahead - 1)) ** 0.5, 0.1)
    np.testing.assert_allclose(deviations[40:].mean(0), ahead**0.5, 0.1)


def test_recent_values_are_the_deciles_of_the_same_step_of_each_cycle():
    found = deciles(RecentValues(3, season=2), NOISE[:1, :40])[0]
    expected = np.quantile(NOISE[0, :40].reshape(20, 2), np.arange(1, 10) / 10, 0, method="weibull")
    np.testing.assert_allclose(found, expected.T[[0, 1, 0]], atol=1e-5)


def test_in_logarithms_a_random_walk_s_band_grows_with_its_level():
    rows = 100 * np.exp(0.1 * NOISE[:, :48].cumsum(1))
    found = deciles(InLogarithms(RandomWalk(4)), rows)
    np.testing.assert_allclose(found[..., 4], rows[:, -1:].repeat(4, 1), rtol=1e-4)
    np.testing.assert_allclose(np.log(found[..., 8] / found[..., 4]).mean(0)[0], 0.128, rtol=0.15)
