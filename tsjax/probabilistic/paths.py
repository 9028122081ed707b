"""Joint sample paths: a Gaussian copula from held-out errors, around calibrated margins.

Each step's error first gives up what the step before predicts of it. The rest is split into slow
and fast waves over the horizon. Each series has its own share of each, and series may be alike in
the slow ones and not in the fast: a shock that they share can last while their own noise does not.
"""

import itertools
from collections.abc import Callable, Iterator
from statistics import NormalDist
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy  # Its parts are imported on first use.

from tsjax.data.hierarchy import Matrix

# From a count, or None for as many as bands need, and a seed, to blocks `[series, horizon, paths]`.
Draw: TypeAlias = Callable[[int | None, int], Iterator[np.ndarray]]

_SPACING, _REACH = 0.25, 3.25
# Margins are tabulated at even steps of a normal score, so that a look-up needs no search.
MARGIN_LEVELS = np.vectorize(NormalDist().cdf)(np.arange(-_REACH, _REACH + _SPACING, _SPACING))
_PATHS_FOR_BANDS, _VALUES_FOR_BANDS, _VALUES_AT_ONCE = (120, 10_000), 3 * 10**7, 10**7
_VALUES_IN_CACHE, _MOST_FACTORS = 2**15, 256
_WILDEST = 5.0  # In deviations.
_USUAL_CHANGE = 0.3  # Without errors, steps are taken to be alike, so that sums are not too narrow.
_LEAST_ERRORS_A_BAND, _ERRORS_TO_DIFFER = 12, 4


class Dependence(NamedTuple):
    """How errors move together.

    Attributes:
        carried: `[series, horizon]`, each step's correlation with the one before.
        sizes: `[series, waves]`, the deviation of each wave in what is left.
        bands: For each run of waves, `[series, factors]`: how the series follow shared shocks.
        deviations: `[series, horizon]`, of what these add up to.
    """

    carried: np.ndarray
    sizes: np.ndarray
    bands: list[tuple[slice, np.ndarray]]
    deviations: np.ndarray

    @classmethod
    def of(cls, errors: np.ndarray, independent: float) -> "Dependence":
        """From errors `[series, origins, horizon]` at common origins, NaN where there is none.

        Args:
            independent: How many horizons the origins span.
        """
        z = errors / np.sqrt(_mean(np.square(errors), (1, 2)))
        z /= np.sqrt(_mean(np.square(z), (0, 1)))
        z /= np.sqrt(_towards_one(_mean(np.square(z), 1), independent))
        z, horizon = z.clip(-_WILDEST, _WILDEST), z.shape[2]
        seen = np.isfinite(z)
        carried, z = _carried(z, independent), np.nan_to_num(z)
        fresh = (z - carried * np.roll(z, 1, 2)) / np.sqrt(1 - carried**2) * seen
        amounts = scipy.fft.dct(fresh, norm="ortho")

        # An error that is absent counts as a usual one.
        power = np.square(amounts).mean(1) + 1 - seen.mean((1, 2))[:, None]
        usual = _towards_one(power.mean(0), 4 * independent * len(z))
        sizes, bands = np.empty(power.shape, np.float32), []
        for band in _bands(horizon, independent):
            own = (power[:, band] / usual[band]).mean(1, keepdims=True)
            own = _towards_one(own, independent * (band.stop - band.start))
            sizes[:, band] = np.sqrt(own * usual[band])
            shocks = (amounts[..., band] / np.sqrt(usual[band])).reshape(len(z), -1)
            bands.append((band, _factors(shocks)))
        carried = carried[:, 0].astype(np.float32)
        return cls(carried, sizes, bands, _deviations(carried, sizes))

    def scores(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Standard normal draws `[series, horizon, count]`."""
        amounts = generator.standard_normal((*self.sizes.shape, count), np.float32)
        for band, factors in self.bands:
            alone = np.sqrt(np.maximum(1 - np.square(factors).sum(1), 0))
            amounts[:, band] *= alone[:, None, None]
            shape = (factors.shape[1], band.stop - band.start, count)
            amounts[:, band] += np.tensordot(factors, generator.standard_normal(shape, "f4"), 1)
        amounts *= self.sizes[..., None]
        z = scipy.fft.idct(amounts, norm="ortho", axis=1, overwrite_x=True)
        z *= np.sqrt(1 - self.carried**2)[..., None]
        for step in range(1, z.shape[1]):
            z[:, step] += self.carried[:, step, None] * z[:, step - 1]
        return z / self.deviations[..., None]


def drawn(
    dependence: Callable[[], Dependence], margins: Callable[[], np.ndarray], rigid: np.ndarray
) -> Draw:
    """Paths with the quantiles `[series, horizon, MARGIN_LEVELS]`. Both are made on first use.

    Args:
        rigid: The series whose paths keep one rank on all steps, as when a shop is open or shut.
    """

    def draw(count: int | None, seed: int) -> Iterator[np.ndarray]:
        table, generator = margins(), np.random.default_rng(seed)
        cells = table[..., 0].size
        # Bands come sooner and steadier from pairs of opposite draws.
        signs = (1,) if count else (1, -1)
        count = count or int(np.clip(_VALUES_FOR_BANDS // cells, *_PATHS_FOR_BANDS)) // 2
        size = max(_VALUES_AT_ONCE // cells, 1)
        for done in range(0, count, size):
            scores = dependence().scores(min(size, count - done), generator)
            scores[rigid] = scores[rigid, :1]
            yield from (_looked_up(table, sign * scores) for sign in signs)

    return draw


def mapped(draw: Draw, change: Callable[[np.ndarray], np.ndarray]) -> Draw:
    """The paths after a change to each block of them."""
    return lambda count, seed: map(change, draw(count, seed))


def added(matrix: Matrix, values: np.ndarray) -> np.ndarray:
    """The matrix times the first axis of an array."""
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def summed(draw: Draw, matrix: Matrix) -> Draw:
    """The paths of the sums that a matrix's rows stand for."""
    return mapped(draw, lambda paths: added(matrix, paths))


def quantiles_of(draw: Draw, levels: np.ndarray) -> np.ndarray:
    """`[series, horizon, levels]` from as many paths as are affordable."""
    blocks = draw(None, 0)
    first = next(blocks)
    # Far from zero, float32 can hold only the distance from a path.
    centre = first[..., :1].copy()
    kept = [(block - centre).astype(np.float32) for block in itertools.chain([first], blocks)]
    count = sum(block.shape[-1] for block in kept)
    places = (np.asarray(levels) * (count + 1) - 1).clip(0, count - 1.001)
    below, quantiles = places.astype(int), np.empty((*centre.shape[:2], len(places)))
    for rows in np.array_split(np.arange(len(quantiles)), min(len(kept), len(quantiles))):
        ordered = np.concatenate([block[rows] for block in kept], -1)
        ordered.sort()
        lower = ordered[..., below]
        quantiles[rows] = (
            centre[rows] + lower + (ordered[..., below + 1] - lower) * (places - below)
        )
    return np.where(np.abs(quantiles) <= 1e-6 * np.abs(centre), 0, quantiles)


def _looked_up(table: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The values at these normal scores. It goes by pieces that stay in the cache."""
    width, own = table.shape[-1], scores.reshape(-1, scores.shape[-1])
    values, size = np.empty(own.shape), max(_VALUES_IN_CACHE // own.shape[1], 1)
    for first in range(0, len(own), size):
        rows = slice(first, first + size)
        places = (own[rows] / _SPACING + _REACH / _SPACING).clip(0, width - 1.001)
        below, flat = np.floor(places), table.reshape(-1, width)[rows].ravel()
        cells = below.astype(np.intp) + width * np.arange(len(places))[:, None]
        values[rows] = flat.take(cells) + np.diff(flat).take(cells) * (places - below)
    return values.reshape(scores.shape)


def _mean(values: np.ndarray, axes: int | tuple[int, ...]) -> np.ndarray:
    """Of the values that are there. NaN if there are none, or all are zero."""
    total = np.nansum(values, axes, keepdims=True)
    count = np.isfinite(values).sum(axes, keepdims=True)
    return np.where(total, total, np.nan) / np.maximum(count, 1)


def _towards_one(ratio: np.ndarray, errors: float) -> np.ndarray:
    """A ratio to what is usual, as far as so many independent errors bear it out."""
    return (errors * np.nan_to_num(ratio, nan=1) + _ERRORS_TO_DIFFER) / (errors + _ERRORS_TO_DIFFER)


def _carried(z: np.ndarray, independent: float) -> np.ndarray:
    """`[series, 1, horizon]`, from how much errors change: at each step, and in each series."""
    changes = np.square(np.diff(z)) / 2
    overall = np.nan_to_num(_mean(changes, (0, 1, 2)), nan=_USUAL_CHANGE)
    by_step = _towards_one(_mean(changes, (0, 1)) / overall, 4 * independent * len(z))
    by_series = _towards_one(_mean(changes, (1, 2)) / overall, independent * z.shape[2])
    return np.insert((1 - overall * by_step * by_series).clip(0, 0.9999), 0, 0, axis=2)


def _deviations(carried: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    horizon, effects, result = carried.shape[1], 0 * sizes, np.empty_like(sizes)
    heights = sizes * np.sqrt(np.where(np.arange(horizon), 2, 1) / horizon)
    for step, own in enumerate(carried.T[..., None]):
        waves = np.cos(np.pi * np.arange(horizon) * (step + 0.5) / horizon)
        effects = own * effects + np.sqrt(1 - own**2) * heights * waves
        result[:, step] = np.linalg.norm(effects, axis=1)
    return result


def _bands(horizon: int, independent: float) -> list[slice]:
    """Runs of waves, each twice as long as the last. The first holds enough errors to judge by."""
    edges = [0, int(np.ceil(_LEAST_ERRORS_A_BAND / max(independent, 1)))]
    while edges[-1] < horizon:
        edges.append(2 * edges[-1] + 1)
    return [slice(first, min(stop, horizon)) for first, stop in itertools.pairwise(edges)]


def _factors(shocks: np.ndarray) -> np.ndarray:
    """Few columns whose rows' products are the correlations of these rows.

    They are hardly shrunk: between two series that would help, but a total's variance is a sum over
    all pairs, in which the noise cancels and the shrinking does not.
    """
    count = shocks.shape[1]
    if count > len(shocks) <= _MOST_FACTORS:
        shocks = np.transpose(np.linalg.qr(shocks.T, "r"))
    elif count > _MOST_FACTORS:
        shocks = shocks @ np.random.default_rng(0).standard_normal((count, _MOST_FACTORS))
    lengths = np.linalg.norm(shocks, axis=1, keepdims=True) * np.sqrt(1 + 1 / count)
    return (shocks / np.where(lengths, lengths, 1)).astype(np.float32)
