"""From a plan to a fitted model: fit, cross-validate, calibrate, score, and learn the last rows."""

import numpy as np

from tsjax.forecasters.calibrated import Calibrated, with_scale
from tsjax.forecasters.cross_validation import cross_validate, held_out_origins
from tsjax.forecasters.neural.windows import Windows
from tsjax.forecasters.request import Plan
from tsjax.forecasters.training import Training
from tsjax.pipeline.fitted import Fitted, fields_of
from tsjax.pipeline.score import input_worth, score_record
from tsjax.pipeline.update import remembered
from tsjax.training.devices import Devices
from tsjax.training.loop import HISTORY

DIVERGED = "The loss became NaN or infinite, so training stopped."


def checked_task(plan: Plan, parallel: str = "auto", progress: bool = False) -> Training:
    """The task of a plan, unless it cannot run."""
    windows = Windows.of(plan.setup, plan.panel, plan.ends, Devices.choose(parallel))
    task = Training.on(windows, progress)
    plan.forecaster.check(task)
    return task


def fitted_from(plan: Plan, task: Training) -> tuple[Fitted, bool]:
    """The fitted model, and whether its training diverged."""
    panel, windows = plan.panel, task.windows
    predictor = plan.forecaster.fit(panel, task)
    setup, origins = predictor.setup, held_out_origins(windows, plan.forecaster.most_held_out)
    record = scores = worth = None
    if len(origins):
        record = predictor.held_out or cross_validate(predictor, panel, origins)
        record = with_scale(record, setup, panel, origins)
        scores = score_record(record, setup, panel, origins) if setup.refit else None
        worth = input_worth(predictor, panel, origins, plan.forecaster.most_held_out / 2)
    calibrated = Calibrated.of(predictor, record)

    notes = (*plan.notes, *predictor.notes, *[DIVERGED] * predictor.diverged)
    if setup.budget and scores and scores["mse"] is not None:
        name, best = min(scores["baselines"].items(), key=lambda item: item[1]["mse"])
        if scores["mse"] >= best["mse"]:
            notes += (
                f"On held-out rows auto did no better than the {name.replace('_', ' ')} forecast.",
            )
    history, diverged = np.reshape(predictor.history, (-1, len(HISTORY))), predictor.diverged
    if setup.refit and not diverged:
        predictor = predictor.refit(task)
    fitted = Fitted(
        **fields_of(Calibrated(predictor, calibrated.calibration, calibrated.record)),
        history=history,
        learned_until=str(windows.last_stamp(int(setup.refit))),
        leaderboard=predictor.leaderboard,
        notes=notes,
        held_out=scores,
        input_worth=worth,
        memory=remembered(predictor, panel, history),
    )
    return fitted, diverged
