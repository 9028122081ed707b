"""DLinear.

Zeng, Chen, Zhang and Xu, "Are Transformers Effective for Time Series Forecasting?", AAAI 2023.
https://arxiv.org/abs/2205.13504
"""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array
from jaxtyping import Float

from tsjax.layers.basic import Dense, project
from tsjax.layers.shapes import Calendar, Forecast, Window, check_window
from tsjax.models.backbones import presets
from tsjax.models.spec import ModelSpec


class DLinear(nn.Module):
    """One linear map of the window's trend plus one of its remainder, the same for every channel.

    Attributes:
        horizon: Steps to forecast.
        kernel: Steps in the moving average that gives the trend.

    >>> import jax, jax.numpy as jnp
    >>> model, x = DLinear(horizon=24), jnp.ones((8, 96, 3))
    >>> jax.eval_shape(model.init_with_output, jax.random.key(0), x)[0].shape
    (8, 24, 3)
    """

    horizon: int
    kernel: int = 25

    spec: ClassVar[ModelSpec] = ModelSpec(
        mixes_channels=False, fast_settings=presets.dlinear, search_space=presets.dlinear_space
    )

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        check_window(x)
        trend, remainder = decompose(x.swapaxes(1, 2), self.kernel)
        forecast = Dense(self.horizon, name="trend")(trend)
        forecast += Dense(self.horizon, name="remainder")(remainder)
        return forecast.swapaxes(1, 2)


def decompose(rows: Float[Array, "*batch lookback"], kernel: int) -> tuple[Array, Array]:
    """The centred moving average, with both ends repeated, and what it leaves."""
    lookback = rows.shape[-1]
    steps = np.arange(lookback)
    average = np.zeros((lookback, lookback), np.float32)
    for tap in range(kernel):
        average[np.clip(steps + tap - kernel // 2, 0, lookback - 1), steps] += 1 / kernel
    trend = project(rows, jnp.asarray(average))
    return trend, rows - trend
