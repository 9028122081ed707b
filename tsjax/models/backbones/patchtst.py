"""PatchTST.

Nie, Nguyen, Sinthong and Kalagnanam, "A Time Series is Worth 64 Words: Long-term Forecasting
with Transformers", ICLR 2023.
https://arxiv.org/abs/2211.14730
"""

from typing import ClassVar

from flax import linen as nn

from tsjax.layers.basic import Dense
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.patches import cut_patches
from tsjax.layers.shapes import Calendar, Forecast, Window, check_window
from tsjax.layers.transformer import EncoderLayer
from tsjax.models.backbones import presets
from tsjax.models.papers.fets import AdaFE
from tsjax.models.spec import ModelSpec


class PatchTST(nn.Module):
    """A Transformer encoder over the patches of one channel at a time.

    Attributes:
        horizon: Steps to forecast.
        patch: Steps in a patch.
        stride: Steps from one patch to the next.
        width: Features of a patch.
        layers: Encoder layers.
        heads: Attention heads. They must divide `width`.
        ratio: The feed-forward network's hidden width over `width`.
        dropout: Rate after the embedding and in the encoder.
        adafe: Put `AdaFE` after the patch embedding.

    >>> import jax, jax.numpy as jnp
    >>> model, x = PatchTST(horizon=24), jnp.ones((8, 96, 3))
    >>> jax.eval_shape(model.init_with_output, jax.random.key(0), x)[0].shape
    (8, 24, 3)
    """

    horizon: int
    patch: int = 16
    stride: int = 8
    width: int = 16
    layers: int = 1
    heads: int = 2
    ratio: int = 2
    dropout: float = 0.1
    adafe: bool = False

    spec: ClassVar[ModelSpec] = ModelSpec(
        mixes_channels=False, fast_settings=presets.patchtst, search_space=presets.deep_space
    )

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        check_window(x)
        rows, restore = instance_norm(x)
        h = Dense(self.width, name="embed")(cut_patches(rows, self.patch, self.stride))
        if self.adafe:
            h = AdaFE(name="adafe")(h)
        h += self.param("position", nn.initializers.normal(0.02), h.shape[-2:])
        h = nn.Dropout(self.dropout, deterministic=not train)(h)
        for layer in range(1, self.layers + 1):
            encode = EncoderLayer(self.heads, self.ratio, self.dropout, name=f"layer{layer}")
            h = encode(h, train=train)
        flat = h.reshape(*rows.shape[:-1], h.shape[-2] * self.width)
        return restore(Dense(self.horizon, name="head")(flat))
