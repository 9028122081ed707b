"""`replay`: what ACNet's online updates would have gained over the test rows."""

import dataclasses
from typing import Any

import numpy as np

from tsjax.data.origins import cutoffs_of, origins_at
from tsjax.data.series import Series
from tsjax.errors import TsjaxError
from tsjax.evaluation.scores import held_out_windows, scale_of
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.score import error_sums
from tsjax.pipeline.update import check_tolerance, has_worsened, newest_rows
from tsjax.probabilistic import scoring

_CHECKS = 24  # Unless the horizon allows fewer.


def replay(fitted: Fitted, series: Series, *, tolerance: float = 0.05) -> dict[str, Any]:
    """Go through the test part in order, updating as its rows arrive.

    Args:
        fitted: A model with a solved head, such as `acnet` or `ridge`.
        series: The data, with its test rows.
        tolerance: By what share the recent error may pass the validation error, as for `update`.

    Returns:
        `static` and `online` (each `mse`, `mae` and `windows`), `checks`, and `updates`:
        the stamp of the first target that each new head forecast.
    """
    check_tolerance(tolerance)
    if not {"reference", "values"} <= set(fitted.memory):
        raise TsjaxError(
            f"A replay solves a model's one head again, and {fitted.setup.name} has no such head, "
            "or reads inputs. Use acnet or ridge, or use backtest."
        )
    windows = held_out_windows(fitted, fitted.setup.matched(series), "test")
    panel, scaler = windows.panel, scale_of(fitted, series, windows)[0]
    origins = windows.located(np.asarray(windows.origins("test", fitted.lookback)))
    # Side by side, a window's series share their place in the table.
    back = origins.rows - panel.lengths[origins.series]
    dates = back if fitted.setup.by_row else cutoffs_of(panel, origins)
    cutoffs, turns = np.unique(dates, return_inverse=True)
    every = max(fitted.horizon, len(cutoffs) // _CHECKS)
    current, online, updates = fitted, [], []
    for start in range(0, len(cutoffs), every):
        rows = panel.lengths + cutoffs[start]
        if not fitted.setup.by_row:
            rows = origins_at(panel, np.arange(len(panel)), cutoffs[start]).rows
        recent = newest_rows(panel.until(rows), fitted.memory["values"].shape[1])
        if start and has_worsened(current, recent, every, tolerance):
            variables = current.predictor.predictor.update(recent).variables
            current = dataclasses.replace(current, variables=variables)
            first = origins[turns == start]
            updates.append(str(panel.stamps[panel.first_places[first.series] + first.rows][0]))
        chosen = origins[turns // every == start // every]
        online.append(error_sums(current.predictor.predictor, panel, chosen, scaler))

    def scores(sums: Any) -> dict[str, Any]:
        errors = scoring.scores(sums)
        return {"mse": float(errors["mse"]), "mae": float(errors["mae"]), "windows": len(cutoffs)}

    return {
        "static": scores(error_sums(fitted.predictor.predictor, panel, origins, scaler)),
        "online": scores(sum(online)),
        "checks": (len(cutoffs) - 1) // every,
        "updates": updates,
    }
