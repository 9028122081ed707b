"""Measurements that look inside one trained model. Pictures show the first test window."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd

import tsjax
from experiments.runner import Run
from tsjax.data.series import panel_of
from tsjax.evaluation.scores import held_out_windows
from tsjax.forecasters.neural.windows import side_by_side
from tsjax.pipeline.score import score_windows

_RELEASED_BATCH = 256


def adafe_maps(run: Run) -> pd.DataFrame:
    """The first channel's patches by features: before AdaFE, its mask, and after it."""
    fitted, series = _kept(run)
    seen = _intermediates(fitted, series)
    stages = {
        "before": seen["embed"]["__call__"],
        "mask": seen["adafe"]["mask"],
        "after": seen["adafe"]["__call__"],
    }
    maps = {stage: pd.DataFrame(values[0][0, 0]) for stage, values in stages.items()}
    return pd.concat(maps, names=["stage", "patch"]).round(2).reset_index()


def without_last_batch(run: Run) -> pd.DataFrame:
    """The same weights scored on every test window, and on the whole batches only."""
    fitted, series = _kept(run)
    origins = fitted.setup.split.origins("test", fitted.lookback, fitted.horizon)
    windows = held_out_windows(fitted, series, "test")
    rows = []
    for count in (len(origins), len(origins) // _RELEASED_BATCH * _RELEASED_BATCH):
        scores = score_windows(
            fitted.predictor.calibrated, windows, origins[:count], windows.scaler
        )
        rows.append({"windows": count, "mse": scores["mse"]})
    return pd.DataFrame(rows)


def forecast_shares(run: Run) -> pd.DataFrame:
    """The two terms of a TimeLinear forecast and its target, in the window's normalised units."""
    fitted, series = _kept(run)
    backbone, timester = _intermediates(fitted, series)["shares"][0]
    origin = fitted.setup.split.validation
    values = side_by_side(fitted.setup, panel_of(series), len(series)).values
    window = values[:, origin - fitted.lookback : origin]
    target = values[:, origin : origin + fitted.horizon] - window.mean(1, keepdims=True)
    target /= window.std(1, ddof=1, keepdims=True)
    parts = {"backbone": backbone[0], "timester": timester[0], "target": target}
    ends = {
        series.columns[c]: pd.DataFrame({name: rows[c] for name, rows in parts.items()})
        for c in (0, -1)
    }
    return pd.concat(ends, names=["channel", "step"]).round(3).reset_index()


def deformable_maps(run: Run) -> pd.DataFrame:
    """What ACNet's deformable convolution adds to the first channel's four maps.

    `fixed` is the same layer with its offsets set to zero, which is a standard convolution.
    """
    fitted, series = _kept(run)
    params = fitted.variables["params"]
    unmoved = {**params["deformable"]}
    unmoved["shift"] = jax.tree.map(np.zeros_like, unmoved["shift"])
    variables = {**fitted.variables, "params": {**params, "deformable": unmoved}}
    learned = _intermediates(fitted, series)
    fixed = _intermediates(dataclasses.replace(fitted, variables=variables), series)
    stack = learned["temporal"]["__call__"][0]
    columns = {
        "temporal": stack,
        "fixed": fixed["maps"][0] - stack,
        "deformed": learned["maps"][0] - stack,
    }
    maps = {
        index: pd.DataFrame({name: each[index, 0, 0] for name, each in columns.items()})
        for index in range(len(stack))
    }
    table = pd.concat(maps, names=["map", "step"])
    table["mean_offset"] = np.abs(learned["deformable"]["offsets"][0]).mean()
    return table.round(3).reset_index()


def online_scores(run: Run) -> pd.DataFrame:
    """The test part with a fixed head, and with one that is solved again as rows arrive."""
    replayed = tsjax.replay(*_kept(run))
    scores = {mode: replayed[mode]["mse"] for mode in ("static", "online")}
    return pd.DataFrame(
        [scores | {"checks": replayed["checks"], "updates": len(replayed["updates"])}]
    )


def _kept(run: Run) -> tuple[tsjax.Fitted, tsjax.Series]:
    return dataclasses.replace(run, keep=True).fit()


def _intermediates(fitted: tsjax.Fitted, series: tsjax.Series) -> dict[str, Any]:
    def look(variables: Any, x: Any, calendar: Any) -> Any:
        _, state = fitted.model.apply(variables, x, calendar, capture_intermediates=True)
        return state["intermediates"]

    inputs = fitted.inputs(series.slice(0, fitted.setup.split.validation))
    return jax.device_get(jax.jit(look)(fitted.variables, *inputs))
