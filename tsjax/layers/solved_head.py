"""An output layer that is solved by least squares instead of trained."""

import jax.numpy as jnp
from flax import linen as nn
from jax import Array
from jaxtyping import Float

from tsjax.layers.basic import project


class SolvedHead(nn.Module):
    """`features @ kernel`, with the kernel in the collection `solved`, out of an optimiser's reach.

    `tsjax.fit`, `tsjax.make_train_step` and `tsjax.solve_head` find the layer in any model and
    solve it. What the model does with its output must be a scale and a shift, like undoing an
    instance norm. The kernel is zero until then. There is no bias: append a constant feature.

    Attributes:
        horizon: Steps to forecast.
        per_channel: Give each channel a kernel of its own, shrunk toward the shared solution.
    """

    horizon: int
    per_channel: bool = False

    @nn.compact
    def __call__(
        self, features: Float[Array, "batch channels features"]
    ) -> Float[Array, "batch channels horizon"]:
        shape = (*features.shape[-2 if self.per_channel else -1 :], self.horizon)
        kernel = self.variable("solved", "kernel", jnp.zeros, shape).value
        # The penalties that validation chose stay with the kernel, for solving it again later.
        self.variable("solved", "penalties", jnp.zeros, (2 if self.per_channel else 1,))
        return self._product(features, kernel)

    def _product(self, features: Array, kernel: Array) -> Array:
        """A method of its own, so that a solve can intercept the features as they finally are."""
        if self.per_channel:
            return jnp.einsum("bck,ckh->bch", features, kernel)
        return project(features, kernel)
