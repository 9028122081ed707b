"""Which windows each step sees."""

import functools
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

Origins: TypeAlias = range | np.ndarray  # In rising order.

_LEAST_WINDOWS = 100


@dataclass(frozen=True)
class Sampler:
    """Shuffled epochs that follow from the seed and the step alone, so resuming needs no state.

    Attributes:
        origins: The training windows.
        offsets: What to add to an origin for each channel's own window; `(0,)` for whole windows.
    """

    origins: Origins
    offsets: tuple[int, ...]
    batch: int
    seed: int

    @property
    def examples(self) -> int:
        return len(self.origins) * len(self.offsets)

    @property
    def batch_size(self) -> int:
        return max(min(self.batch, self.examples), 1)

    @property
    def epoch_steps(self) -> int:
        """The last short batch of an epoch is dropped, as the papers do in training."""
        return max(self.examples // self.batch_size, 1)

    def draw(self, first: int, stop: int) -> np.ndarray:
        """Origins `[steps, batch]` for the steps from `first` up to `stop`."""
        picks = []
        for step in range(first, stop):
            epoch, position = divmod(step, self.epoch_steps)
            order = _shuffled(self.examples, self.seed, epoch)
            picks.append(order[position * self.batch_size :][: self.batch_size])
        channel, window = np.divmod(np.stack(picks), len(self.origins))
        return np.asarray(self.offsets)[channel] + _at(self.origins, window)


@functools.lru_cache(maxsize=1)
def _shuffled(count: int, seed: int, epoch: int) -> np.ndarray:
    return np.random.default_rng([seed, epoch]).permutation(count)


def subsample(origins: Origins, rows: int, channels: int = 1) -> np.ndarray:
    """Origins whose windows hold about `rows` single-channel rows (all if 0), evenly spread."""
    return spread_over(origins, max(rows // channels, _LEAST_WINDOWS) if rows else len(origins))


def spread_over(origins: Origins, most: int) -> np.ndarray:
    """One from each of `most` equal stretches: a fixed stride could see only one time of day."""
    if len(origins) <= most:
        return _at(origins, np.arange(len(origins)))
    edges = np.linspace(0, len(origins), most + 1).astype(int)
    return _at(origins, np.random.default_rng(0).integers(edges[:-1], edges[1:]))


def _at(origins: Origins, places: np.ndarray) -> np.ndarray:
    return origins.start + places if isinstance(origins, range) else origins[places]
