"""RLinear: Li, Qi, Li and Xu, "Revisiting Long-term Time Series Forecasting", 2023."""

from flax import linen as nn

from tsjax.layers.basic import Dense
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.shapes import Calendar, Forecast, Window
from tsjax.models.task import Settings, Task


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

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        rows, restore = instance_norm(x, ddof=1)  # As in TimeLinear, whose backbone this is.
        return restore(Dense(self.horizon, name="head")(rows))

    @staticmethod
    def fast_settings(task: Task) -> Settings:
        return {
            "single_channel": True,
            "batch": 512,
            "steps": task.steps(512, epochs=12, most=2000, single_channel=True),
            "learning_rate": 5e-3,
        }
