"""Forecasts that any model should beat."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from flax import linen as nn

from tsjax.errors import TsjaxError
from tsjax.layers.instance_norm import mean_and_deviation
from tsjax.layers.shapes import Calendar, Forecast, Window, check_window
from tsjax.layers.solved_head import SolvedHead
from tsjax.models.spec import ModelSpec


class LastValue(nn.Module):
    """Repeat the last value.

    Attributes:
        horizon: Steps to forecast.
    """

    horizon: int

    spec: ClassVar[ModelSpec] = ModelSpec(
        mixes_channels=False, learns=False, fast_settings=lambda task: {}
    )

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        check_window(x, calendar)
        return jnp.repeat(x[:, -1:], self.horizon, axis=1)


class SeasonalNaive(nn.Module):
    """Repeat the last `season` values.

    Attributes:
        horizon: Steps to forecast.
        season: Steps in a cycle.
    """

    horizon: int
    season: int = 24

    spec: ClassVar[ModelSpec] = ModelSpec(
        mixes_channels=False,
        learns=False,
        fast_settings=lambda task: {"season": min(task.season, task.lookback)},
    )

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        check_window(x, calendar)
        lookback = x.shape[1]
        if self.season > lookback:
            raise TsjaxError(
                f"A season of {self.season} steps does not fit a lookback of {lookback}. "
                "Shorten the season or lengthen the lookback."
            )
        steps = lookback - self.season + np.arange(self.horizon) % self.season
        return x.swapaxes(1, 2)[..., steps].swapaxes(1, 2)


class Ridge(nn.Module):
    """Exact ridge regression from the mean-centred window and its deviation, for all channels.

    Attributes:
        horizon: Steps to forecast.
    """

    horizon: int

    spec: ClassVar[ModelSpec] = ModelSpec(
        usual_lookback=336, mixes_channels=False, fast_settings=lambda task: {}
    )

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        check_window(x, calendar)
        rows = x.swapaxes(1, 2)
        mean, deviation = mean_and_deviation(rows)
        features = jnp.concatenate([rows - mean, deviation], axis=-1)
        return (SolvedHead(self.horizon, name="head")(features) + mean).swapaxes(1, 2)
