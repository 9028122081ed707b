"""The studies' measurements that are more than a score. Each goes to results/NAME.csv.

    python experiments/analyses.py fets_adafe costs

Pictures show the first test window at horizon 96.
"""

import argparse
import dataclasses
import functools
import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import signal

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import tsjax
from experiments import leaks
from experiments.costs import costs
from experiments.designs import LARGER, STANDARD
from experiments.online import online_scores
from experiments.results import RESULTS
from tsjax.data.splits import split_rows
from tsjax.files import write_atomically

_RELEASED_BATCH = 256
_PATCH = _BINS = 16


def adafe_maps(dataset: str) -> pd.DataFrame:
    """The first channel's patches by features: before AdaFE, its mask, and after it."""
    fitted, series = _fitted("fets", dataset)
    seen = _intermediates(fitted, series)
    stages = {
        "before": seen["embed"]["__call__"],
        "mask": seen["adafe"]["mask"],
        "after": seen["adafe"]["__call__"],
    }
    maps = {stage: pd.DataFrame(values[0][0, 0]) for stage, values in stages.items()}
    return pd.concat(maps, names=["stage", "patch"]).round(2).reset_index()


def without_last_batch(dataset: str) -> pd.DataFrame:
    """The same weights scored on every test window, and on the whole batches only."""
    fitted, series = _fitted("fets", dataset)
    every, (train, validation, test) = tsjax.evaluate(fitted, series), fitted.setup.split
    test -= every["windows"] % _RELEASED_BATCH
    shorter = dataclasses.replace(series.slice(0, test), split=(train, validation, test))
    return pd.DataFrame([every, tsjax.evaluate(fitted, shorter)])[["windows", "mse"]]


def forecast_shares(dataset: str) -> pd.DataFrame:
    """The two terms of a TimeLinear forecast and its target, in the window's normalised units."""
    fitted, series = _fitted("timelinear", dataset)
    backbone, timester = _intermediates(fitted, series)["shares"][0]
    origin = fitted.setup.split.validation
    values = fitted.setup.scaler.standardise(series.values).T
    window = values[:, origin - fitted.lookback : origin]
    target = values[:, origin : origin + fitted.horizon] - window.mean(1, keepdims=True)
    target /= window.std(1, ddof=1, keepdims=True)
    parts = {"backbone": backbone[0], "timester": timester[0], "target": target}
    ends = {
        series.columns[c]: pd.DataFrame({name: rows[c] for name, rows in parts.items()})
        for c in (0, -1)
    }
    return pd.concat(ends, names=["channel", "step"]).round(3).reset_index()


def deformable_maps(dataset: str) -> pd.DataFrame:
    """What ACNet's deformable convolution adds to the first channel's four maps.

    `fixed` is the same layer with its offsets set to zero, which is a standard convolution.
    """
    fitted, series = _fitted("acnet", dataset)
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


@functools.cache
def _fitted(model: str, dataset: str) -> tuple[tsjax.Fitted, tsjax.Series]:
    series = tsjax.load_dataset(dataset)
    preset = "paper" if model == "timelinear" else "fast"
    return tsjax.fit(model, series, horizon=96, preset=preset), series


def _intermediates(fitted: tsjax.Fitted, series: tsjax.Series) -> dict[str, Any]:
    def look(variables: Any, x: Any, calendar: Any) -> Any:
        _, state = fitted.model.apply(variables, x, calendar, capture_intermediates=True)
        return state["intermediates"]

    inputs = fitted.inputs(series.slice(0, fitted.setup.split.validation))
    return jax.device_get(jax.jit(look)(fitted.variables, *inputs))


def patch_information(dataset: str) -> pd.DataFrame:
    """The mutual information between each step of a patch and the next patch's mean.

    Bins hold equal counts. `nats` is the mean over the channels.
    """
    values = _training(dataset).to_numpy()
    patches = values[: len(values) // _PATCH * _PATCH].reshape(-1, _PATCH, values.shape[1]).T
    nats = [
        [mutual_information(step[:-1], channel.mean(0)[1:]) for step in channel]
        for channel in patches
    ]
    return pd.DataFrame({"step": np.arange(1, _PATCH + 1), "nats": np.mean(nats, axis=0)})


def mutual_information(first: np.ndarray, second: np.ndarray) -> float:
    def binned(values: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.quantile(values, np.arange(1, _BINS) / _BINS), values)

    def entropy(labels: np.ndarray) -> float:
        shares = np.unique_counts(labels).counts / len(labels)
        return -float(shares @ np.log(shares))

    a, b = binned(first), binned(second)
    return entropy(a) + entropy(b) - entropy(a * _BINS + b)


def autocorrelations(dataset: str) -> pd.DataFrame:
    """The channels' mean autocorrelation, of hourly means for 8 days and of daily means for 120."""
    rows = _training(dataset)
    curves = {}
    for unit, step, lags in (("hours", "h", 192), ("days", "D", 120)):
        means = rows.resample(step).mean().interpolate()
        centred = (means - means.mean()).to_numpy()
        sums = signal.fftconvolve(centred, centred[::-1], axes=0)[len(centred) - 1 :][: lags + 1]
        curves[unit] = pd.DataFrame({"correlation": (sums / sums[0]).mean(1)})
    return pd.concat(curves, names=["unit", "lag"]).round(3).reset_index()


def _training(dataset: str) -> pd.DataFrame:
    series = tsjax.load_dataset(dataset)
    training = series.slice(0, (series.split or split_rows(len(series), horizon=96))[0])
    return pd.DataFrame(training.values, training.stamps())


# Each measurement, and the data sets that it is made on.
ANALYSES = {
    "fets_information": (patch_information, ("weather", "ETTh1")),
    "fets_adafe": (adafe_maps, ("ETTh1",)),
    "fets_last_batch": (without_last_batch, ("ETTh1", "ETTh2")),
    "timelinear_shares": (forecast_shares, ("ETTh1",)),
    "timelinear_autocorrelation": (autocorrelations, STANDARD),
    "acnet_maps": (deformable_maps, ("ETTh1",)),
    "acnet_online": (lambda name: online_scores(*_fitted("acnet", name)), ("ETTh1", *LARGER)),
    "costs": (costs, ("ETTm1",)),
    "leak_solved_on_test": (leaks.solved_on_test, ("ETTh1",)),
    "leak_denoised_whole": (leaks.denoised_whole, ("ETTh2",)),
}


def record(name: str) -> None:
    measure, datasets = ANALYSES[name]
    table = pd.concat({dataset: measure(dataset) for dataset in datasets}, names=["dataset"])
    text = table.reset_index(0).to_csv(index=False, float_format="%.5g")
    write_atomically(RESULTS / f"{name}.csv", text)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("analyses", nargs="+", choices=ANALYSES)
    for asked in parser.parse_args().analyses:
        record(asked)
