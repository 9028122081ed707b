"""ACNet.

Dandan Zhang, Zhiqiang Zhang, Nanguang Chen and Yun Wang, "Adaptive Convolutional Forecasting
Network Based on Time Series Feature-Driven", 2024. https://arxiv.org/abs/2405.12038

No code is published, and the paper leaves most sizes open. "Our choice" marks where it is silent.
Eq. 1 is the scaler that `tsjax.fit` applies, Eq. 13 is `tsjax.solve_head`, and Phase II of
Algorithm 1 is `tsjax.update`.

Shapes: B windows, C channels, lookback L, horizon H. A stack of feature maps is [4, B, C, L].

A `fast_form` line names a faster way to the same result. It runs only while the code below it is
unchanged, so an equation that you edit takes effect.
"""

import functools
import math
from typing import ClassVar, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pywt
from flax import linen as nn
from jax import Array
from jax.scipy.ndimage import map_coordinates
from jaxtyping import Float

from tsjax.errors import TsjaxError
from tsjax.kernels import acnet as fast
from tsjax.kernels.forms import fast_form
from tsjax.layers.basic import LayerNorm, fan_in_uniform, project
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.shapes import Calendar, Forecast, Window, check_window
from tsjax.layers.solved_head import SolvedHead
from tsjax.models.papers.presets import acnet as presets
from tsjax.models.spec import ModelSpec

Rows: TypeAlias = Float[Array, "B C L"]
Maps: TypeAlias = Float[Array, "maps B C L"]

_WAVELET = pywt.Wavelet("db4")  # Our choice.
_LONGEST = 4096  # The wavelets' matrices grow with the square of the lookback.
_GAIN = 0.25


class ACNet(nn.Module):
    """Denoised windows, temporal and deformable features, a random layer and a solved head.

    The head is zero until `tsjax.fit`, a step from `tsjax.make_train_step` or `tsjax.solve_head`
    solves it, so fresh variables forecast each window's mean. The stack of feature maps is sown
    as `intermediates/maps`.

    Attributes:
        horizon: Steps to forecast.
        hidden: Units of the fixed random layer.
        direct_link: Feed the normalised window to the head as well. The paper does not.
        nearby_taps: Let the deformable convolution's taps move by one cell at most. It is faster.
        mix_channels: Let the temporal convolutions read every channel, as a `Conv1d(C, C, 3)` does.
            Their weights then grow with the square of the channels.
        per_channel: Solve a head for each channel, shrunk toward the shared one. The solve then
            holds `(hidden + lookback)^2` values for each channel.

    >>> import jax, jax.numpy as jnp, tsjax
    >>> model, x = tsjax.ACNet(horizon=24), jnp.ones((8, 96, 3))
    >>> sorted(jax.eval_shape(model.init, jax.random.key(0), x))
    ['constants', 'params', 'solved']
    """

    horizon: int
    hidden: int = 512
    direct_link: bool = True
    nearby_taps: bool = False
    mix_channels: bool = False
    per_channel: bool = False

    spec: ClassVar[ModelSpec] = ModelSpec(
        mixes_channels=True, fast_settings=presets.fast, search_space=presets.space
    )

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        check_window(x)
        rows, restore = instance_norm(x)  # Departure: the paper has only Eq. 1's norm.
        h = RandomLayer(self.hidden, name="random")(self.extract(rows))  # Eq. 12: [B, C, hidden]
        if self.direct_link:  # Departure.
            h = jnp.concatenate([h, rows], axis=-1)
        # Our choice: one beta, or one for each channel. Departure: Eq. 13 gains a ridge penalty.
        head = SolvedHead(self.horizon, self.per_channel, name="head")
        return restore(head(h))  # Eq. 14: [B, C, H]

    @nn.nowrap
    def extract(self, rows: Rows) -> Rows:
        """G, the features of each normalised row."""
        x_wave = denoise(rows)  # Eq. 3-5
        temporal = TemporalFeatures(mix_channels=self.mix_channels, name="temporal")
        x_sd = temporal(x_wave)  # Eq. 6-7, and Eq. 10's Stack
        x_c = add(x_sd)  # Eq. 8
        x_s = GatedDeformableConv(self.nearby_taps, name="deformable")(x_sd)  # Eq. 9-11
        self.sow("intermediates", "maps", x_s)
        return x_c + add(x_s)  # Our choice: X_s is a stack, so it is summed like X_c.


def add(maps: Maps) -> Rows:
    """Map by map, since XLA would repeat a `sum(0)` inside the product that follows it."""
    return functools.reduce(jnp.add, maps)


def denoise(rows: Float[Array, "*rows L"], a: float = 0.5) -> Array:
    """Shrink each row's wavelet details. At `a` = 0 that is hard thresholding, and at 1 soft.

    Our choice: each window is denoised alone, since denoising the series lets the future in.
    Rows too short for one level of the transform come back unchanged.
    """
    length = rows.shape[-1]
    if pywt.dwt_max_level(length, _WAVELET) == 0:
        return rows
    if length > _LONGEST:
        raise TsjaxError(f"Denoising takes a lookback of at most {_LONGEST}. Shorten the lookback.")
    psi, inverse, finest = _wavelets(length)
    o = project(rows, psi)  # Eq. 3
    # Our choice: the universal threshold, with the noise read off the finest details.
    gamma = median(jnp.abs(o[..., -finest:])) / 0.6745 * math.sqrt(2 * math.log(length))
    o_hat = jnp.where(jnp.abs(o) >= gamma, jnp.sign(o) * (jnp.abs(o) - a * gamma), 0)  # Eq. 4
    return rows + project(o_hat - o, inverse)  # Eq. 5: the coarse part stays as it was.


@functools.cache
def _wavelets(length: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The maps from a row to its details of every level and back, and how many are the finest."""
    bands = pywt.wavedec(np.eye(length), _WAVELET, mode="symmetric")
    ends = np.cumsum([band.shape[1] for band in bands])
    units = np.split(np.eye(ends[-1])[ends[0] :], ends[:-1], axis=1)
    inverse = pywt.waverec(units, _WAVELET, mode="symmetric")[:, :length]
    psi = np.concatenate(bands[1:], axis=1)
    return psi.astype(np.float32), inverse.astype(np.float32), bands[-1].shape[1]


@fast_form(fast.counted_median)
def median(sizes: Array) -> Array:
    return jnp.median(sizes, axis=-1, keepdims=True)


class TemporalFeatures(nn.Module):
    """Four maps of each row: one kernel at three dilations, and a pooled, upsampled outline."""

    bins: int = 12  # Our choice.
    mix_channels: bool = False

    @nn.compact
    def __call__(self, rows: Rows) -> Maps:
        taps = self.weighted("dilated", rows)
        convolved = jnp.stack([conv1d(taps, d) for d in (1, 2, 5)])
        dilated = jax.nn.relu(LayerNorm(name="norm")(convolved))  # Eq. 7, first line

        steps = rows.shape[-1]
        bins = min(self.bins, steps)
        member = np.eye(bins, dtype=np.float32)[np.arange(steps) * bins // steps]  # [L, bins]
        pooled = project(rows, member / member.sum(0))  # Eq. 7, second line: AvgPool,
        pooled = conv1d(self.weighted("pooled", pooled), 1)  # Conv1d
        avg_pool = project(pooled, member.T)  # and Upsample.
        return jnp.concatenate([dilated, avg_pool[None]])

    @nn.nowrap
    def weighted(self, name: str, x: Rows) -> list[Rows]:
        """`x` under each of a kernel's three taps. Our choice: channels start unmixed."""
        taps = [w * x for w in self.param(name, _near_identity)]
        if not self.mix_channels:
            return taps
        channels = x.shape[1]
        across = self.param(f"{name}_across", nn.initializers.zeros, (3, channels, channels))
        return [tap + jnp.einsum("co,bcl->bol", w, x) for tap, w in zip(taps, across, strict=True)]


def conv1d(taps: list[Rows], d: int) -> Rows:
    """Eq. 6, from weighted rows. Our choice: three taps, centred on t, with zeros beyond."""
    before, at, after = taps
    steps, ends = at.shape[-1], [(0, 0), (0, 0), (d, d)]
    return jnp.pad(before, ends)[..., :steps] + at + jnp.pad(after, ends)[..., -steps:]


def _near_identity(key: Array) -> Array:
    """Our choice: taps that start by passing the row on, so that the first solve sees the data."""
    return jnp.array([0.0, 1.0, 0.0]) + 0.05 * jax.random.normal(key, (3,))


class GatedDeformableConv(nn.Module):
    """Eq. 9-11. Our choice: 3 x 3 kernels over the plane of channels and time.

    The offsets start at zero, and are sown as `intermediates/offsets`.
    """

    nearby: bool = False

    @nn.compact
    @fast_form(fast.gated_by_products)
    def __call__(self, x_sd: Maps) -> Maps:
        count, zeros = len(x_sd), nn.initializers.zeros
        uniform = fan_in_uniform(9 * count)
        # [(down, right), tap, B, C, L]
        offsets = Conv2D(18, 3, zeros, name="shift")(x_sd).reshape(2, 9, *x_sd.shape[1:])
        if self.nearby:  # Departure.
            offsets = jnp.clip(offsets, -1, 1)
        self.sow("intermediates", "offsets", offsets)

        w = self.param("kernel", uniform, (9, count, count))
        gate = jax.nn.sigmoid(Conv2D(count, 3, uniform, name="gate")(x_sd))  # Eq. 10
        x_dc = gate * def_conv(x_sd, offsets, w, self.nearby)  # Eq. 10
        x_fm = Conv2D(count, 1, nn.initializers.normal(0.1), name="mix")(x_dc)  # Eq. 11: Linear
        return x_sd + x_fm  # Eq. 11


@fast_form(fast.shifted_copies)
def def_conv(
    x: Maps, offsets: Float[Array, "2 9 B C L"], w: Float[Array, "9 maps out"], nearby: bool = False
) -> Maps:
    """Eq. 9. As in Dai et al., ICCV 2017, samples are bilinear, and zero outside the plane.

    `nearby` promises the fast form that no offset exceeds one cell.
    """
    p_0 = np.indices(x.shape[2:])[:, None, None]
    p_n = (np.indices((3, 3)) - 1).reshape(2, 9, 1, 1, 1)
    sample = functools.partial(map_coordinates, order=1, mode="constant")
    each_window = jax.vmap(sample, in_axes=(0, 2))
    samples = jax.vmap(each_window, in_axes=(0, None))(x, p_0 + p_n + offsets)
    return jnp.einsum("nmo,mbncl->obcl", w, samples)


class Conv2D(nn.Module):
    """A zero-padded convolution over channels and time. Its kernel is [taps * maps, outputs]."""

    outputs: int
    side: int
    kernel_init: nn.initializers.Initializer

    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        kernel = self.param("kernel", self.kernel_init, (self.side**2 * len(x), self.outputs))
        bias = self.param("bias", nn.initializers.zeros, (self.outputs,))
        kernel = kernel.reshape(self.side, self.side, len(x), self.outputs)
        layout = ("CNHW", "HWIO", "CNHW")
        y = jax.lax.conv_general_dilated(x, kernel, (1, 1), "SAME", dimension_numbers=layout)
        return y + bias[:, None, None, None]


class RandomLayer(nn.Module):
    """Eq. 12: sigmoid units with fixed random weights, kept in the collection `constants`."""

    units: int

    @nn.compact
    def __call__(self, g: Rows) -> Float[Array, "B C units"]:
        def draw(*shape: int) -> Array:
            return jax.random.normal(self.make_rng("params"), shape)

        steps = g.shape[-1]
        w = self.variable("constants", "kernel", draw, steps, self.units).value
        b = self.variable("constants", "bias", draw, self.units).value
        # Departure: G sums eight maps, and the gain brings it into the sigmoid's useful range.
        h = jax.nn.sigmoid(project(g, w) * (_GAIN / steps**0.5) + b)
        return h - 0.5  # Departure: nearly centred units keep the float32 solve well posed.
