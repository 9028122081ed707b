"""The transforms that also mend the rows which a model learns from."""

from tsjax.data.panel import Panel
from tsjax.transforms.doubt import Settled
from tsjax.transforms.outliers import outliers
from tsjax.transforms.zero_runs import zero_runs


def repaired(panel: Panel, season: int) -> Panel:
    """Without idle zeros and wild values."""
    return outliers(while_active(panel, season), season)[0]


def while_active(panel: Panel, season: int) -> Panel:
    """Without the zeros before a launch, or in a pause at the end."""
    return zero_runs(panel, season, Settled())[0]
