"""The Transformer's encoder layer (Vaswani et al., NeurIPS 2017)."""

import math

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array
from jaxtyping import Float

from tsjax.errors import TsjaxError
from tsjax.layers.basic import Dense, Dropout, LayerNorm
from tsjax.layers.fast_math import gelu


class EncoderLayer(nn.Module):
    """Self-attention, then a feed-forward network, each added to its input and normalised.

    Attributes:
        heads: Attention heads. They must divide the width.
        ratio: The feed-forward network's hidden width over the width.
        dropout: Rate after the attention and after each feed-forward layer.
    """

    heads: int
    ratio: int
    dropout: float

    @nn.compact
    def __call__(self, h: Float[Array, "*batch tokens width"], *, train: bool) -> Array:
        width, drop = h.shape[-1], Dropout(self.dropout)
        attended = _SelfAttention(self.heads, name="attention")(h)
        h = LayerNorm(name="norm1")(h + drop(attended, train=train))
        hidden = drop(gelu(Dense(self.ratio * width, name="expand")(h)), train=train)
        return LayerNorm(name="norm2")(h + drop(Dense(width, name="contract")(hidden), train=train))


class _SelfAttention(nn.Module):
    heads: int

    @nn.compact
    def __call__(self, h: Array) -> Array:
        width = h.shape[-1]
        if width % self.heads:
            raise TsjaxError(
                f"A width of {width} cannot be shared among {self.heads} heads. "
                "Make width a multiple of heads."
            )
        size = width // self.heads
        query, key, value = (
            Dense(width, name=name)(h).reshape(*h.shape[:-1], self.heads, size)
            for name in ("query", "key", "value")
        )
        weights = jax.nn.softmax(jnp.einsum("...qhd,...khd->...hqk", query / math.sqrt(size), key))
        mixed = jnp.einsum("...hqk,...khd->...qhd", weights, value)
        return Dense(width, name="out")(mixed.reshape(h.shape))
