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
    mean = rows.mean(-1, keepdims=True)
    centred = rows - mean
    variance = jnp.square(centred).sum(-1, keepdims=True) / max(rows.shape[-1] - ddof, 1)
    deviation = jnp.sqrt(variance + EPSILON)

    def restore(forecast_rows: Array) -> Forecast:
        return jnp.swapaxes(forecast_rows * deviation + mean, -1, -2)

    return centred / deviation, restore
