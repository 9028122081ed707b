"""Chronos-2.

Abdul Fatir Ansari, Oleksandr Shchur and others, "Chronos-2: From Univariate to Universal
Forecasting", 2025. https://arxiv.org/abs/2510.15821
Amazon publishes the weights under the Apache License 2.0; `weights.py` loads them.

Shapes: batch B, M series in a group, lookback L, horizon H, N patches of D features, Q quantiles.
"""

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array
from jaxtyping import Bool, Float

from tsjax.errors import TsjaxError

PATCH, LONGEST_CONTEXT, LONGEST_HORIZON = 16, 8192, 1024
LEVELS = (0.01, *(step / 20 for step in range(1, 20)), 0.99)

Tokens = Float[Array, "B M N D"]


class Chronos2(nn.Module):
    """A pretrained transformer that forecasts quantiles for series that it has never seen.

    The series of a group, which are the last axis, inform one another. An input is one more series
    of the group, and a known input also has values in `future`. NaN is a missing value, and pads a
    short series on the left. `tsjax.load_chronos2` gives the module with its published weights.

    Attributes:
        horizon: Steps to forecast, at most 1,024.
        width: D, the features of a patch.
        depth: Layers.
        heads: Attention heads, which divide `width` between them.
        hidden: Units of each feed-forward network.
        levels: The probabilities of the quantiles.

    >>> import jax, jax.numpy as jnp, tsjax
    >>> model = tsjax.Chronos2(horizon=24, width=8, depth=2, heads=2, hidden=16)
    >>> jax.eval_shape(model.init_with_output, jax.random.key(0), jnp.ones((4, 100, 3)))[0].shape
    (4, 24, 3, 21)
    """

    horizon: int
    width: int = 768
    depth: int = 12
    heads: int = 12
    hidden: int = 3072
    levels: tuple[float, ...] = LEVELS

    @nn.compact
    def __call__(
        self, x: Float[Array, "B L M"], future: Float[Array, "B H M"] | None = None
    ) -> Float[Array, "B H M Q"]:
        """The quantiles, in the units of `x`, from its last 8,192 steps. They may cross."""
        check_horizon(self.horizon)
        if x.ndim != 3 or (future is not None and future.shape[1] != self.horizon):
            raise TsjaxError(
                "Chronos2 takes `x` as [batch, steps, series], and `future` as [batch, "
                f"{self.horizon}, series]. Got {x.shape} and {getattr(future, 'shape', None)}."
            )
        x, (batch, _, group) = x[:, -LONGEST_CONTEXT:], x.shape
        if future is None:
            future = jnp.full((batch, self.horizon, group), jnp.nan)
        centre, scale = moments(x)
        values = jnp.arcsinh((jnp.concatenate([x, future], 1) - centre) / scale)
        patches, seen = cut_patches(values, x.shape[1])
        ahead = -(-self.horizon // PATCH)

        # A learned token stands between the past and the future.
        tokens = Projection(self.hidden, self.width, name="embed")(patches)
        separator = self.param("separator", nn.initializers.normal(1.0), (self.width,))
        separator = jnp.broadcast_to(separator, (batch, group, 1, self.width))
        tokens = jnp.concatenate([tokens[:, :, :-ahead], separator, tokens[:, :, -ahead:]], 2)
        seen = jnp.pad(seen[..., :-ahead], [(0, 0), (0, 0), (0, ahead + 1)], constant_values=True)

        # One layer is compiled for all but the last, which works only on the patches to forecast.
        layers = nn.scan(
            lambda layer, tokens: (layer(tokens, seen), None),
            variable_axes={"params": 0, "folded": 0},
            split_rngs={"params": True},
            length=self.depth - 1,
        )
        tokens, _ = layers(Layer(self.heads, self.hidden, name="layers"), tokens)
        tokens = Layer(self.heads, self.hidden, name="last")(tokens, seen, ahead)

        head = Projection(self.hidden, len(self.levels) * PATCH, name="head")
        out = head(nn.RMSNorm(name="norm")(tokens)).reshape(batch, group, ahead, -1, PATCH)
        out = out.transpose(0, 2, 4, 1, 3).reshape(batch, ahead * PATCH, group, -1)
        return jnp.sinh(out[:, : self.horizon]) * scale[..., None] + centre[..., None]


class Layer(nn.Module):
    """Attention over time, attention over the group, and a feed-forward network."""

    heads: int
    hidden: int

    @nn.compact
    def __call__(self, x: Tokens, seen: Bool[Array, "B M N"], keep: int | None = None) -> Tokens:
        """The last `keep` patches, or all of them."""
        kept = slice(-keep if keep else 0, None)
        over_time = Attention(self.heads, rotary=True, name="time")
        x = x[:, :, kept] + over_time(nn.RMSNorm(name="time_norm")(x), seen, kept)

        over_group = Attention(self.heads, rotary=False, name="group")
        across = nn.RMSNorm(name="group_norm")(x).swapaxes(1, 2)
        x += over_group(across, seen[..., kept].swapaxes(1, 2), slice(None)).swapaxes(1, 2)

        hidden = nn.Dense(self.hidden, use_bias=False, name="up")(nn.RMSNorm(name="feed_norm")(x))
        return x + nn.Dense(x.shape[-1], use_bias=False, name="down")(nn.relu(hidden))


class Attention(nn.Module):
    """Along the third axis, from the places `asking` to those `seen`. Scores are not scaled."""

    heads: int
    rotary: bool

    @nn.compact
    def __call__(self, x: Tokens, seen: Bool[Array, "B M N"], asking: slice) -> Tokens:
        query, key, value, out = (
            nn.Dense(x.shape[-1], use_bias=False, name=name)
            for name in ("query", "key", "value", "out")
        )
        if x.shape[2] == 1 and not self.is_initializing():
            # A lone series attends only to itself. The loader multiplies the two matrices once.
            folded: Array | None = self.get_variable("folded", "kernel")
            return out(value(x)) if folded is None else x @ folded

        def by_head(y: Tokens) -> Float[Array, "B M heads N d"]:
            return y.reshape(*y.shape[:3], self.heads, -1).swapaxes(2, 3)

        q, k, v = by_head(query(x[:, :, asking])), by_head(key(x)), by_head(value(x))
        if self.rotary:
            places = jnp.arange(x.shape[2])
            q, k = rotated(q, places[asking]), rotated(k, places)
        scores = jnp.where(seen[:, :, None, None], q @ k.swapaxes(-1, -2), -1e30)
        mixed = (jax.nn.softmax(scores) @ v).swapaxes(2, 3)
        return out(mixed.reshape(*mixed.shape[:3], -1))


class Projection(nn.Module):
    """A ReLU network beside a linear map, into the layers and out of them."""

    hidden: int
    features: int

    @nn.compact
    def __call__(self, x: Array) -> Array:
        hidden = nn.relu(nn.Dense(self.hidden, name="up")(x))
        output = nn.Dense(self.features, name="down")(hidden)
        return output + nn.Dense(self.features, name="skip")(x)


def check_horizon(horizon: int) -> None:
    if not 1 <= horizon <= LONGEST_HORIZON:
        raise TsjaxError(
            f"Chronos-2 forecasts 1 to {LONGEST_HORIZON:,} steps, not {horizon:,}. Choose a "
            "shorter horizon, a longer step or another model."
        )


def moments(x: Float[Array, "B L M"]) -> tuple[Float[Array, "B 1 M"], Float[Array, "B 1 M"]]:
    """Each series' mean and deviation. A constant has a deviation of 1e-5, and a blank of 1."""
    # Measured from one of the values, so that rounding gives a constant no deviation.
    highest = jnp.nanmax(x, 1, keepdims=True)
    centre = jnp.nan_to_num(highest + jnp.nanmean(x - highest, 1, keepdims=True))
    variance = jnp.nan_to_num(jnp.nanmean((x - centre) ** 2, 1, keepdims=True), nan=1.0)
    return centre, jnp.sqrt(jnp.where(variance > 0, variance, 1e-10))


def cut_patches(
    values: Float[Array, "B L+H M"], lookback: int
) -> tuple[Float[Array, "B M N 48"], Bool[Array, "B M N"]]:
    """Patches of times, values and masks that meet at the origin, and which hold any value."""
    before, after = -lookback % PATCH, (lookback - values.shape[1]) % PATCH
    rows = jnp.pad(
        values.swapaxes(1, 2), [(0, 0), (0, 0), (before, after)], constant_values=jnp.nan
    )
    times = (jnp.arange(rows.shape[-1]) - before - lookback) / LONGEST_CONTEXT
    rows = rows.reshape(*rows.shape[:2], -1, PATCH)
    times, observed = jnp.broadcast_to(times.reshape(-1, PATCH), rows.shape), ~jnp.isnan(rows)
    return jnp.concatenate([times, jnp.where(observed, rows, 0), observed], -1), observed.any(-1)


def rotated(x: Float[Array, "*rows N d"], places: Array) -> Float[Array, "*rows N d"]:
    """Rotary positions: features i and i + d/2 turn as a pair, by an angle that grows with time."""
    first, second = jnp.split(x, 2, -1)
    half = first.shape[-1]
    angles = places[:, None] / 10_000 ** (jnp.arange(half) / half)
    cos, sin = jnp.cos(angles), jnp.sin(angles)
    return jnp.concatenate([first * cos - second * sin, second * cos + first * sin], -1)
