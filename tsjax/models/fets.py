"""FeTS: Wang, Chen and Liu, AAAI 2026."""

from typing import ClassVar

from flax import linen as nn

from tsjax.layers.adafe import AdaFE
from tsjax.layers.basic import Dense, Dropout, LayerNorm
from tsjax.layers.dsffn import DSFFN
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.patches import cut_patches
from tsjax.layers.shapes import Calendar, Forecast, Window
from tsjax.models.task import Settings, Task


class FeTS(nn.Module):
    """Patches, adaptive feature extraction and a dual-scale feed-forward network.

    Every channel goes through the same network on its own.

    Attributes:
        horizon: Steps to forecast.
        patch: Steps in a patch.
        stride: Steps from one patch to the next.
        width: Features of a patch.
        ratio: DSFFN's hidden width over `width`.
        dropout: Rate after DSFFN.
        head_dropout: Rate after the head.
        train_scorer: Let AdaFE's scorer learn; see `AdaFE`.
        zero_head: Start the head at zero. In a short training, a random start lingers as noise.

    >>> import jax, jax.numpy as jnp, tsjax
    >>> model, x = tsjax.FeTS(horizon=24), jnp.ones((8, 96, 3))
    >>> variables = jax.jit(model.init)(jax.random.key(0), x)
    >>> jax.jit(model.apply)(variables, x).shape
    (8, 24, 3)
    """

    horizon: int
    patch: int = 16
    stride: int = 8
    width: int = 32
    ratio: int = 2
    dropout: float = 0.05
    head_dropout: float = 0.1
    train_scorer: bool = False
    zero_head: bool = False

    usual_lookback: ClassVar[int] = 336

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        rows, restore = instance_norm(x)
        e = Dense(self.width, name="embed")(cut_patches(rows, self.patch, self.stride))
        y = LayerNorm(name="norm")(AdaFE(self.train_scorer, name="adafe")(e))
        h = e + Dropout(self.dropout)(DSFFN(self.ratio, name="dsffn")(y), train=train)
        head = Dense(self.horizon, zero_start=self.zero_head, name="head")
        forecast = head(h.reshape(*rows.shape[:-1], -1))
        return restore(Dropout(self.head_dropout)(forecast, train=train))

    @staticmethod
    def fast_settings(task: Task) -> Settings:
        patch = min(16, max(task.lookback // 4, 1))
        examples = max(task.windows * task.channels, 1)
        ample = examples > 100_000
        return {
            "patch": patch,
            "stride": max(patch // 2, 1),
            "single_channel": True,
            "batch": 256,
            "head_dropout": 0.0,
            "zero_head": True,
            # Neighbouring windows are nearly equal, so two passes over them are enough.
            "steps": min(max(100 * round(examples / 12_000), 500), 4000),
            "validations": 10,
            "learning_rate": min(max(round(examples * 4e-9, 4), 5e-4), 3e-3),
            "patience": 3,
            # On validation a trained scorer repaid its cost on the larger benchmarks only.
            "train_scorer": ample,
            # Scarce data holds few separate stretches of a long horizon, and they are memorised.
            "augment": not ample and task.horizon >= 96,
            "loss": "mae",
        }

    @staticmethod
    def paper_settings(task: Task) -> Settings | None:
        if task.benchmark != "ETTh1":
            return None
        return {
            "patch": 8,
            "stride": 4,
            "width": 128,
            "ratio": 1,
            "dropout": 0.5 if task.horizon == 192 else 0.05,
            "batch": 256,
            "epochs": 50,
            "patience": 20,
            "learning_rate": 1e-4,
            "schedule": "slow-decay",
        }
