"""ACNet through the test rows: left as it is, solved again, or trained again (Section 3.4)."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd

import tsjax
from tsjax.data.panel import Panel
from tsjax.forecasters.neural.network import Network
from tsjax.forecasters.neural.windows import Windows
from tsjax.training.devices import Devices
from tsjax.training.loop import train
from tsjax.training.progress import Progress
from tsjax.training.trainer import Job

_STEPS = 200


def online_scores(fitted: tsjax.Fitted, series: tsjax.Series) -> pd.DataFrame:
    solved = tsjax.replay(fitted, series)
    with mock.patch.object(Network, "update", _retrained):
        retrained = tsjax.replay(fitted, series)
    row = {"static": solved["static"]["mse"], "checks": solved["checks"]}
    for name, replayed in {"solved": solved, "retrained": retrained}.items():
        row |= {name: replayed["online"]["mse"], f"times_{name}": len(replayed["updates"])}
    return pd.DataFrame([row])


def _retrained(network: Network, newest: Panel) -> Network:
    """More steps for the convolutions on the newest rows, and then the solve."""
    setup, lookback = network.setup, network.lookback
    windows = Windows.of(setup, newest, np.tile(newest.history, (3, 1)), Devices.choose())
    rate = setup.recipe.learning_rate / 2
    recipe = replace(setup.recipe, steps=_STEPS, validations=1, learning_rate=rate)
    job = Job(network.model, recipe, lookback, windows.origins("train", lookback), None)
    trained = train(job, windows.feed, Progress("", shown=False), start=network.variables)
    return replace(network, variables=trained.variables)
