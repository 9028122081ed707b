"""Judging ridge penalties on held-out windows, from moments alone."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.training.least_squares import Moments, add_up, held_out_errors, on_host

# As multiples of `unit`, so that they suit any number of rows.
PENALTIES = np.logspace(-5, 3, 25, dtype=np.float32)


def unit(total: Moments) -> Array:
    return jnp.diagonal(total.gram).mean()


def penalty_errors(training: Moments, held_out: Moments) -> Array:
    """The held-out squared error under each of `PENALTIES`, less a constant."""
    return held_out_errors(training, held_out, unit(training) * PENALTIES)


_penalty_errors_on_host = on_host(penalty_errors)


def stretches_of(origins: np.ndarray, folds: int, horizon: int) -> list[np.ndarray]:
    """Sorted origins as fold, gap, fold and so on, where no two folds share a target.

    If they are too few for that, they stay one stretch.
    """
    length = (origins[-1] + 1 - origins[0] + horizon) / max(folds, 1)
    if folds < 2 or length < 2 * horizon:
        return [origins]
    starts = origins[0] + length * np.arange(1, folds)
    stretches = np.split(origins, np.searchsorted(origins, np.sort([*starts - horizon, *starts])))
    return stretches if all(map(len, stretches)) else [origins]


def cross_validated(stretches: Iterable[Moments]) -> tuple[Moments, np.ndarray]:
    """The stretches' total, and each penalty's error over the folds when the channels share a head.

    A fold is forecast by a solve on all but itself and the gaps beside it.
    """
    pooled = []

    def noted(stretch: Moments) -> Moments:
        pooled.append(jax.tree.map(lambda a: a.reshape(-1, *a.shape[-2:]).sum(0), stretch))
        return stretch

    total, errors = add_up(map(noted, stretches)), np.zeros_like(PENALTIES)
    for fold in range(0, len(pooled), 2) if len(pooled) > 1 else ():
        others = add_up(stretch for i, stretch in enumerate(pooled) if abs(i - fold) > 1)
        errors += _penalty_errors_on_host(others, pooled[fold])
    return total, errors
