"""FeTS.

Le Wang, Jianyong Chen and Songbai Liu, "FeTS: A Feature-Aware Framework for Time Series
Forecasting", AAAI 2026. https://doi.org/10.1609/aaai.v40i31.39838
"The authors' code" is https://github.com/lllucky111/FeTS at d908e43.

Shapes use the paper's letters: M variables, lookback L, horizon H, N patches of D features. B is
the batch. Features come last here, so the paper's convolutions of size 1 are dense layers.

A `fast_form` line names a faster way to the same result. It runs only while the code below it is
unchanged, so an equation that you edit takes effect.
"""

from typing import ClassVar

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array
from jaxtyping import Float

from tsjax.kernels import fets as fast
from tsjax.kernels.forms import fast_form
from tsjax.layers.basic import Dense, LayerNorm, fan_in_uniform, gelu
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.patches import cut_patches
from tsjax.layers.shapes import Calendar, Forecast, Window, check_window
from tsjax.models.papers.presets import fets as presets
from tsjax.models.spec import ModelSpec


class FeTS(nn.Module):
    """Patches, adaptive feature extraction and a dual-scale feed-forward network (Figure 2).

    Every channel goes through the same network on its own.

    Attributes:
        horizon: Steps to forecast.
        patch: Steps in a patch.
        stride: Steps from one patch to the next.
        width: D, the features of a patch.
        ratio: DSFFN's hidden width D' over `width`.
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

    spec: ClassVar[ModelSpec] = ModelSpec(
        usual_lookback=336,
        mixes_channels=False,
        fast_settings=presets.fast,
        paper_settings=presets.paper,
        search_space=presets.space,
    )

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        check_window(x)
        rows, restore = instance_norm(x)  # [B, M, L]
        return restore(self.network(cut_patches(rows, self.patch, self.stride), train))

    @nn.nowrap
    @fast_form(fast.fets_from_patches)
    def network(self, patches: Float[Array, "B M N patch"], train: bool) -> Float[Array, "B M H"]:
        x_emb = Dense(self.width, name="embed")(patches)  # [B, M, N, D]
        y = AdaFE(self.train_scorer, name="adafe")(x_emb)  # Eq. 2-9
        out = DSFFN(self.ratio, name="dsffn")(LayerNorm(name="norm")(y))  # Eq. 10-14
        out = nn.Dropout(self.dropout, deterministic=not train)(out)  # Eq. 14's Dropout

        # The residual and the head have no equations. They follow the authors' code.
        flat = (x_emb + out).reshape(*patches.shape[:2], -1)  # [B, M, N * D]
        # Departure: `zero_head`. The authors start the head at random.
        forecast = Dense(self.horizon, zero_start=self.zero_head, name="head")(flat)
        return nn.Dropout(self.head_dropout, deterministic=not train)(forecast)


class AdaFE(nn.Module):
    """Keep the features that score above their row's mean, and convolve what is kept.

    It works along the last axis and keeps the shape, so it fits after any embedding.
    The mask is sown as `intermediates/mask`.

    Attributes:
        train_scorer: A hard mask passes no gradient, so the scorer stays at its random start,
            as in the authors' code. If true, it learns through a straight-through sigmoid.
        taps: k, the length of the convolution.

    >>> import jax, tsjax
    >>> tokens = jax.random.normal(jax.random.key(0), (2, 10, 16))
    >>> output, variables = tsjax.AdaFE().init_with_output(jax.random.key(1), tokens)
    >>> output.shape
    (2, 10, 16)
    """

    train_scorer: bool = False
    taps: int = 5

    @nn.compact
    @fast_form(fast.folded_adafe)
    def __call__(self, e: Float[Array, "*rows D"]) -> Float[Array, "*rows D"]:
        z = FourierPolyScorer(name="scorer")(e)  # Eq. 2-6
        # Departure from the authors' code, which takes one mean over the whole batch.
        mu = z.mean(-1, keepdims=True)  # Eq. 7
        mask = (z >= mu).astype(e.dtype)  # Eq. 8
        self.sow("intermediates", "mask", mask)
        if self.train_scorer:  # Departure: the same values, with a sigmoid's gradient.
            soft = jax.nn.sigmoid(z - mu)
            mask += soft - jax.lax.stop_gradient(soft)

        w = self.param("taps", nn.initializers.normal(1.0), (self.taps,))
        x_un, mask_un = unfold(e, self.taps), unfold(mask, self.taps)  # [rows, D, k]
        return (w * x_un * mask_un).sum(-1)  # Eq. 9


class FourierPolyScorer(nn.Module):
    """Z, the importance of each feature, at the authors' highest frequency F = 2 and degree 2."""

    @nn.compact
    def __call__(self, x: Float[Array, "*rows D"]) -> Float[Array, "*rows D"]:
        width, normal = x.shape[-1], nn.initializers.normal
        k_cos, k_sin, k_poly = jnp.arange(3), jnp.arange(1, 3), range(3)
        x_cos = jnp.cos(x[..., None] * k_cos * jnp.pi)  # Eq. 2: [rows, D, 3]
        x_sin = jnp.sin(x[..., None] * k_sin * jnp.pi)  # Eq. 3: [rows, D, 2]
        x_poly = jnp.stack([x**k for k in k_poly], -1)  # Eq. 4: [rows, D, 3]

        # The paper's a[i, d, j] is stored as a[j, i, d], and so are b and c.
        a = self.param("cos", normal(1 / (3 * width)), (3, width, width))
        b = self.param("sin", normal(1 / (2 * width)), (2, width, width))
        c = self.param("poly", normal(3 / width), (3, width, width))
        # Departure: this starts like a dense layer's bias. The authors' code starts it at zero.
        beta = self.param("bias", fan_in_uniform(width), (width,))
        o = (  # Eq. 5
            jnp.einsum("...ij,jid->...d", x_cos, a)
            + jnp.einsum("...ij,jid->...d", x_sin, b)
            + jnp.einsum("...ij,jid->...d", x_poly, c)
            + beta
        )
        return Dense(width, name="interaction")(o)  # Eq. 6


def unfold(x: Float[Array, "*rows D"], k: int) -> Float[Array, "*rows D k"]:
    """The k values around each feature. The paper's "symmetric" padding is zeros on both sides."""
    padded = jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(k // 2, k // 2)])
    return jnp.stack([padded[..., j : j + x.shape[-1]] for j in range(k)], -1)


class DSFFN(nn.Module):
    """A local and a global branch, fused. As in the authors' code, every kernel has size 1."""

    ratio: int

    @nn.compact
    def __call__(self, y: Float[Array, "*rows N D"]) -> Float[Array, "*rows N D"]:
        width = y.shape[-1]
        f_local = gelu(Dense(self.ratio * width, name="local")(y))  # Eq. 10: [N, D']
        f_global = jnp.broadcast_to(y.mean(-2, keepdims=True), y.shape)  # Eq. 11: [N, D]
        f_combined = jnp.concatenate([f_local, f_global], -1)  # Eq. 12: [N, D' + D]
        f_fused = Dense(self.ratio * width, name="fuse")(f_combined)  # Eq. 13: [N, D']
        return Dense(width, name="out")(f_fused)  # Eq. 14, before its Dropout
