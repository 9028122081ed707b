"""ACNet's temporal feature extraction (Eq. 6-7)."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array
from jaxtyping import Float

from tsjax.layers.basic import LayerNorm, project

_DILATIONS = (1, 2, 5)


class TemporalFeatures(nn.Module):
    """Four maps of each row: one kernel at three dilations, and a pooled, upsampled outline."""

    bins: int = 12

    @nn.compact
    def __call__(self, rows: Float[Array, "*batch steps"]) -> Float[Array, "4 *batch steps"]:
        shared = self.param("dilated", _near_identity)
        dilated = jnp.stack([_convolve(rows, shared, dilation) for dilation in _DILATIONS])
        local = jax.nn.relu(LayerNorm(name="norm")(dilated))

        steps = rows.shape[-1]
        bins = min(self.bins, steps)
        member = np.eye(bins, dtype=np.float32)[np.arange(steps) * bins // steps]
        pooled = project(rows, member / member.sum(0))
        outline = project(_convolve(pooled, self.param("pooled", _near_identity), 1), member.T)
        return jnp.concatenate([local, outline[None]])


def _near_identity(key: Array) -> Array:
    """Three taps that start by passing the row on, so that the first solve sees the data."""
    return jnp.array([0.0, 1.0, 0.0]) + 0.05 * jax.random.normal(key, (3,))


def _convolve(rows: Array, taps: Array, dilation: int) -> Array:
    steps = rows.shape[-1]
    padded = jnp.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(dilation, dilation)])
    return taps[0] * padded[..., :steps] + taps[1] * rows + taps[2] * padded[..., -steps:]
