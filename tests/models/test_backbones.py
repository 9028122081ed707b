"""What is particular to each backbone. `test_registry.py` covers what they share."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax.traverse_util import flatten_dict

from tsjax.errors import TsjaxError
from tsjax.layers.transformer import EncoderLayer
from tsjax.models.backbones.dlinear import decompose
from tsjax.models.backbones.fits import FITS
from tsjax.models.backbones.itransformer import ITransformer
from tsjax.models.backbones.moderntcn import DepthwiseConv, ModernTCN
from tsjax.models.backbones.patchtst import PatchTST
from tsjax.models.backbones.rlinear import RLinear
from tsjax.models.backbones.timesnet import TimesBlock, TimesNet, folded_conv, strongest_periods
from tsjax.models.papers.timelinear import TimeLinear

PATCHTST = PatchTST(horizon=4, patch=4, stride=2, width=8)
TIMESNET = TimesNet(horizon=4, width=8, hidden=4)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def random_params(model, *inputs):
    """Drawn in NumPy, since compiling `init` would take longer than the test."""
    shapes, tree = jax.tree.flatten(jax.eval_shape(model.init, jax.random.key(0), *inputs))
    leaves = [0.3 * noise(*leaf.shape, seed=seed) for seed, leaf in enumerate(shapes, start=1)]
    return jax.tree.unflatten(tree, leaves)["params"]


def run(model, params, *inputs):
    return np.asarray(jax.jit(model.apply)({"params": params}, *inputs))


def fold(series, period):
    return np.pad(series, ((0, -len(series) % period), (0, 0))).reshape(-1, period, series.shape[1])


def convolve(grid, kernel):
    side = len(kernel)
    padded = np.pad(grid, [(side // 2, side // 2)] * 2 + [(0, 0)])
    rows, columns = grid.shape[:2]
    return sum(
        padded[i : i + rows, j : j + columns] @ kernel[i, j] for i, j in np.ndindex(side, side)
    )


def test_rlinear_is_timelinear_without_a_calendar():
    x = noise(2, 8, 3)
    params = random_params(RLinear(4), x)
    expected = run(TimeLinear(4), {"history": params["head"]}, x)
    np.testing.assert_allclose(run(RLinear(4), params, x), expected, atol=1e-6)


@pytest.mark.parametrize("kernel", [1, 4, 5, 25])
def test_dlinear_trend_is_a_moving_average_with_repeated_ends(kernel):
    row = noise(12)
    trend, remainder = jax.jit(decompose, static_argnums=1)(row, kernel)
    padded = np.pad(row, (kernel // 2, (kernel - 1) // 2), mode="edge")
    expected = np.convolve(padded, np.ones(kernel) / kernel, "valid")
    np.testing.assert_allclose(trend, expected, atol=1e-6)
    np.testing.assert_allclose(remainder, row - expected, atol=1e-6)


def test_fits_continues_a_sinusoid_and_drops_one_above_the_cutoff():
    steps = np.arange(24)
    slow, fast = 3 + np.sin(2 * np.pi * steps / 8 + 1), np.sin(2 * np.pi * steps * 6 / 16)
    x = (slow + fast)[None, :16, None].astype(np.float32)
    model = FITS(horizon=8, cutoff=4)
    params = jax.tree.map(np.zeros_like, random_params(model, x))
    params["real"]["kernel"][2, 3] = 1  # Two cycles in 16 steps are three in 24.
    np.testing.assert_allclose(run(model, params, x)[0, :, 0], slow[16:], atol=1e-5)


@pytest.mark.parametrize("horizon", [5, 6])
def test_fits_is_a_complex_layer_between_fourier_transforms(horizon):
    x, model = noise(1, 12, 1), FITS(horizon)
    params = random_params(model, x)
    kernel, bias = (params["real"][k] + 1j * params["imaginary"][k] for k in ("kernel", "bias"))
    mean, deviation = x.mean(), x.std(ddof=1)
    spectrum = np.fft.rfft((x.ravel() - mean) / deviation) @ kernel + bias
    expected = np.fft.irfft(spectrum, 12 + horizon)[12:] * (12 + horizon) / 12 * deviation + mean
    np.testing.assert_allclose(run(model, params, x).ravel(), expected, atol=1e-4)


def test_heads_must_divide_the_width():
    with pytest.raises(TsjaxError, match="multiple of heads"):
        jax.eval_shape(
            lambda h: EncoderLayer(3, 1, 0.0).init(jax.random.key(0), h, train=False), noise(2, 8)
        )


def test_itransformer_reads_the_calendar_and_ignores_the_order_of_channels():
    model, x, calendar = ITransformer(4, width=8), noise(1, 8, 3), noise(1, 8, 2, seed=1)
    params = random_params(model, x, calendar)
    xs, calendars = np.vstack([x, x[..., ::-1], x]), np.vstack([calendar, calendar, -calendar])
    plain, reordered, redated = run(model, params, xs, calendars)
    np.testing.assert_allclose(reordered[:, ::-1], plain, atol=1e-5)
    assert np.abs(redated - plain).max() > 1e-4


@pytest.mark.parametrize(
    "model",
    [PATCHTST, ITransformer(4, width=8), ModernTCN(4, patch=4, stride=2, width=4), TIMESNET],
    ids=lambda model: type(model).__name__,
)
def test_channels_mix_only_where_declared(model):
    x = np.repeat(noise(1, 8, 2), 2, axis=0)
    x[1, :, 1] = noise(8, seed=1)
    before, after = run(model, random_params(model, x), x)[..., 0]
    assert (np.abs(after - before).max() > 1e-5) == model.spec.mixes_channels


def test_moderntcn_banded_product_is_two_depthwise_convolutions():
    layer, h = DepthwiseConv((15, 3)), noise(2, 3, 1, 6)
    params = random_params(layer, h)
    result = run(layer, params, h)
    for group in np.ndindex(2, 3):
        expected = sum(
            np.correlate(np.pad(h[group][0], taps.shape[-1] // 2), taps[group])
            for taps in params.values()
        )
        np.testing.assert_allclose(result[group][0], expected, atol=1e-5)


def test_timesnet_gathered_taps_equal_folding_and_convolving():
    periods = np.array([1, 2, 3, 4, 6, 12])
    h, kernel = noise(6, 12, 2), noise(5, 5, 2, 3, seed=1)
    for result, series, period in zip(
        np.asarray(jax.jit(folded_conv)(h, periods, kernel)), h, periods, strict=True
    ):
        expected = convolve(fold(series, period), kernel).reshape(12, 3)
        np.testing.assert_allclose(result, expected, atol=1e-5)


def test_timesnet_block_equals_a_loop_over_windows_periods_and_kernels():
    # 13 is prime, so the grids need padding.
    block, h = TimesBlock(hidden=3, periods=4, kernel=3), noise(3, 13, 2)
    params = random_params(block, h)

    def inception(grid, own):
        return (convolve(grid, own["kernel1"]) + convolve(grid, own["kernel3"])) / 2 + own["bias"]

    activate = jax.jit(lambda a: jax.nn.gelu(a, approximate=False))
    for result, series in zip(run(block, params, h), h, strict=True):
        amplitudes = np.abs(np.fft.rfft(series, axis=0)).mean(1)
        frequencies = 1 + np.argsort(amplitudes[1:])[-4:]
        weights = np.exp(amplitudes[frequencies])
        expected = 0
        for frequency, weight in zip(frequencies, weights / weights.sum(), strict=True):
            hidden = np.asarray(
                activate(inception(fold(series, 13 // frequency), params["expand"]))
            )
            expected += weight * inception(hidden, params["contract"]).reshape(-1, 2)[:13]
        np.testing.assert_allclose(result, expected, atol=1e-5)


def test_timesnet_chooses_periods_for_each_window():
    waves = np.sin(2 * np.pi * np.arange(24) / np.array([[4], [12]])) * np.array([[100], [1]])
    periods, _ = jax.jit(strongest_periods, static_argnums=1)(jnp.asarray(5 + waves[..., None]), 1)
    assert periods.tolist() == [[4], [12]]


def test_timesnet_refuses_an_even_kernel():
    with pytest.raises(TsjaxError, match="must be odd"):
        random_params(TIMESNET.clone(kernel=4), noise(1, 8, 2))


@pytest.mark.parametrize("plain", [PATCHTST, TIMESNET], ids=["PatchTST", "TimesNet"])
def test_adafe_adds_only_its_own_parameters_and_changes_the_forecast(plain):
    x, plugged = noise(2, 8, 2), plain.clone(adafe=True)
    params = random_params(plugged, x)
    names = set(flatten_dict(params))
    added = {name for name in names if "adafe" in name}
    assert added
    assert names - added == set(flatten_dict(random_params(plain, x)))
    assert np.abs(run(plugged, params, x) - run(plain, params, x)).max() > 1e-3
