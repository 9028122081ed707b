"""Reconciliation, against HierarchicalForecast and against the dense formula."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from tsjax.probabilistic import reconciliation
from tsjax.probabilistic.reconciliation import Covariance, min_trace

ORACLE = json.loads((Path(__file__).parents[1] / "reference/reconciliation.json").read_text())


def hierarchy(upper):
    """The summing matrix with the totals first, and which rows they are."""
    full = np.vstack([upper, np.eye(len(upper[0]))])
    matrix = sparse.csr_array(np.hstack([np.zeros((len(full), len(upper))), full]))
    return matrix, np.arange(len(full)) < len(upper)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [("wls_struct", "by_size"), ("wls_var", "by_variance"), ("mint_shrink", "shrunk")],
)
def test_hierarchicalforecast_agrees(theirs, ours):
    (matrix, totals), errors = hierarchy(ORACLE["S"]), np.array(ORACLE["errors"])
    if theirs == "mint_shrink":  # They forgive a bias here, and we do not.
        errors -= errors.mean(1, keepdims=True)
    covariance = getattr(reconciliation, ours)(errors, matrix)
    found = min_trace(np.array(ORACLE["means"]), matrix, totals, covariance)
    np.testing.assert_allclose(found, ORACLE[theirs], rtol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_sparse_solve_is_the_dense_formula(seed):
    generator = np.random.default_rng(seed)
    upper = np.vstack([np.ones((2, 20)), generator.random((9, 20)) < 0.3])
    matrix, totals = hierarchy(upper)
    variances, factors = generator.lognormal(0, 2, 31), generator.standard_normal((31, seed))
    means, summing = generator.standard_normal((31, 3)), matrix.toarray()[:, 11:]
    weighted = summing.T @ np.linalg.inv(np.diag(variances) + factors @ factors.T)
    expected = summing @ np.linalg.solve(weighted @ summing, weighted @ means)
    found = min_trace(means, matrix, totals, Covariance(variances, factors))
    np.testing.assert_allclose(found, expected, atol=1e-5)
