"""Cutting a window into patches."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from tsjax.errors import TsjaxError


def cut_patches(
    rows: Float[Array, "*batch lookback"], length: int, stride: int
) -> Float[Array, "*batch patches length"]:
    """Patches of `length` every `stride` steps. Overlapping ones repeat the last value first."""
    lookback = rows.shape[-1]
    if length > lookback:
        raise TsjaxError(
            f"A patch of {length} steps does not fit a lookback of {lookback}. "
            "Shorten the patch or lengthen the lookback."
        )
    padded = lookback + (stride if length != stride else 0)
    # Counted from the end, so that a lookback that does not divide loses its oldest steps.
    starts = np.arange(padded - length, -1, -stride)[::-1]
    steps = np.minimum(starts[:, None] + np.arange(length), lookback - 1)
    return jnp.take(rows, steps, axis=-1, mode="clip")
