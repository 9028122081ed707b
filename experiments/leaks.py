"""DELIBERATE LEAKS. These scores use the test targets, and are not forecasts.

They show what a fault in a protocol would score. Nothing in the library may import this file.
"""

import dataclasses

import numpy as np
import pandas as pd
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, special

import tsjax
from tsjax.data.scaling import Scaler
from tsjax.data.series import panel_of
from tsjax.data.splits import Split, split_rows

_LOOKBACK = 96
_UNITS = (256, 1024)
_PENALTY = 1e-4


def solved_on_test(dataset: str) -> pd.DataFrame:
    """A random layer over the flattened window, solved on the training or on the test windows."""
    series = tsjax.load_dataset(dataset)
    split = Split(*series.split) if series.split else split_rows(len(series), horizon=96)
    scaler = Scaler.fit(panel_of(series), np.full(len(series.columns), split.train))
    values = scaler.standardise(series.values).astype(np.float32)
    inputs = _LOOKBACK * values.shape[1]
    kernel = np.random.default_rng(0).standard_normal((inputs, max(_UNITS)), np.float32)

    def problem(part: str, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        starts = np.array(split.origins(part, _LOOKBACK, horizon)) - _LOOKBACK
        windows = sliding_window_view(values, (_LOOKBACK + horizon, values.shape[1]))[starts, 0]
        x, y = np.split(windows.reshape(len(starts), -1), [inputs], axis=1)
        return special.expit(x @ kernel / inputs**0.5), y

    rows = []
    for horizon in (96, 720):
        parts = {part: problem(part, horizon) for part in ("train", "test")}
        features, targets = parts["test"]
        for units in _UNITS:
            row: dict[str, float] = {"horizon": horizon, "units": units}
            for part, (seen, answers) in parts.items():
                head = _ridge(seen[:, :units], answers)
                row[f"solved_on_{part}"] = np.square(features[:, :units] @ head - targets).mean()
            rows.append(row)
    return pd.DataFrame(rows)


def denoised_whole(dataset: str) -> pd.DataFrame:
    """Solve-only ACNet on a series that was denoised in one piece, targets included."""
    series = tsjax.load_dataset(dataset)
    # As many levels as a window of the lookback's length has.
    outline, *details = pywt.wavedec(series.values, "db4", level=3, axis=0)
    limit = np.median(np.abs(details[-1]), axis=0) / 0.6745 * np.sqrt(2 * np.log(len(series)))
    shrunk = [np.where(np.abs(d) < limit, 0, d - np.sign(d) * limit / 2) for d in details]
    values = pywt.waverec([outline, *shrunk], "db4", axis=0)[: len(series)]

    def error(data: tsjax.Series) -> float:
        fitted = tsjax.fit("acnet", data, horizon=96, settings={"steps": 0}, progress=False)
        return tsjax.evaluate(fitted, data, baselines=False)["mse"]

    smooth = dataclasses.replace(series, values=values)
    return pd.DataFrame([{"honest": error(series), "mse": error(smooth)}])


def _ridge(features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    exact = features.astype(np.float64)
    gram = exact.T @ exact
    gram += _PENALTY * gram.diagonal().mean() * np.eye(len(gram))
    return linalg.solve(gram, features.T @ targets, assume_a="pos").astype(np.float32)
