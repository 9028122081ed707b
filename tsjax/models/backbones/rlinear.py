"""RLinear.

Li, Qi, Li and Xu, "Revisiting Long-term Time Series Forecasting: An Investigation on Linear
Mapping", 2023.
https://arxiv.org/abs/2305.10721
"""

from typing import ClassVar

from flax import linen as nn

from tsjax.layers.basic import Dense
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.shapes import Calendar, Forecast, Window, check_window
from tsjax.models.backbones import presets
from tsjax.models.spec import ModelSpec


class RLinear(nn.Module):
    """One linear map of the instance-normalised window, the same for every channel.

    Attributes:
        horizon: Steps to forecast.

    >>> import jax, jax.numpy as jnp
    >>> model, x = RLinear(horizon=24), jnp.ones((8, 96, 3))
    >>> jax.eval_shape(model.init_with_output, jax.random.key(0), x)[0].shape
    (8, 24, 3)
    """

    horizon: int

    spec: ClassVar[ModelSpec] = ModelSpec(mixes_channels=False, fast_settings=presets.rlinear)

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        check_window(x)
        rows, restore = instance_norm(x, ddof=1)  # As in TimeLinear, whose backbone this is.
        return restore(Dense(self.horizon, name="head")(rows))
