"""Making forecasts add up: Wickramasuriya, Athanasopoulos and Hyndman, "Optimal forecast
reconciliation for hierarchical and grouped time series through trace minimization", JASA 114, 2019.

A covariance is a diagonal plus a few factors, and the one system to solve is sparse and has a row
for each total. Nothing is a dense square of the series.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy  # Its parts are imported on first use.

from tsjax.data.hierarchy import Matrix

BOTTOM_UP = "bottom-up"
_MOST_FACTORS = 256
_LEAST_GAIN = 0.01  # Over bottom-up, which leaves each series' own forecast as it is.


class Covariance(NamedTuple):
    """`diag(variances) + factors @ factors.T`, from `[series]` and `[series, factors]`."""

    variances: np.ndarray
    factors: np.ndarray


def by_size(errors: np.ndarray, matrix: Matrix) -> Covariance:
    """Each error's variance is the number of series that its own adds up."""
    return Covariance(matrix.sum(1) * errors.any(1), errors[:, :0])


def by_variance(errors: np.ndarray, matrix: Matrix) -> Covariance:
    return Covariance(np.square(errors).mean(1), errors[:, :0])


def shrunk(errors: np.ndarray, matrix: Matrix) -> Covariance:
    """Shrunk towards its diagonal, as far as Schäfer and Strimmer's estimate of its noise says."""
    variances, errors = np.square(errors).mean(1), errors[:, :_MOST_FACTORS]
    count, own = errors.shape[1], np.square(errors).mean(1, keepdims=True)
    z = errors / np.sqrt(np.where(own, own, 1))
    # Sums over all pairs of series, less each series with itself.
    products = np.square(z.T @ z).sum() - np.square(np.square(z).sum(1)).sum()
    squares = np.square(np.square(z).sum(0)).sum() - (z**4).sum()
    noise = (squares - products / count) / (count * max(count - 1, 1))
    share = np.clip(noise * count**2 / products, 1e-3, 1) if products > 0 and count > 1 else 1.0
    return Covariance(share * variances, z * np.sqrt((1 - share) * variances[:, None] / count))


METHODS: dict[str, Callable[[np.ndarray, Matrix], Covariance] | None] = {
    BOTTOM_UP: None,
    "MinT, weighted by variance": by_variance,
    "MinT, weighted by size": by_size,
    "MinT with a shrunk covariance": shrunk,
}


def min_trace(
    means: np.ndarray, matrix: Matrix, totals: np.ndarray, covariance: Covariance
) -> np.ndarray:
    """The forecasts `[series, any]` that add up and have the least variance.

    Args:
        matrix: From `summing`.
        totals: Which series are totals.
    """
    variances, factors = covariance
    # In this order, the factors of the system stay sparse.
    smallest_first = np.flatnonzero(totals)[np.argsort(matrix.sum(1)[totals], kind="stable")]
    gaps = (scipy.sparse.eye_array(len(means)) - matrix).tocsr()[smallest_first]
    inner = (gaps * variances) @ gaps.T
    # Totals of the same series, or of series without errors, would make it singular.
    inner += scipy.sparse.diags_array(np.where(inner.diagonal() > 0, 1e-9 * inner.diagonal(), 1))
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    solve = scipy.sparse.linalg.splu(inner.tocsc(), "NATURAL", **options).solve
    pulls, shared = solve(gaps @ means), gaps @ factors
    if factors.shape[1]:  # Woodbury's identity.
        solved = solve(shared)
        core = np.eye(factors.shape[1]) + shared.T @ solved
        pulls -= solved @ np.linalg.solve(core, shared.T @ pulls)
    return means - variances[:, None] * (gaps.T @ pulls) - factors @ (shared.T @ pulls)


class Reconciler(NamedTuple):
    """A hierarchy, and the way to make its forecasts add up.

    Attributes:
        matrix: From `summing`.
        totals: `[series]`, which are totals.
        levels: `[series]`, a code for each one's level.
        covariance: Of the errors, for MinT. None adds the forecasts up as they are.
        trust: `[series]`, how far to trust each total's own forecast over its members' sum.
    """

    matrix: Matrix
    totals: np.ndarray
    levels: np.ndarray
    method: str = BOTTOM_UP
    covariance: Covariance | None = None
    trust: Any = None

    def reconciled(self, means: np.ndarray, low: Any, high: Any = np.inf) -> np.ndarray:
        """Forecasts `[series, any]` that add up, with all but the totals within the limits."""
        if self.covariance is not None:
            means = min_trace(means, self.matrix, self.totals, self.covariance)
        return self.matrix @ means.clip(low, high)

    def using(self, method: str, errors: np.ndarray) -> "Reconciler":
        """With one of `METHODS`. A series without errors keeps its forecast."""
        covariance = estimate(errors, self.matrix) if (estimate := METHODS[method]) else None
        return self._replace(method=method, covariance=covariance)

    def fit(self, means: np.ndarray, actual: np.ndarray, ended: np.ndarray) -> "Reconciler":
        """Take the best method on held-out forecasts `[series, any]`. All levels count alike.

        Each half of the columns is reconciled with the other half's errors. A series that has
        `ended` is to keep its forecast.
        """
        floors = np.where(np.fmin.reduce(actual, 1, keepdims=True) >= 0, 0, -np.inf)
        errors, half = np.nan_to_num(actual - means), means.shape[1] // 2
        folds = list(zip(np.hsplit(means, [half]), np.hsplit(errors, [half])[::-1], strict=True))

        def loss(forecasts: np.ndarray) -> np.ndarray:
            return np.bincount(self.levels, np.nansum(np.abs(actual - forecasts), 1)) + 1e-12

        summed, scores = loss(self.reconciled(means, floors)), {BOTTOM_UP: 1 - _LEAST_GAIN}
        for method in list(METHODS)[1:] if half else ():
            parts = [self.using(method, other).reconciled(own, floors) for own, other in folds]
            scores[method] = float((loss(np.hstack(parts)) / summed).mean())
        trust = 1 / (1 + np.minimum(loss(means) / summed, 1e6) ** 4)
        best = self.using(min(scores, key=scores.__getitem__), errors * ~ended[:, None])
        return best._replace(trust=trust[self.levels])
