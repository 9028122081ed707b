"""A network's training, without the calibration and scoring that `fit` puts around it."""

import tsjax
from tsjax.forecasters.neural.network import Neural
from tsjax.forecasters.neural.windows import Windows
from tsjax.forecasters.request import Request
from tsjax.pipeline.fit import checked_task
from tsjax.pipeline.plan import plan
from tsjax.training.feed import Feed
from tsjax.training.trainer import Job


def planned_job(request: Request, series: tsjax.Series) -> tuple[Job, Feed]:
    """What `tsjax.fit` would train, and on which table."""
    planned = plan(request, series)
    assert isinstance(planned.forecaster, Neural)
    windows = Windows.for_task(planned.setup, planned.panel, checked_task(planned))
    return planned.forecaster.job(windows, planned.setup.seed), windows.feed
