"""Blend weights from the products of the members' held-out errors."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import nnls

from tsjax.models.wrappers import Blend
from tsjax.training.batch import Batch, target_errors, target_mask
from tsjax.training.steps import PRECISIONS, Variables

# The independent errors at which a channel's own evidence counts as much as all channels'.
_HALF_TRUST = 20
# How strongly scarce evidence evens the weights out, and how many times more weight a trained
# member then gets than an equally good simple one: it has the training rows behind it as well.
_EVENING = 6
_TRAINED_PRIOR = 4


def horizon_ranges(horizon: int) -> list[range]:
    """Near, middle and far steps. Weights are fitted for each, and interpolated between."""
    edges = sorted({0, horizon // 16, horizon // 4, horizon})
    return list(itertools.starmap(range, itertools.pairwise(edges)))


def error_products(blend: Blend, variables: Variables, batch: Batch) -> tuple[Array, Array]:
    """Sums `[channels, ranges, members, members]` of error times error, and the target count."""
    with jax.default_matmul_precision(PRECISIONS["float32"]):
        forecasts: Any = blend.apply(variables, batch.x, batch.calendar, method="forecasts")
        errors = jnp.stack([target_errors(each, batch).swapaxes(0, 1) for each in forecasts], 1)
        errors = jnp.clip(jnp.nan_to_num(errors, nan=1e9), -1e9, 1e9)  # An overflow just loses.
        parts = [errors[..., steps.start : steps.stop] for steps in horizon_ranges(blend.horizon)]
        products = [jnp.einsum("cibh,cjbh->cij", part, part) for part in parts]
    return jnp.stack(products, axis=1), target_mask(batch).sum(dtype=jnp.float32)


def fit_weights(products: np.ndarray, trained: np.ndarray, rows: int, horizon: int) -> np.ndarray:
    """Weights `[channels, ranges, members]` that are positive and add up to one.

    Held-out windows overlap, so `rows` of them hold few independent errors. The fewer, the more a
    channel follows the others, and the more evenly good members share the weight. `trained` marks
    the members that learned from the training rows.
    """
    best = np.einsum("crii->cri", products).min(-1)[..., None, None]
    seen = products.any((-2, -1), keepdims=True)
    relative = products / np.maximum(best, 1e-12 * products.max((-2, -1), keepdims=True) + 1e-30)
    # One channel that some member gets wildly wrong must not decide for all the others.
    size = np.sqrt(np.maximum(np.einsum("crii->cri", relative) / 10, 1))
    capped = relative / size[..., None] / size[..., None, :]
    pooled = capped.sum(0) / np.maximum(seen.sum(0), 1)

    independent = np.array([rows / steps.stop for steps in horizon_ranges(horizon)])[:, None, None]
    own = independent / (independent + _HALF_TRUST)
    shrunk = own * relative + (1 - own) * pooled
    # Alone, this penalty would give each member a weight of its error to the power of -8.
    errors = np.maximum(np.einsum("crii->cri", shrunk), 1e-12)
    penalty = np.minimum(errors / errors.min(-1, keepdims=True), 4)[..., None] ** 8
    doubt = np.where(trained, 1, _TRAINED_PRIOR if trained.any() else 1)
    shrunk = shrunk + np.diag(doubt) * penalty * _EVENING / independent
    return np.array([[_on_simplex(matrix) for matrix in channel] for channel in shrunk])


def squared_errors(products: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each channel's summed squared error under these weights."""
    return np.einsum("cri,crij,crj->c", weights, products, weights)


def toward_last_value(
    weights: np.ndarray, products: np.ndarray, blended: np.ndarray, independent: float
) -> np.ndarray:
    """Give a channel to the first member, the last value, unless the blend clearly beat it.

    On a random walk, whatever else wins on validation does so by chance. `blended` is each
    channel's squared error under weights that were fitted elsewhere.
    """
    naive = products[..., 0, 0].sum(1)
    gain = np.clip(1 - blended / np.maximum(naive, 1e-30), -1, 1) * (naive > 0)
    own = independent / (independent + _HALF_TRUST / 2)
    # The median, so that one predictable column does not vouch for several random walks.
    gain = own * gain + (1 - own) * (np.median(gain[naive > 0]) if naive.any() else 0)
    trust = np.clip((gain - 0.1 / np.sqrt(independent)) / 0.05, 0, 1)[:, None, None]
    return trust * weights + (1 - trust) * np.eye(weights.shape[-1])[0]


def by_step(weights: np.ndarray, horizon: int) -> np.ndarray:
    """`[members, channels, horizon]`, moving smoothly from range to range."""
    middles = [(steps.start + steps.stop - 1) / 2 for steps in horizon_ranges(horizon)]
    shares = [np.interp(np.arange(horizon), middles, unit) for unit in np.eye(len(middles))]
    stepwise = np.einsum("cri,rh->ich", weights, shares)
    total = stepwise.sum(0)
    return np.where(total > 0, stepwise / np.maximum(total, 1e-30), 1 / len(stepwise)).astype("f")


def _on_simplex(matrix: np.ndarray) -> np.ndarray:
    """Minimise `w @ matrix @ w`. A soft sum-to-one gives the exact direction; scaling ends it."""
    eigenvalues, basis = np.linalg.eigh(matrix)
    root = np.sqrt(np.maximum(eigenvalues, 0))[:, None] * basis.T
    target = np.append(np.zeros(len(root)), 1)
    weights = nnls(np.vstack([root, np.ones(len(root))]), target, maxiter=1000)[0]
    return weights / weights.sum()
