"""A Flax module as a forecaster: a network that is trained, a head that is solved, or neither."""

import functools
import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from flax import linen as nn
from jax import Array

from tsjax.data.calendar import calendar_features
from tsjax.data.origins import Origins, cutoffs_of, turns_of
from tsjax.data.panel import Panel
from tsjax.forecasters.neural.channel_sharing import shares_weights
from tsjax.forecasters.neural.window_scaling import restored, units_of, values_before, windows_at
from tsjax.forecasters.neural.windows import RaggedWindows, Windows
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.sizes import observed_rows
from tsjax.forecasters.training import BaseForecaster, BasePredictor, Training
from tsjax.models.distribution import NORMAL_DECILES
from tsjax.models.registry import CUSTOM, describe
from tsjax.models.spec import spec_of
from tsjax.models.wrappers.blend import Blend
from tsjax.probabilistic.forecast import DECILES, Forecast
from tsjax.training import traces
from tsjax.training.batch import Batch, Layout
from tsjax.training.devices import Devices, is_leader
from tsjax.training.feed import Measure
from tsjax.training.heads import fit_head, has_one_head
from tsjax.training.loop import Job, Trained, best_step, check_job, train
from tsjax.training.progress import Progress
from tsjax.training.recipe import Recipe
from tsjax.training.sampling import subsample
from tsjax.training.steps import Variables, predict_distribution

OVERFLOWED = "The model overflowed on this window; there, the last value is repeated instead."
_MEMBER_ROWS = 50_000  # Windows to solve the head of one of `auto`'s members on again.
_BATCH_VALUES, _LARGEST_BATCH = 2**17, 64


@dataclass(frozen=True)
class Neural(BaseForecaster):
    """A module and its recipe. A local model has no recipe, and nothing to train.

    Attributes:
        validates: Whether the held-out rows may stop it early and choose its penalties.
    """

    name: str
    model: nn.Module = field()
    lookback: int
    recipe: Recipe | None = None
    optimizer: optax.GradientTransformation | None = None
    validates: bool = True

    def job(self, task: Training) -> Job:
        windows, recipe = task.windows, self.recipe or task.setup.recipe
        validation = windows.validation if self.validates and len(windows.validation) else None
        training = windows.origins("train", self.lookback)
        return Job(
            self.model, recipe, self.lookback, training, validation, task.seed, self.optimizer
        )

    def check(self, task: Training) -> None:
        check_job(self.job(task), task.windows.feed)

    def fit(self, train: Panel, task: Training) -> "Network":
        if self.recipe is None:
            return Network(self.model, {}, task.setup, self.lookback)
        job = self.job(task)
        if not len(job.training) and spec_of(self.model).learns:
            return Network(self.model, {}, task.setup, self.lookback, diverged=True)
        variables, history, diverged = _trained(self.name, job, task.windows, task)
        return Network(self.model, variables, task.setup, self.lookback, history, diverged, self)


@dataclass(frozen=True, eq=False, repr=False)
class Network(BasePredictor):
    """A module with its variables. It reads the last `lookback` standardised values."""

    model: nn.Module = field()
    variables: Variables = field()
    setup: Setup
    lookback: int
    history: Any = ()
    diverged: bool = False
    source: Neural | None = None

    def predict(self, panel: Panel, origins: Origins) -> Forecast:
        windows = windows_at(self.setup, panel, origins)
        if isinstance(windows, RaggedWindows):
            measure, places = (
                Measure(_outputs, (self.model,), _name(self.model)),
                windows.at(origins),
            )
            found = windows.collect(self.model, measure, self.variables, places, self.lookback)
            found = found[:, 0]
        else:
            found = self._side_by_side(windows, origins)
        failed = ~np.isfinite(found).all(-1)
        if failed.any():
            last = values_before(windows, origins, 1)[..., None]
            stand_in = last + np.append(0, NORMAL_DECILES)[: found.shape[-1]]
            found = np.where(failed[..., None], stand_in, found)
        found = restored(found, *units_of(windows, origins))
        levels, deciles = (
            (DECILES, found[..., 1:]) if spec_of(self.model).quantiles else (None, None)
        )
        notes = (OVERFLOWED,) if failed.any() else ()
        return Forecast(panel, origins, found[..., 0], levels, deciles, notes=notes)

    def update(self, panel: Panel) -> "Network":
        """Solve its head on all of a panel's rows, under the penalties that validation chose."""
        if not has_one_head(self.variables) or isinstance(self.model, Blend):
            return self
        setup, rows = self.setup, panel.history
        if setup.ragged or panel.aligned:
            rows = observed_rows(panel, setup.ragged)
        windows = Windows.of(setup, panel.head(rows), np.tile(rows, (3, 1)), Devices.choose())
        most = _MEMBER_ROWS if setup.budget else setup.recipe.solve_rows
        channels = len(windows.feed.table.values)
        origins = subsample(windows.origins("train", self.lookback), most, channels)
        if not len(origins):
            return self
        layout = Layout(self.lookback, setup.horizon)
        solved = fit_head(self.model, self.variables, windows.feed, layout, origins, None)
        return replace(self, variables=solved)

    def refit(self, task: Training) -> "Network":
        """Go on from the best weights with the held-out rows included."""
        if self.source is None or not self.variables or not np.size(self.history):
            return self
        job, windows = self.source.job(task), task.windows.undivided
        recipe = replace(job.recipe, epochs=0, validations=1, schedule="cosine")
        recipe = replace(recipe, steps=best_step(self.history))
        if not self.setup.ragged:  # Briefly and gently. In a panel, whole series may be new.
            rate = recipe.learning_rate / 2
            recipe = replace(recipe, steps=recipe.steps // 3, learning_rate=rate)
        elif self.setup.budget:  # Among members, a second full training gains nothing.
            recipe = replace(recipe, steps=recipe.steps // 2)
        every = windows.origins("train", self.lookback)
        job = replace(job, recipe=recipe, training=every, validation=None)
        title = f"{self.source.name}, on all rows"
        again = _trained(title, job, windows, task.within("refit"), self.variables)
        return self if again.diverged else replace(self, variables=again.variables)

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        description = {"kind": "network", "model": describe(self.model), "lookback": self.lookback}
        return description, self.variables

    def _side_by_side(self, windows: Windows, origins: Origins) -> np.ndarray:
        """The outputs of windows that hold every channel, one for each date that is asked for."""
        setup, panel, lookback = self.setup, windows.panel, self.lookback
        dated = setup.calendar or spec_of(self.model).mixes_channels
        dates = pd.factorize(cutoffs_of(panel, origins))[0] if dated else turns_of(origins)
        leaders = origins[np.unique(dates, return_index=True)[1]]
        last_places = panel.first_places[leaders.series] + leaders.rows - 1
        # The other series are read up to the same date.
        if panel.aligned or not dated:
            stops = (leaders.rows - panel.lengths[leaders.series])[:, None] + panel.lengths
        else:
            stops = np.array([panel.rows_at(stamp) for stamp in panel.stamps[last_places]])
        stops[dates, origins.series] = origins.rows

        tied = panel.names != setup.columns and not shares_weights(self)
        channels = setup.places(panel) if tied else np.arange(len(panel))
        width = len(setup.columns) if tied else len(panel)
        size = int(np.clip(_BATCH_VALUES // (lookback * width), 1, _LARGEST_BATCH))
        calendars = self._calendars(panel, leaders) if setup.calendar else None
        targets, found = np.zeros((size, setup.horizon, width), np.float32), []
        variables, outputs = jax.device_put(self.variables), _jitted(self.model, _name(self.model))
        for first in range(0, len(stops), size):
            chosen = np.minimum(np.arange(first, first + size), len(stops) - 1)
            each = Origins(np.tile(np.arange(len(panel)), size), stops[chosen].ravel())
            x = np.zeros((size, width, lookback), np.float32)
            x[:, channels] = values_before(windows, each, lookback).reshape(size, -1, lookback)
            calendar = None if calendars is None else calendars[chosen]
            found.append(outputs(variables, Batch(x.swapaxes(1, 2), targets, calendar)))  # type: ignore[arg-type]
        return np.concatenate(found)[dates, channels[origins.series]]

    def _calendars(self, panel: Panel, origins: Origins) -> np.ndarray:
        """`[origins, lookback, features]`."""
        bare = panel.replace(inputs=None)
        spans = bare.cut(origins.rows - self.lookback, origins.rows, origins.series)
        features = calendar_features(spans.stamps, self.setup.calendar)[spans.places]
        return features.reshape(len(origins), self.lookback, -1)


def _outputs(model: nn.Module, variables: Variables, batch: Batch) -> Array:
    """`[batch, channels, horizon, values]`: the point forecast, then any deciles."""
    forecast = predict_distribution(model, variables, batch)
    deciles = [forecast.deciles] if spec_of(model).quantiles else []
    return jnp.concatenate([forecast.point[..., None], *deciles], -1)


@functools.lru_cache(maxsize=32)
def _jitted(model: nn.Module, name: str | None) -> Callable[[Variables, Batch], Array]:
    return traces.jitted(functools.partial(_outputs, model), name)


def _name(model: nn.Module) -> str | None:
    """Its whole description, if traces are being kept. A user's module may have changed unseen."""
    description = json.dumps(describe(model)) if traces.keeping() else None
    return None if description is None or json.dumps(CUSTOM) in description else description


def _trained(
    title: str, job: Job, windows: Windows, task: Training, start: Variables | None = None
) -> Trained:
    with Progress(title, task.progress and is_leader()) as progress:
        return train(job, windows.feed, progress, task.snapshots, start)
