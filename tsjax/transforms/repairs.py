"""The transforms that also mend the rows which a model learns from."""

from tsjax.data.panel import Panel
from tsjax.transforms.doubt import Settled
from tsjax.transforms.outliers import Outliers
from tsjax.transforms.zero_runs import ZeroRuns


def repaired(panel: Panel, season: int) -> Panel:
    """Without idle zeros and wild values."""
    return Outliers(season).apply(while_active(panel, season))[0]


def while_active(panel: Panel, season: int) -> Panel:
    return ZeroRuns(season, Settled()).apply(panel)[0]
