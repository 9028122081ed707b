"""Classical decomposition of one series with gaps: a line, a moving mean and seasonal indices."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.models.rows import mean_of

_HALF_LIFE = 5  # Cycles.


class Season(NamedTuple):
    """An index for each phase, the window's first step's first.

    A value is `level + index` or, if `multiplies`, `level + index * (level - zero)`.
    `parameters` is how many degrees of freedom the indices took.
    """

    indices: Array
    multiplies: Array
    parameters: Array

    def remove(self, y: Array, zero: Array) -> Array:
        indices = jnp.tile(self.indices, len(y) // len(self.indices))
        return y - indices * jnp.where(self.multiplies, (y - zero) / (1 + indices), 1)


def line(y: Array, weights: Array, time: Array, penalty: float = 1e-3) -> tuple[Array, Array]:
    """The weighted least-squares line's value at time 0, and its slope."""
    middle, mean = mean_of(time, weights), mean_of(y, weights)
    slope = (weights * (time - middle) * (y - mean)).sum()
    slope /= (weights * (time - middle) ** 2).sum() + penalty
    return mean - slope * middle, slope


def find_season(
    y: Array, observed: Array, zero: Array, period: int, form: str, strength: float
) -> Season:
    """Indices from a window of whole cycles, shrunk toward none as far as noise explains them.

    Args:
        form: `additive`, `multiplicative`, or `auto` for the one that leaves less. A series that
            reaches zero is always additive.
        strength: How far to trust the indices of a series too short to judge them by itself.
    """
    if period == 1:
        return Season(jnp.zeros(1), jnp.array(False), jnp.zeros(()))
    positive = jnp.where(observed, y > zero, True).all()
    forms = jnp.array([False, form != "additive"]) & positive
    both = jax.vmap(lambda multiplies: _decompose(y, observed, zero, period, multiplies, strength))
    seasons, errors = both(forms)
    # With a level that hardly moves the two fit alike, and most seasons do grow with the level.
    scales = (form == "multiplicative") | (errors[1] < 1.1 * errors[0])
    return jax.tree.map(lambda pair: jnp.where(scales, pair[1], pair[0]), seasons)


def _decompose(
    y: Array, observed: Array, zero: Array, period: int, multiplies: Array, strength: float
) -> tuple[Season, Array]:
    """One form's season, and the squared error that it leaves."""
    time = jnp.arange(1.0 - len(y), 1)
    present = observed.astype(y.dtype)
    recency = present * 0.5 ** (
        (jnp.where(observed, time, time[0]).max() - time) / period / _HALF_LIFE
    ).clip(0)
    cover = _moving_mean(present, period)

    def indices_about(trend: Array, weights: Array) -> tuple[Season, Array, Array]:
        size = jnp.where(
            multiplies, jnp.maximum(trend - zero, jnp.maximum(0.1 * (y - zero), 1e-9)), 1
        )
        departures = (y - trend) / size
        indices = mean_of(departures.reshape(-1, period), weights.reshape(-1, period), 0)
        indices = jnp.where(
            multiplies, jnp.maximum(indices - indices.mean(), -0.98), indices - indices.mean()
        )
        left = departures - jnp.tile(indices, len(y) // period)
        return Season(indices, multiplies, jnp.zeros(())), left, size

    def smoothed(values: Array) -> Array:
        return _moving_mean(values * present, period) / jnp.maximum(cover, 1e-6)

    # A moving mean cancels the season only over a whole cycle. Once a first estimate has been
    # removed, the ends of the series can be used as well.
    rough, _, _ = indices_about(smoothed(y), recency * cover**12)
    adjusted = rough.remove(y, zero)
    level, slope = line(adjusted, recency, time)
    straight = level + slope * time
    weights = recency * cover**2
    season, left, size = indices_about(straight + smoothed(adjusted - straight), weights)

    by_phase = weights.reshape(-1, period)
    share = mean_of(
        (by_phase**2).sum(0) / jnp.maximum(by_phase.sum(0) ** 2, 1e-20), by_phase.sum(0)
    )
    noise = mean_of(left**2, weights) * share / jnp.maximum(1 - share, 1e-3)
    signal = (season.indices**2).mean() + 1e-20
    evidence = jnp.clip(1 - (1 + 1.5 / np.sqrt(period)) * noise / signal, 0, 1)
    judged = jnp.clip(present.sum() / period - 1.25, 0, 0.5) * 2
    kept = judged * evidence + (1 - judged) * strength
    parameters = kept * (jnp.minimum(present.sum(), period) - 1)
    return Season(kept * season.indices, multiplies, parameters), mean_of(
        (left * size) ** 2, weights
    )


def _moving_mean(values: Array, width: int) -> Array:
    """Centred, with zeros beyond the ends. An even width takes half of each outer value."""
    half = width // 2
    taps = np.where(2 * np.abs(np.arange(-half, half + 1)) == width, 0.5, 1) / width
    return jnp.convolve(jnp.pad(values, half), taps.astype(np.float32), "valid")
