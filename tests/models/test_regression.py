import jax
import numpy as np

from tsjax.models.statistical.regression import Regression


def test_a_flag_that_the_window_has_not_shown_widens_the_bands_on_its_steps():
    x = np.random.default_rng(0).normal(100, 2, (2, 14, 1)).astype(np.float32)
    flags = np.zeros((2, 16, 1), np.float32)
    flags[:, -1] = flags[1, :4] = 1
    model = Regression(2, kinds=("flag",), cautious=True)
    deciles = jax.jit(lambda: model.apply({}, x, inputs=flags, method="distribution"))().deciles[
        :, 0
    ]
    np.testing.assert_array_equal(np.ptp(deciles, -1) > 30, [[False, True], [False, False]])


def test_with_a_trend_it_follows_working_days_and_growth_together():
    days = np.random.default_rng(0).integers(20, 24, 60)
    right = (days * 1.008 ** np.arange(60)).astype(np.float32)
    model, inputs = Regression(12, kinds=("number",), trend=True), days[None, :, None] - 21.5
    forecast = jax.jit(model.apply)({}, right[None, :48, None], inputs=inputs)
    np.testing.assert_allclose(forecast.ravel(), right[48:], rtol=0.025)
