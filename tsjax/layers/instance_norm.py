"""Reversible instance normalisation without learned parameters (Kim et al., ICLR 2022)."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from tsjax.layers.basic import EPSILON
from tsjax.layers.shapes import Forecast, Window


def instance_norm(
    x: Window, ddof: int = 0
) -> tuple[Float[Array, "batch channels lookback"], Callable[[Array], Forecast]]:
    """Standardise each channel of each window by its own mean and deviation.

    Returns the rows, with time as the last axis, and the function that takes forecast rows
    `[batch, channels, horizon]` back to the layout and the units of `x`.
    """
    rows = jnp.swapaxes(x, -1, -2)
    mean, deviation = mean_and_deviation(rows, ddof)

    def restore(forecast_rows: Array) -> Forecast:
        return jnp.swapaxes(forecast_rows * deviation + mean, -1, -2)

    return (rows - mean) / deviation, restore


def mean_and_deviation(rows: Array, ddof: int = 0) -> tuple[Array, Array]:
    """Over the last axis, which is kept. The gradient is finite even at a constant."""
    mean = rows.mean(-1, keepdims=True)
    variance = jnp.square(rows - mean).sum(-1, keepdims=True) / max(rows.shape[-1] - ddof, 1)
    return mean, jnp.sqrt(variance + EPSILON)
