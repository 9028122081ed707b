"""From a plan to a fitted model: fit, cross-validate, calibrate, score, and learn the last rows."""

import numpy as np

from tsjax.forecasters.base import Runtime, Task, check
from tsjax.forecasters.calibrated import Calibrated, with_scale
from tsjax.forecasters.cross_validation import cross_validate
from tsjax.forecasters.kind import Plan
from tsjax.forecasters.neural.windows import Windows
from tsjax.pipeline.chain import Chain
from tsjax.pipeline.fitted import Fitted, fields_of
from tsjax.pipeline.score import input_worth, score_record
from tsjax.pipeline.update import remembered
from tsjax.training.devices import Devices
from tsjax.training.loop import HISTORY
from tsjax.training.progress import Callback

DIVERGED = "The loss became NaN or infinite, so training stopped."


def checked_task(
    plan: Plan, parallel: str = "auto", progress: bool = False, callback: Callback | None = None
) -> Task:
    """The task of a plan, unless it cannot run."""
    task = plan.task(Runtime(Devices.choose(parallel), progress, callback=callback))
    check(plan.forecaster, plan.panel, task)
    return task


def fitted_from(plan: Plan, task: Task) -> tuple[Fitted, bool]:
    """The fitted model, and whether its training diverged."""
    panel, windows = plan.panel, Windows.for_task(plan.setup, plan.panel, task)
    predictor = plan.forecaster.fit(panel, task)
    setup, log, origins = predictor.setup, predictor.log, windows.held_out(plan.most_held_out)
    record = scores = worth = None
    if len(origins):
        record = log.held_out or cross_validate(predictor, panel, origins)
        record = with_scale(record, setup, panel, origins)
        if setup.refit or setup.repairs:  # Else the rows are as they are, and nothing is scored.
            raw = panel if plan.raw is None else plan.raw.head(panel.lengths)
            chain = Chain(Calibrated.of(predictor, None))
            record, mean = chain.revised(record, origins, raw, panel)
        if setup.refit:
            scores = score_record(record.replace(mean=mean), windows, origins)
        worth = input_worth(predictor, panel, origins, plan.most_held_out / 2)
    calibrated = Calibrated.of(predictor, record)

    notes = (*plan.notes, *log.notes, *[DIVERGED] * log.diverged)
    history, diverged = np.reshape(log.history, (-1, len(HISTORY))), log.diverged
    if setup.refit and not diverged:
        predictor = predictor.refit(panel, task)
    fitted = Fitted(
        **fields_of(Calibrated(predictor, calibrated.calibration, calibrated.record)),
        history=history,
        learned_until=str(windows.last_stamp(int(setup.refit))),
        leaderboard=log.leaderboard,
        notes=notes,
        held_out=scores,
        input_worth=worth,
        memory=remembered(predictor, panel, history),
    )
    return fitted, diverged
