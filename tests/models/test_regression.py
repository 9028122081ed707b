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
