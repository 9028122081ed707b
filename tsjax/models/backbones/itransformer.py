"""iTransformer.

Liu, Hu, Zhang, Wu, Wang, Ma and Long, "iTransformer: Inverted Transformers Are Effective for
Time Series Forecasting", ICLR 2024.
https://arxiv.org/abs/2310.06625
"""

from typing import ClassVar

import jax.numpy as jnp
from flax import linen as nn

from tsjax.layers.basic import Dense, LayerNorm
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.shapes import Calendar, Forecast, Window, check_window
from tsjax.layers.transformer import EncoderLayer
from tsjax.models.backbones import presets
from tsjax.models.spec import ModelSpec


class ITransformer(nn.Module):
    """A Transformer encoder whose tokens are whole channels, and calendar features if given.

    Attributes:
        horizon: Steps to forecast.
        width: Features of a token.
        layers: Encoder layers.
        heads: Attention heads. They must divide `width`.
        ratio: The feed-forward network's hidden width over `width`.
        dropout: Rate after the embedding and in the encoder.

    >>> import jax, jax.numpy as jnp
    >>> model, x = ITransformer(horizon=24), jnp.ones((8, 96, 3))
    >>> jax.eval_shape(model.init_with_output, jax.random.key(0), x)[0].shape
    (8, 24, 3)
    """

    horizon: int
    width: int = 64
    layers: int = 1
    heads: int = 4
    ratio: int = 1
    dropout: float = 0.1

    spec: ClassVar[ModelSpec] = ModelSpec(
        mixes_channels=True, fast_settings=presets.itransformer, search_space=presets.deep_space
    )

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        check_window(x, calendar)
        rows, restore = instance_norm(x)
        if calendar is not None:
            rows = jnp.concatenate([rows, calendar.swapaxes(1, 2)], axis=1)
        h = nn.Dropout(self.dropout, deterministic=not train)(Dense(self.width, name="embed")(rows))
        for layer in range(1, self.layers + 1):
            encode = EncoderLayer(self.heads, self.ratio, self.dropout, name=f"layer{layer}")
            h = encode(h, train=train)
        h = LayerNorm(name="norm")(h[:, : x.shape[-1]])
        return restore(Dense(self.horizon, name="head")(h))
