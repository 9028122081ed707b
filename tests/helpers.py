"""Small data and quick fits that many tests share."""

import dataclasses

import jax
import numpy as np
import pandas as pd
from flax import linen as nn

import tsjax

QUICK = {"steps": 4, "validations": 2, "batch": 8}


class Normed(nn.Module):
    """A user's module that keeps batch statistics, counts its steps and sows a value."""

    horizon: int = 6

    @nn.compact
    def __call__(self, x, calendar=None, *, train=False):
        steps = self.variable("counts", "steps", lambda: np.int32(0))
        if train:
            steps.value += 1
        self.sow("seen", "largest", x.max())
        scale = self.param("scale", nn.initializers.ones, ())  # Its gradient passes the norm.
        rows = nn.BatchNorm(not train, momentum=0.5)(scale * x.swapaxes(1, 2))
        return nn.Dense(self.horizon)(rows).swapaxes(1, 2)


def series_of(values, step="h"):
    values = np.reshape(values, (len(values), -1))
    times = pd.date_range("2024-01-01", periods=len(values), freq=step)
    return tsjax.Series(values, tuple("abcdefgh"[: values.shape[1]]), times, step, "made-up")


def waves(rows=400, channels=2, noise=0.1, seed=0):
    """Daily waves in hourly steps, each channel with its own phase, size and level."""
    sizes = np.arange(1, channels + 1)
    clean = np.sin(2 * np.pi * np.arange(rows)[:, None] / 24 + sizes)
    return series_of(
        (clean + noise * np.random.default_rng(seed).normal(size=clean.shape) + 5) * sizes
    )


def changed(series, where, value):
    values = series.values.copy()
    values[where] = value
    return dataclasses.replace(series, values=values)


def quick_fit(model, series=None, settings=None, **options):
    options = {"lookback": 24, "horizon": 6, "progress": False, **options}
    series = waves() if series is None else series
    return tsjax.fit(model, series, settings=QUICK | (settings or {}), **options)


def assert_same_trees(first, second, atol=0.0):
    first, second = (dict(jax.tree.leaves_with_path(tree)) for tree in (first, second))
    assert first.keys() == second.keys()
    for path, leaf in first.items():
        np.testing.assert_allclose(leaf, second[path], rtol=0, atol=atol, err_msg=str(path))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
