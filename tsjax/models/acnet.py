"""ACNet: Zhang, Zhang, Chen and Wang."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array

from tsjax.layers.basic import project
from tsjax.layers.deformable import GatedDeformableConv
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.shapes import Calendar, Forecast, Window
from tsjax.layers.solved_head import SolvedHead
from tsjax.layers.temporal import TemporalFeatures
from tsjax.layers.wavelets import denoise
from tsjax.models.task import Settings, Task

# G sums eight maps. This brings the random layer's inputs into the sigmoid's useful range.
_GAIN = 0.25


class ACNet(nn.Module):
    """Denoised windows, temporal and deformable features, a random layer and a solved head.

    The head is zero until `tsjax.fit` or `tsjax.solve_head` solves it, so fresh variables
    forecast each window's mean. The stack of feature maps is sown as `intermediates/maps`.

    Attributes:
        horizon: Steps to forecast.
        hidden: Units of the fixed random layer.
        direct_link: Feed the normalised window to the head as well. The paper does not.
        nearby_taps: Let the deformable convolution's taps move by one cell at most. It is faster.

    >>> import jax, jax.numpy as jnp, tsjax
    >>> model, x = tsjax.ACNet(horizon=24), jnp.ones((8, 96, 3))
    >>> sorted(jax.eval_shape(model.init, jax.random.key(0), x))
    ['constants', 'params', 'solved']
    """

    horizon: int
    hidden: int = 512
    direct_link: bool = True
    nearby_taps: bool = False

    mixes_channels: ClassVar[bool] = True

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        rows, restore = instance_norm(x)
        features = [RandomLayer(self.hidden, name="random")(self.extract(rows))]  # Eq. 12
        if self.direct_link:
            features.append(rows)
        head = SolvedHead(self.horizon, name="head")
        return restore(head(jnp.concatenate(features, axis=-1)))  # Eq. 14

    @nn.nowrap
    def extract(self, rows: Array) -> Array:
        """G, the features of each normalised row."""
        stack = TemporalFeatures(name="temporal")(denoise(rows))  # Eq. 3-7
        deformed = GatedDeformableConv(self.nearby_taps, name="deformable")(stack)  # Eq. 9-11
        self.sow("intermediates", "maps", deformed)
        return stack.sum(0) + deformed.sum(0)

    @staticmethod
    def fast_settings(task: Task) -> Settings:
        batch = max(128 // task.channels, 2)
        return {
            "nearby_taps": True,
            "batch": batch,
            "steps": task.steps(batch, epochs=0.5, most=400),
            "validations": 2,
            "schedule": "constant",
            "average": 0.0,
            "solve_rows": 120_000,
        }


class RandomLayer(nn.Module):
    """Sigmoid units with fixed random weights, kept in the collection `constants`."""

    units: int

    @nn.compact
    def __call__(self, g: Array) -> Array:
        def draw(*shape: int) -> Array:
            return jax.random.normal(self.make_rng("params"), shape)

        steps = g.shape[-1]
        kernel = self.variable("constants", "kernel", draw, steps, self.units).value
        bias = self.variable("constants", "bias", draw, self.units).value
        # Less a half, the units are nearly centred, which keeps the float32 solve well posed.
        return jax.nn.sigmoid(project(g, kernel) * (_GAIN / steps**0.5) + bias) - 0.5
