"""The studies' measurements that are more than a score. Each goes to results/NAME.csv.

    python experiments/analyses.py fets_adafe costs

Pictures show the first test window at horizon 96.
"""

import argparse
import dataclasses
import functools
import sys
import time
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from flax import linen as nn
from scipy import signal

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import tsjax
from experiments import leaks
from experiments.studies import HOURLY, RESULTS, STANDARD
from tsjax.data.splits import split_rows
from tsjax.files import write_atomically
from tsjax.forecasters.request import Request
from tsjax.pipeline.plan import plan

_RELEASED_BATCH, _BATCH = 256, 32
_PATCH = _BINS = 16
_COSTED = ("acnet", "fets", "timelinear", "dlinear", "patchtst", "itransformer", "moderntcn")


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


def online_scores(dataset: str) -> pd.DataFrame:
    """The test part with a fixed head, and with one that is solved again as rows arrive."""
    replayed = tsjax.replay(*_fitted("acnet", dataset))
    scores = {mode: replayed[mode]["mse"] for mode in ("static", "online")}
    return pd.DataFrame(
        [scores | {"checks": replayed["checks"], "updates": len(replayed["updates"])}]
    )


def _preset(model: str) -> str:
    return "paper" if model == "timelinear" else "fast"


@functools.cache
def _fitted(model: str, dataset: str) -> tuple[tsjax.Fitted, tsjax.Series]:
    series = tsjax.load_dataset(dataset)
    return tsjax.fit(model, series, horizon=96, preset=_preset(model)), series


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


def costs(dataset: str) -> pd.DataFrame:
    """For one window of all channels. The weights are random, since their values cost nothing."""
    return pd.DataFrame([_cost(name, dataset) for name in _COSTED])


def _cost(name: str, dataset: str) -> dict[str, object]:
    series = tsjax.load_dataset(dataset)
    planned = plan(Request(name, horizon=96, preset=_preset(name)), series)
    model, setup = planned.model, planned.setup
    random = np.random.default_rng(0)

    def draw(*shape: int) -> jax.Array:
        return jax.device_put(0.1 * random.standard_normal(shape, np.float32))

    x = draw(_BATCH, setup.lookback, len(series.columns))
    calendar = draw(_BATCH, setup.lookback, len(setup.calendar)) if setup.calendar else None
    shapes = jax.eval_shape(model.init, jax.random.key(0), x, calendar)
    variables = jax.tree.map(lambda leaf: draw(*leaf.shape), shapes)
    # Counted before compiling: the CPU's library calls hide their operations.
    lowered = jax.jit(model.apply).lower(variables, x, calendar)
    work: Any = lowered.cost_analysis()
    forecast = lowered.compile()
    seconds = []
    for _ in range(20):
        started = time.process_time()
        jax.block_until_ready(forecast(variables, x, calendar))
        seconds.append(time.process_time() - started)
    return {
        "model": name,
        "lookback": setup.lookback,
        "trained": _trained(model, variables, x, calendar),
        "weights": sum(leaf.size for leaf in jax.tree.leaves(shapes)),
        "megaflops": work["flops"] / _BATCH / 1e6,
        "microseconds": np.median(seconds) / _BATCH * 1e6,
    }


def _trained(model: nn.Module, variables: Any, *inputs: Any) -> int:
    """The weights that a gradient reaches, which those of FeTS's frozen scorer are not."""

    def total(params: Any) -> jax.Array:
        return jnp.sum(jnp.asarray(model.apply({**variables, "params": params}, *inputs)))

    gradients = jax.jit(jax.grad(total))(variables["params"])
    return sum(leaf.size for leaf in jax.tree.leaves(gradients) if leaf.any())


# Each measurement, and the data sets that it is made on.
ANALYSES = {
    "fets_information": (patch_information, ("weather", "ETTh1")),
    "fets_adafe": (adafe_maps, ("ETTh1",)),
    "fets_last_batch": (without_last_batch, HOURLY),
    "timelinear_shares": (forecast_shares, ("ETTh1",)),
    "timelinear_autocorrelation": (autocorrelations, STANDARD),
    "acnet_maps": (deformable_maps, ("ETTh1",)),
    "acnet_online": (online_scores, HOURLY),
    "costs": (costs, ("ETTh1",)),
    "leak_solved_on_test": (leaks.solved_on_test, ("ETTh1",)),
    "leak_denoised_whole": (leaks.denoised_whole, ("ETTh2",)),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("analyses", nargs="+", choices=ANALYSES)
    for asked in parser.parse_args().analyses:
        measure, datasets = ANALYSES[asked]
        table = pd.concat({name: measure(name) for name in datasets}, names=["dataset"])
        text = table.reset_index(0).to_csv(index=False, float_format="%.5g")
        write_atomically(RESULTS / f"{asked}.csv", text)
