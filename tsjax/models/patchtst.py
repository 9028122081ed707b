"""PatchTST: Nie, Nguyen, Sinthong and Kalagnanam, ICLR 2023."""

from flax import linen as nn

from tsjax.layers.adafe import AdaFE
from tsjax.layers.basic import Dense, Dropout
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.patches import cut_patches
from tsjax.layers.shapes import Calendar, Forecast, Window
from tsjax.layers.transformer import EncoderLayer
from tsjax.models.task import Settings, Task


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

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        rows, restore = instance_norm(x)
        h = Dense(self.width, name="embed")(cut_patches(rows, self.patch, self.stride))
        if self.adafe:
            h = AdaFE(name="adafe")(h)
        h += self.param("position", nn.initializers.normal(0.02), h.shape[-2:])
        h = Dropout(self.dropout)(h, train=train)
        for layer in range(1, self.layers + 1):
            encode = EncoderLayer(self.heads, self.ratio, self.dropout, name=f"layer{layer}")
            h = encode(h, train=train)
        flat = h.reshape(*rows.shape[:-1], h.shape[-2] * self.width)
        return restore(Dense(self.horizon, name="head")(flat))

    @staticmethod
    def fast_settings(task: Task) -> Settings:
        patch = min(16, max(task.lookback // 4, 1))
        return {
            "patch": patch,
            "stride": max(patch // 2, 1),
            "single_channel": True,
            "batch": 128,
            "steps": task.steps(128, epochs=2.5, most=2000, single_channel=True),
            "validations": 4,
            "learning_rate": 3e-3,
        }
