"""A batch of windows as one row a series, for models that see each channel alone."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array

from tsjax.layers.shapes import Calendar, Forecast, Window, check_window
from tsjax.models.distribution import Distribution

READS = ("observed", "zero", "inputs")


class Rows(NamedTuple):
    """Windows `[rows, lookback]`, with each one's mask, zero, calendar and inputs.

    Without a mask every finite value counts, and without a zero `x` is in the data's own units.
    """

    x: Array
    observed: Array
    zero: Array
    calendar: Array | None
    inputs: Array | None

    @classmethod
    def of(
        cls,
        x: Window,
        calendar: Calendar | None = None,
        observed: Array | None = None,
        zero: Array | None = None,
        inputs: Array | None = None,
    ) -> "Rows":
        check_window(x, None)
        batch, _, channels = x.shape

        def own(array: Array) -> Array:
            return array.swapaxes(1, 2).reshape(batch * channels, array.shape[1])

        def shared(array: Array | None) -> Array | None:
            if array is None:
                return None
            repeated = jnp.broadcast_to(array[:, None], (batch, channels, *array.shape[1:]))
            return repeated.reshape(batch * channels, *array.shape[1:])

        finite = jnp.isfinite(x)
        zeros = jnp.broadcast_to(0.0 if zero is None else zero, (batch, 1, channels))
        return cls(
            own(jnp.where(finite, x, 0)),
            own(finite if observed is None else finite & observed),
            own(zeros)[:, 0],
            shared(calendar),
            shared(inputs),
        )

    def waves(self, cycles: tuple[float, ...], horizon: int, harmonics: int) -> Array:
        """`[rows, horizon, k]`: Fourier terms of each calendar cycle, of so many steps, ahead."""
        if self.calendar is None or not cycles:
            return jnp.zeros((self.x.shape[0], horizon, 0))
        ahead = np.arange(1, horizon + 1)[:, None] / np.array(cycles)
        angles = 2 * np.pi * (self.calendar[:, -1:] + ahead.astype(np.float32))
        orders = range(1, harmonics + 1)
        return jnp.concatenate([f(k * angles) for f in (jnp.sin, jnp.cos) for k in orders], -1)


class RowModel(nn.Module):
    """A model of deciles that sees each channel alone."""

    horizon: int

    def forecast_rows(self, rows: Rows, train: bool) -> Distribution:
        """Deciles `[rows, horizon, 9]` and their mean."""
        raise NotImplementedError

    def distribution(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False, **context: Any
    ) -> Distribution:
        by_row = self.forecast_rows(Rows.of(x, calendar, **context), train)
        return jax.tree.map(lambda part: part.reshape(*x.shape[::2], *part.shape[1:]), by_row)

    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False, **context: Any
    ) -> Forecast:
        return self.distribution(x, calendar, train=train, **context).point.swapaxes(1, 2)


def mean_of(values: Array, weights: Array, axis: int = -1) -> Array:
    """A weighted mean, which is 0 where nothing has weight."""
    return (values * weights).sum(axis) / jnp.maximum(weights.sum(axis), 1e-12)


def is_zero(x: Array, zero: Array) -> Array:
    """Standardising rounds, so a zero comes back only to within float32's error."""
    return jnp.abs(x - zero) <= 4e-7 * jnp.abs(zero)
