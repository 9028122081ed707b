"""ACNet against the paper's equations in NumPy loops, in float64, sharing no code with it."""

import contextlib

import jax
import numpy as np
import pytest
import pywt
from scipy.special import expit

import tsjax
from tests.helpers import changed, quick_fit, waves
from tsjax.models.sizes import Sizes

AROUND = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1)]


def denoised(row):
    coarse, *details = pywt.wavedec(row, "db4")  # Eq. 3
    gamma = np.median(np.abs(details[-1])) / 0.6745 * np.sqrt(2 * np.log(len(row)))
    halfway = [sum(pywt.threshold(d, gamma, how) for how in ("soft", "hard")) / 2 for d in details]
    return pywt.waverec([coarse, *halfway], "db4")[: len(row)]  # Eq. 4-5


def dilated(row, taps, dilation):
    kernel = np.zeros(2 * dilation + 1)
    kernel[::dilation] = taps
    return np.correlate(row, kernel, "same")  # Eq. 6


def standardised(row):
    return (row - row.mean()) / np.sqrt(row.var() + 1e-5)


def convolved(rows, weights, name, dilation):
    """Eq. 6 as a `Conv1d(C, C, 3)`, whose kernel is diagonal unless it mixes the channels."""
    kernel = weights[name][:, None, None] * np.eye(len(rows)) + weights.get(f"{name}_across", 0)
    channels = range(len(rows))
    return [sum(dilated(rows[c], kernel[:, c, o], dilation) for c in channels) for o in channels]


def temporal_maps(rows, weights):
    """Eq. 7, as `[channels, steps, maps]`."""
    norm = weights["norm"]
    local = [list(map(standardised, convolved(rows, weights, "dilated", d))) for d in (1, 2, 5)]
    bins = np.arange(rows.shape[1]) * 12 // rows.shape[1]
    means = np.transpose([rows[:, bins == number].mean(1) for number in range(12)])
    pooled = np.array(convolved(means, weights, "pooled", 1))[:, bins]
    return np.stack([*np.maximum(np.array(local) * norm["scale"] + norm["bias"], 0), pooled], -1)


def value_at(plane, channel, step):
    """Every cell's maps, weighted by how near the cell lies: a bilinear sample."""
    places = zip(plane.shape, (channel, step), strict=False)
    near = [np.maximum(1 - np.abs(np.arange(size) - place), 0) for size, place in places]
    return np.einsum("c,t,ctm->m", *near, plane)


def gated_deformable(x_sd, weights, nearby):
    """Eq. 9-11 on `[channels, steps, maps]`."""

    def linear(name, values):
        return values @ weights[name]["kernel"] + weights[name]["bias"]

    x_s = np.zeros_like(x_sd)
    for c, t in np.ndindex(x_sd.shape[:2]):
        around = np.concatenate([value_at(x_sd, c + down, t + right) for down, right in AROUND])
        offsets = linear("shift", around).reshape(2, 9).T
        moved = np.add(AROUND, (c, t)) + (np.clip(offsets, -1, 1) if nearby else offsets)
        def_conv = sum(value_at(x_sd, *moved[n]) @ weights["kernel"][n] for n in range(9))
        x_s[c, t] = x_sd[c, t] + linear("mix", expit(linear("gate", around)) * def_conv)
    return x_s


def hidden_layer(window, variables, nearby):
    """Eq. 12 for each channel, and the direct link."""
    weights, random = variables["params"], variables["constants"]["random"]
    rows = np.array([standardised(channel) for channel in window.T])
    x_sd = temporal_maps(np.array([denoised(row) for row in rows]), weights["temporal"])
    g = x_sd.sum(-1) + gated_deformable(x_sd, weights["deformable"], nearby).sum(-1)
    h = expit(0.25 * g @ random["kernel"] / np.sqrt(len(window)) + random["bias"]) - 0.5
    return np.hstack([h, rows])


@pytest.mark.parametrize(("nearby", "plain", "lookback"), [(False, True, 33), (True, False, 36)])
def test_the_solved_model_is_the_oracle_s(nearby, plain, lookback):
    random = np.random.default_rng(0)
    windows = random.normal(size=(16, lookback + 4, 3)).cumsum(1).astype(np.float32)
    windows[:, 20] += 8  # A spike, so that some details pass the threshold.
    x, y = windows[:, :lookback], windows[:, lookback:]
    model = tsjax.ACNet(4, hidden=8, nearby_taps=nearby, mix_channels=nearby)
    shapes = jax.eval_shape(model.init, jax.random.key(0), x)
    variables = jax.tree.map(lambda leaf: np.float32(0.4 * random.normal(size=leaf.shape)), shapes)

    h = np.array([hidden_layer(window, variables, nearby) for window in np.float64(x)])
    mean, scale = x.mean(1)[..., None], np.sqrt(x.var(1) + 1e-5)[..., None]
    features = (scale * h).reshape(48, -1)
    gram = features.T @ features
    ridge = gram + 0.01 * gram.diagonal().mean() * np.eye(len(gram))
    beta = np.linalg.solve(ridge, features.T @ (y.swapaxes(1, 2) - mean).reshape(48, -1))  # Eq. 13
    expected = (mean + scale * (h @ beta)).swapaxes(1, 2)  # Eq. 14

    with tsjax.plain_forms() if plain else contextlib.nullcontext():
        solved = tsjax.solve_head(model, variables, [tsjax.Batch(x, y)], penalty=0.01)
        np.testing.assert_allclose(jax.jit(model.apply)(solved, x), expected, atol=5e-4)


@pytest.mark.parametrize(
    ("rows", "channels", "wanted"),
    [(30_000, 7, True), (9000, 7, False), (30_000, 1, False), (30_000, 321, False)],
)
def test_only_long_data_of_few_channels_gets_weights_for_each(rows, channels, wanted):
    settings = tsjax.ACNet.spec.fast_settings(Sizes(rows, channels, 96, 96))
    assert settings.get("per_channel", False) == settings.get("mix_channels", False) == wanted


def test_the_last_solve_gives_each_channel_its_head_and_the_history_its_error(tmp_path):
    noise = np.random.default_rng(0).normal(size=(1500, 2))
    for row in range(1, 1500):
        noise[row] += [0.9, -0.9] * noise[row - 1]
    series = changed(waves(1500), ..., noise)
    settings = {"hidden": 4, "mix_channels": True, "per_channel": True}
    fitted = quick_fit("acnet", series, settings, lookback=12, horizon=1, out=tmp_path)
    best, *shared = np.sort(fitted.history[:, 2])
    assert best < 0.97 * min(shared)
    assert fitted.variables["params"]["temporal"]["dilated_across"].any()
    scores = tsjax.evaluate(tsjax.load(tmp_path), series, part="validation", baselines=False)
    assert scores["mse"] == pytest.approx(best, rel=0.02)
