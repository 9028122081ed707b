"""Wavelet denoising of each window on its own (ACNet, Eq. 3-5)."""

import functools
import math

import jax.numpy as jnp
import numpy as np
import pywt
from jax import Array
from jaxtyping import Float

from tsjax.errors import TsjaxError
from tsjax.layers.basic import project

_WAVELET = pywt.Wavelet("db4")
_LONGEST = 4096  # The matrices grow with its square.


def denoise(rows: Float[Array, "*batch lookback"], compromise: float = 0.5) -> Array:
    """Shrink each row's Daubechies-4 details by the universal threshold.

    `compromise` is Eq. 4's a: 0 is hard thresholding and 1 soft. Rows too short for one level
    of the transform come back unchanged.
    """
    length = rows.shape[-1]
    if pywt.dwt_max_level(length, _WAVELET) == 0:
        return rows
    if length > _LONGEST:
        raise TsjaxError(f"Denoising takes a lookback of at most {_LONGEST}. Shorten the lookback.")
    analysis, synthesis, finest = _detail_matrices(length)
    details = project(rows, analysis)
    noise = _median(jnp.abs(details[..., -finest:])) / 0.6745
    threshold = noise * math.sqrt(2 * math.log(length))
    kept = jnp.abs(details) >= threshold
    removed = jnp.where(kept, jnp.sign(details) * compromise * threshold, details)
    return rows - project(removed, synthesis)


@functools.cache
def _detail_matrices(length: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The maps from a row to its details and back, and how many details are of the finest level.

    The transform is linear, so all its levels together are one matrix product each way.
    """
    bands = pywt.wavedec(np.eye(length), _WAVELET, mode="symmetric")
    ends = np.cumsum([band.shape[1] for band in bands])
    units = np.split(np.eye(ends[-1])[ends[0] :], ends[:-1], axis=1)
    synthesis = pywt.waverec(units, _WAVELET, mode="symmetric")[:, :length]
    analysis = np.concatenate(bands[1:], axis=1)
    return analysis.astype(np.float32), synthesis.astype(np.float32), bands[-1].shape[1]


def _median(values: Array) -> Array:
    """The median of non-negative values, by counting ranks: XLA sorts short rows slowly."""
    count = values.shape[-1]
    ranks = sum((values[..., j, None] < values).astype(values.dtype) for j in range(count))
    middle = [
        jnp.where(ranks <= rank, values, 0).max(-1, keepdims=True)
        for rank in {(count - 1) // 2, count // 2}
    ]
    return (middle[0] + middle[-1]) / 2
