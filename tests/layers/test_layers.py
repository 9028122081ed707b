import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import pywt

import tsjax
from tsjax.layers.basic import Dropout, standardise
from tsjax.layers.deformable import (
    GatedDeformableConv,
    deformable_convolution,
    nearby_deformable_convolution,
)
from tsjax.layers.fast_math import gelu, sin_cos_pi
from tsjax.layers.patches import cut_patches
from tsjax.layers.wavelets import denoise


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize("length", [36, 96, 97])
def test_denoising_matches_pywavelets(length):
    rows = np.cumsum(normal(3, length), axis=1) + 8 * (np.arange(length) == 20)
    for row, denoised in zip(rows, jax.jit(denoise)(rows), strict=True):
        coarse, *details = pywt.wavedec(row, "db4")
        threshold = np.median(np.abs(details[-1])) / 0.6745 * np.sqrt(2 * np.log(length))
        shrunk = [
            (pywt.threshold(d, threshold, "soft") + pywt.threshold(d, threshold, "hard")) / 2
            for d in details
        ]
        assert np.abs(denoised - row).max() > 0.1
        np.testing.assert_allclose(
            denoised, pywt.waverec([coarse, *shrunk], "db4")[:length], atol=1e-4
        )


def test_the_deformable_convolution_matches_a_plain_loop():
    maps, offsets, kernel = normal(2, 2, 3, 5), 2 * normal(2, 9, 2, 3, 5), normal(9, 2, 3)
    expected = np.zeros((3, 2, 3, 5))
    for b, i, j, tap in np.ndindex(2, 3, 5, 9):
        row, column = np.array([i + tap // 3 - 1, j + tap % 3 - 1]) + offsets[:, tap, b, i, j]
        for r, c in itertools.product(range(3), range(5)):
            weight = max(1 - abs(row - r), 0) * max(1 - abs(column - c), 0)
            expected[:, b, i, j] += weight * maps[:, b, r, c] @ kernel[tap]
    found = jax.jit(deformable_convolution)(maps, offsets, kernel)
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_within_a_cell_the_nearby_convolution_is_the_same_function():
    offsets = np.clip(normal(2, 9, 2, 3, 5), -1, 1)
    arguments = normal(2, 2, 3, 5), offsets, normal(9, 2, 3)
    np.testing.assert_allclose(
        jax.jit(nearby_deformable_convolution)(*arguments),
        jax.jit(deformable_convolution)(*arguments),
        atol=1e-5,
    )


def test_nearby_taps_stop_at_one_cell_and_others_do_not():
    def farthest(nearby):
        layer, maps = GatedDeformableConv(nearby), normal(2, 2, 3, 5)
        variables = jax.tree.map(jnp.ones_like, jax.eval_shape(layer.init, jax.random.key(0), maps))
        sown = jax.jit(lambda v: layer.apply(v, maps, mutable="intermediates")[1])(variables)
        return np.abs(sown["intermediates"]["offsets"][0]).max()

    assert farthest(nearby=True) == 1 < farthest(nearby=False)


def test_at_zero_offsets_it_is_an_ordinary_convolution_that_can_learn_offsets():
    maps, offsets, kernel = normal(2, 2, 3, 5), np.zeros((2, 9, 2, 3, 5), "f"), normal(9, 2, 3)
    ordinary = jax.lax.conv_general_dilated(
        maps, kernel.reshape(3, 3, 2, 3), (1, 1), "SAME", dimension_numbers=("CNHW", "HWIO", "CNHW")
    )
    found = jax.jit(deformable_convolution)(maps, offsets, kernel)
    np.testing.assert_allclose(found, ordinary, atol=1e-5)
    gradient = jax.jit(jax.grad(lambda o: deformable_convolution(maps, o, kernel).sum()))(offsets)
    assert np.abs(gradient).mean() > 0.1


def test_the_fast_functions_are_the_library_s():
    x = np.linspace(-20, 20, 4001, dtype=np.float32)
    sine, cosine = jax.jit(sin_cos_pi)(x)
    np.testing.assert_allclose(sine, np.sin(np.pi * x.astype(float)), atol=1e-6)
    np.testing.assert_allclose(cosine, np.cos(np.pi * x.astype(float)), atol=1e-6)
    np.testing.assert_allclose(gelu(x), jax.nn.gelu(x, approximate=False), atol=1e-5)


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_the_norm_s_derivatives_are_autodiff_s(axis):
    def plain(x, axis):
        return (x - x.mean(axis, keepdims=True)) / jnp.sqrt(x.var(axis, keepdims=True) + 1e-5)

    x, weights = normal(3, 4, 5), normal(3, 4, 5, seed=1)
    found, wanted = (
        jax.jit(jax.hessian(lambda x, norm=norm: jnp.sin(norm(x, axis) * weights).sum()))(x)
        for norm in (standardise, plain)
    )
    np.testing.assert_allclose(found, wanted, atol=2e-3, rtol=1e-3)


def test_dropout_keeps_the_mean_and_differs_by_key():
    def drop(seed):
        rngs = {"dropout": jax.random.key(seed)}
        return np.asarray(Dropout(0.25).apply({}, jnp.ones(100_000), train=True, rngs=rngs))

    first, second = drop(0), drop(1)
    assert (first == 0).mean() == pytest.approx(0.25, abs=0.01)
    assert first.mean() == pytest.approx(1, abs=0.01)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.02
    assert abs(np.corrcoef(first[1:], first[:-1])[0, 1]) < 0.02


def test_patches_end_at_the_newest_step():
    assert cut_patches(jnp.arange(7), 3, 3).tolist() == [[1, 2, 3], [4, 5, 6]]
    assert cut_patches(jnp.arange(4), 4, 2).tolist() == [[0, 1, 2, 3], [2, 3, 3, 3]]


def test_a_trained_scorer_gives_the_same_output_and_gets_a_gradient():
    tokens = normal(2, 3, 8)
    variables = jax.jit(tsjax.AdaFE().init)(jax.random.key(0), tokens)
    (frozen, still), (trained, moving) = (
        jax.jit(jax.value_and_grad(lambda v, f=flag: tsjax.AdaFE(f).apply(v, tokens).var()))(
            variables
        )
        for flag in (False, True)
    )
    assert frozen == pytest.approx(trained)
    assert not still["params"]["scorer"]["cos"].any()
    assert moving["params"]["scorer"]["cos"].any()


def test_timester_blends_before_the_norm_is_undone():
    model = tsjax.TimeSter(tsjax.LastValue(horizon=3), beta=0.25)
    x, calendar = 100 + 7 * normal(2, 8, 1), normal(2, 8, 1, seed=1)
    variables = jax.jit(model.init)(jax.random.key(0), x, calendar)
    run = jax.jit(lambda *inputs: model.apply(variables, *inputs, mutable="intermediates"))
    forecast, sown = run(x, calendar)
    ((_, from_calendar),) = sown["intermediates"]["shares"]
    mean, deviation = x.mean(1, keepdims=True), x.std(1, ddof=1, keepdims=True)
    expected = mean + 0.25 * (x[:, -1:] - mean) + deviation * from_calendar.swapaxes(1, 2)
    np.testing.assert_allclose(forecast, expected, atol=1e-3)
    # One channel does not switch the calendar off.
    assert np.abs(run(x, -calendar)[0] - forecast).max() > 0.01
    with pytest.raises(tsjax.TsjaxError, match="made with a calendar"):
        run(x)
