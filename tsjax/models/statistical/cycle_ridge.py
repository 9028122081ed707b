"""Exact ridge regression that sees far back cheaply, and knows the calendar."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array

from tsjax.layers.basic import EPSILON, project
from tsjax.layers.instance_norm import mean_and_deviation
from tsjax.layers.shapes import Calendar, Forecast, Window
from tsjax.layers.solved_head import SolvedHead
from tsjax.models.spec import ModelSpec

_HALF_LIFE = 7  # Cycles.


class CycleRidge(nn.Module):
    """Ridge regression on the newest steps, a summary of the older ones, and Fourier terms.

    The summary is the mean of each whole cycle in the window, and the cycles' mean shape.

    Attributes:
        recent: Steps that are read one by one.
        cycle: Steps in a cycle of the summary.
        harmonics: For each calendar feature, which must be a share of a cycle, its Fourier terms.
        per_channel: Give each channel weights of its own, shrunk toward the shared ones.
        anchor: If above 0, steps in a cycle whose recent mean shape the penalty pulls the forecast
            toward, instead of a flat line. The older a step, the more its weight is then penalised.
            Recent departures from that shape join the features.
    """

    horizon: int
    recent: int = 192
    cycle: int = 24
    harmonics: tuple[int, ...] = ()
    per_channel: bool = False
    anchor: int = 0

    spec: ClassVar[ModelSpec] = ModelSpec(mixes_channels=False)

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        rows = x.swapaxes(1, 2)
        batch, channels, lookback = rows.shape
        mean, deviation = mean_and_deviation(rows[..., -self.recent :])
        centred = rows - mean
        features, base = [centred[..., -self.recent :], deviation], mean
        if self.anchor:
            features[0] /= np.arange(features[0].shape[-1], 0, -1) / self.anchor + 0.5
            profile = project(centred, _profile(lookback, self.anchor))
            base += profile[..., np.arange(self.horizon) % self.anchor]
            features.append(_saturating_shifts(centred, profile))
        if lookback > self.recent and (count := lookback // self.cycle):
            cycles = centred[..., -count * self.cycle :].reshape(batch, channels, count, self.cycle)
            levels = cycles.mean(-1)
            features += [levels, cycles.mean(-2) - levels.mean(-1, keepdims=True)]
        if calendar is not None:
            for feature, count in enumerate(self.harmonics):
                angles = 2 * np.pi * np.arange(1, count + 1) * calendar[:, -1:, feature, None]
                waves = jnp.concatenate([jnp.sin(angles), jnp.cos(angles)], axis=-1)
                features.append(jnp.broadcast_to(waves, (batch, channels, 2 * count)))
        head = SolvedHead(self.horizon, self.per_channel, name="head")
        return (head(jnp.concatenate(features, axis=-1)) + base).swapaxes(1, 2)


def _profile(lookback: int, cycle: int) -> np.ndarray:
    """The map from a window to a weighted mean at each phase, the first step ahead's first."""
    time = np.arange(-lookback, 0)
    weights = np.eye(cycle)[time % cycle] * 0.5 ** (-time / cycle / _HALF_LIFE)[:, None]
    return (weights / weights.sum(0)).astype(np.float32)


def _saturating_shifts(rows: Array, profile: Array) -> Array:
    """Mean departures from the profile over the newest steps, each capped near the usual size.

    With them a small shift can persist while a large one reverts, which no linear map can do.
    """
    lookback, cycle = rows.shape[-1], profile.shape[-1]
    departures = rows - profile[..., np.arange(-lookback, 0) % cycle]
    usual = jnp.abs(departures).mean(-1, keepdims=True) + EPSILON
    spans = (1, max(cycle // 4, 2), cycle, 3 * cycle)
    shifts = jnp.stack([departures[..., -span:].mean(-1) for span in spans], axis=-1)
    return 3 * usual * jnp.tanh(shifts / usual)  # The factor lightens their penalty.
