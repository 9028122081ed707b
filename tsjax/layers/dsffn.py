"""DSFFN, the dual-scale feed-forward network of FeTS (Eq. 10-14)."""

from flax import linen as nn
from jax import Array
from jaxtyping import Float

from tsjax.layers.basic import Dense, Weights, project
from tsjax.layers.fast_math import gelu


class DSFFN(nn.Module):
    """`(concat(gelu(y @ local), mean of y over patches) @ fuse) @ out`, biases left unwritten."""

    ratio: int

    @nn.compact
    def __call__(self, y: Float[Array, "*batch patches width"]) -> Array:
        width = y.shape[-1]
        hidden = self.ratio * width
        local = gelu(Dense(hidden, name="local")(y))  # Eq. 10
        overall = y.mean(-2, keepdims=True)  # Eq. 11
        fuse, fuse_bias = Weights(hidden + width, hidden, name="fuse")()
        out, out_bias = Weights(hidden, width, name="out")()

        # Eq. 12-14 have no activation between them: one product, and the global half once a row.
        folded = fuse @ out
        per_row = project(overall, folded[hidden:]) + fuse_bias @ out + out_bias
        return project(local, folded[:hidden]) + per_row
