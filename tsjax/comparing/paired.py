"""Whether two models differ by more than the test period and the seeds would make them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special


class Change(NamedTuple):
    """A change in error as a share of the first model's, half of its 95% interval, and its p."""

    share: float
    half_width: float
    p: float

    @property
    def is_clear(self) -> bool:
        return self.p < 0.05


def paired_change(first: ArrayLike, other: ArrayLike, horizons: float = np.inf) -> Change | None:
    """A paired t-test of two `[seeds, periods]` arrays of errors. None without two periods.

    Neighbouring windows share most of their targets, so a test over windows would find every
    difference significant. Periods are joined until each is a horizon long, and so nearly
    independent. The variance over seeds is added to that over periods, with Welch's degrees of
    freedom.

    Args:
        horizons: How many horizons long all the periods are together.
    """
    first, other = np.atleast_2d(np.asarray(first, float), np.asarray(other, float))
    scored = np.isfinite(first + other).all(0)
    if scored.sum() < 2 or not first[:, scored].any():
        return None
    differences = (other - first)[:, scored] / first[:, scored].mean()
    count = min(next((n for n in (10, 5) if horizons >= n), 2), differences.shape[1])
    by_period = np.array([part.mean() for part in np.array_split(differences, count, axis=1)])
    samples = [sample for sample in (by_period, differences.mean(1)) if len(sample) > 1]
    variances = np.array([sample.var(ddof=1) / len(sample) for sample in samples])
    share, error = float(differences.mean()), float(np.sqrt(variances.sum()))
    if not error:
        return Change(share, 0.0, float(not share))
    freedom = error**4 / sum(v**2 / (len(s) - 1) for v, s in zip(variances, samples, strict=True))
    p = 2 * special.stdtr(freedom, -abs(share) / error)
    return Change(share, float(special.stdtrit(freedom, 0.975)) * error, float(p))
