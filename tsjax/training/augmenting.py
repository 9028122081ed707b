"""More varied windows for a network that has few to learn from."""

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.training.batch import Batch


def augment(batch: Batch, key: Array) -> Batch:
    """Add a random share of its neighbour to each window, and give the sum a random sign.

    A linear forecaster is as right on these as on the real windows, so this pulls a network
    toward one. It also hides which way the training rows happened to drift.
    """
    size = len(batch.x)
    share, sign = jax.random.uniform(key, (2, size, 1, 1), minval=-1)
    if batch.mask is not None:
        # A neighbour with a gap in its targets, or a padding one, adds none.
        whole = jnp.broadcast_to(batch.mask, batch.y.shape).all(1, keepdims=True)
        share = jnp.where(jnp.roll(whole, 1, 0), share, 0)

    def varied(windows: Array) -> Array:
        return jnp.where(sign < 0, -1, 1) * (windows + share * jnp.roll(windows, 1, 0))

    return batch._replace(x=varied(batch.x), y=varied(batch.y))
