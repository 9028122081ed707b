"""AdaFE, the adaptive feature extraction of FeTS (Wang, Chen and Liu, AAAI 2026, Eq. 2-9)."""

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array
from jaxtyping import Float

from tsjax.layers.basic import Weights, fan_in_uniform, project
from tsjax.layers.fast_math import sin_cos_pi


class AdaFE(nn.Module):
    """Keep the features that score above their row's mean, and convolve what is kept.

    It works along the last axis and keeps the shape, so it fits after any embedding.
    The mask is sown as `intermediates/mask`.

    Attributes:
        train_scorer: A hard mask passes no gradient, so the scorer stays at its random start,
            as in the authors' code. If true, it learns through a straight-through sigmoid.
        taps: Length of the convolution.

    >>> import jax, tsjax
    >>> tokens = jax.random.normal(jax.random.key(0), (2, 10, 16))
    >>> output, variables = tsjax.AdaFE().init_with_output(jax.random.key(1), tokens)
    >>> output.shape
    (2, 10, 16)
    """

    train_scorer: bool = False
    taps: int = 5

    @nn.compact
    def __call__(self, e: Float[Array, "*batch width"]) -> Float[Array, "*batch width"]:
        margin = _Scorer(name="scorer")(e)
        mask = (margin >= 0).astype(e.dtype)  # Eq. 8
        self.sow("intermediates", "mask", mask)
        if self.train_scorer:
            soft = jax.nn.sigmoid(margin)
            mask += soft - jax.lax.stop_gradient(soft)
        taps = self.param("taps", nn.initializers.normal(1.0), (self.taps,))
        return project(e * mask, _banded(taps, e.shape[-1]))  # Eq. 9


class _Scorer(nn.Module):
    """Each feature's importance less its row's mean (Eq. 2-7), at frequency and degree 2."""

    @nn.compact
    def __call__(self, e: Array) -> Array:
        width = e.shape[-1]
        normal = nn.initializers.normal
        cos = self.param("cos", normal(1 / (3 * width)), (3, width, width))
        sin = self.param("sin", normal(1 / (2 * width)), (2, width, width))
        poly = self.param("poly", normal(3 / width), (3, width, width))
        bias = self.param("bias", fan_in_uniform(width), (width,))
        interaction, interaction_bias = Weights(width, width, name="interaction")()

        # Eq. 5. Its k = 0 terms are constants, and the second harmonics follow from the first.
        s, c = sin_cos_pi(e)
        constant = bias + cos[0].sum(0) + poly[0].sum(0)
        terms = [
            (c, cos[1]),
            (2 * c * c - 1, cos[2]),
            (s, sin[0]),
            (2 * s * c, sin[1]),
            (e, poly[1]),
            (e * e, poly[2]),
        ]

        # Eq. 6 and the mean of Eq. 7 are linear, so they fold into the coefficients.
        fold = interaction - interaction.mean(-1, keepdims=True)
        margin = constant @ fold + interaction_bias - interaction_bias.mean()
        for basis, coefficients in terms:
            margin = margin + project(basis, coefficients @ fold)
        return margin


def _banded(taps: Array, width: int) -> Array:
    """The matrix whose product is a zero-padded convolution with `taps`."""
    diagonals = (jnp.eye(width, k=len(taps) // 2 - j) for j in range(len(taps)))
    return jnp.stack([tap * diagonal for tap, diagonal in zip(taps, diagonals, strict=True)]).sum(0)
