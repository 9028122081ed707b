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
from tsjax.data.text import listing
from tsjax.errors import TsjaxError
from tsjax.forecasters.base import BasePredictor, FitLog, Task, subtask
from tsjax.forecasters.kind import Saved, named
from tsjax.forecasters.neural.channel_sharing import shares_weights
from tsjax.forecasters.neural.window_scaling import restored, units_of, values_before, windows_at
from tsjax.forecasters.neural.windows import RaggedWindows, Windows
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.sizes import observed_rows
from tsjax.models.bridge import as_linen
from tsjax.models.distribution import NORMAL_DECILES
from tsjax.models.registry import CUSTOM, build, describe, rebuilt_around
from tsjax.models.spec import spec_of
from tsjax.models.wrappers.blend import Blend
from tsjax.notes import Note
from tsjax.probabilistic.forecast import DECILES, Forecast
from tsjax.training import traces
from tsjax.training.batch import Batch, Layout
from tsjax.training.devices import Devices, is_leader
from tsjax.training.feed import Measure
from tsjax.training.heads import fit_head, has_one_head
from tsjax.training.loop import Trained, best_step, check_job, train
from tsjax.training.progress import Progress
from tsjax.training.recipe import Recipe
from tsjax.training.sampling import subsample
from tsjax.training.steps import Variables, predict_distribution
from tsjax.training.trainer import Job

OVERFLOWED = "The model overflowed on this window; there, the last value is repeated instead."
_BATCH_VALUES, _LARGEST_BATCH = 2**17, 64


@dataclass(frozen=True)
class Neural:
    """A module and its recipe. A local model has no recipe, and nothing to train.

    Attributes:
        setup: How it sees the data. An ensemble's members share one, with the longest lookback.
        validates: Whether the held-out rows may stop it early and choose its penalties.
        refit_share: Of the steps that a training took, the share that a panel's refit takes.
        update_rows: The most windows that an update solves its head on, if not the recipe's.
        start: The variables to start from, in place of fresh ones.
    """

    name: str
    model: nn.Module
    setup: Setup
    lookback: int
    recipe: Recipe | None = None
    optimizer: optax.GradientTransformation | None = None
    validates: bool = True
    refit_share: float = 1.0
    update_rows: int | None = None
    start: Variables | None = field(default=None, compare=False, repr=False)

    def job(self, windows: Windows, seed: int) -> Job:
        recipe = self.recipe or self.setup.recipe
        validation = windows.validation if self.validates and len(windows.validation) else None
        training = windows.origins("train", self.lookback)
        return Job(self.model, recipe, self.lookback, training, validation, seed, self.optimizer)

    def check(self, train: Panel, task: Task) -> None:
        windows = Windows.for_task(self.setup, train, task)
        check_job(self.job(windows, task.seed), windows.feed)

    def fit(self, train: Panel, task: Task) -> "Network":
        windows = Windows.for_task(self.setup, train, task)
        network = Network(self.model, {}, self.setup, self.lookback, self.update_rows)
        if self.recipe is None:
            return network
        job = replace(self.job(windows, task.seed), fine_tunes=self.start is not None)
        if not len(job.training) and spec_of(self.model).learns:
            return replace(network, log=FitLog(diverged=True))
        trained = _trained(self.name, job, windows, task, self.start)
        log = FitLog(trained.history, trained.diverged, notes=_spike_notes(windows, trained.spikes))
        return replace(network, variables=trained.variables, log=log, source=self)


@dataclass(frozen=True, eq=False, repr=False)
class Network(BasePredictor):
    """A module with its variables. It reads the last `lookback` standardised values."""

    model: nn.Module = field()
    variables: Variables = field()
    setup: Setup
    lookback: int
    update_rows: int | None = None
    log: FitLog = BasePredictor.log
    source: Neural | None = None

    def predict(self, panel: Panel, origins: Origins) -> Forecast:
        windows = windows_at(self.setup, panel, origins)
        if isinstance(windows, RaggedWindows):
            measure = Measure(_outputs, (self.model,), _name(self.model))
            places = windows.at(origins)
            outputs = windows.collect(self.model, measure, self.variables, places, self.lookback)
            outputs = outputs[:, 0]
        else:
            outputs = self._side_by_side(windows, origins)
        failed = ~np.isfinite(outputs).all(-1)
        if failed.any():
            last = values_before(windows, origins, 1)[..., None]
            stand_in = last + np.append(0, NORMAL_DECILES)[: outputs.shape[-1]]
            outputs = np.where(failed[..., None], stand_in, outputs)
        outputs = restored(outputs, *units_of(windows, origins))
        notes = (OVERFLOWED,) if failed.any() else ()
        forecast = Forecast(panel, origins, outputs[..., 0], notes=notes)
        if spec_of(self.model).quantiles:
            return forecast.replace(levels=DECILES, quantiles=outputs[..., 1:])
        return forecast

    def update(self, panel: Panel) -> "Network":
        """Solve its head on all of a panel's rows, under the penalties that validation chose."""
        if not has_one_head(self.variables) or isinstance(self.model, Blend):
            return self
        setup, rows = self.setup, panel.history
        if not setup.by_row or panel.aligned:
            rows = observed_rows(panel, each=not setup.by_row)
        windows = Windows.of(setup, panel.head(rows), np.tile(rows, (3, 1)), Devices.choose())
        most = self.update_rows or setup.recipe.solve_rows
        channels = len(windows.feed.table.values)
        origins = subsample(windows.origins("train", self.lookback), most, channels)
        if not len(origins):
            return self
        layout = Layout(self.lookback, setup.horizon)
        solved = fit_head(self.model, self.variables, windows.feed, layout, origins, None)
        return replace(self, variables=solved)

    def refit(self, train: Panel, task: Task) -> "Network":
        """Go on from the best weights with the held-out rows included."""
        if self.source is None or not self.variables or not np.size(self.log.history):
            return self
        windows = Windows.for_task(self.source.setup, train, task)
        job, windows = self.source.job(windows, task.seed), windows.undivided
        steps, rate = best_step(self.log.history), job.recipe.learning_rate
        if self.setup.by_row:
            steps, rate = steps // 3, rate / 2
        else:  # In a panel, whole series may be new.
            steps = int(steps * self.source.refit_share)
        recipe = replace(job.recipe, epochs=0, validations=1, schedule="cosine")
        recipe = replace(recipe, steps=steps, learning_rate=rate)
        every = windows.origins("train", self.lookback)
        job = replace(job, recipe=recipe, training=every, validation=None)
        title = f"{self.source.name}, on all rows"
        again = _trained(title, job, windows, subtask(task, "refit"), self.variables)
        return self if again.diverged else replace(self, variables=again.variables)

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        description = {"kind": "network", "model": describe(self.model), "lookback": self.lookback}
        return description | {"update_rows": self.update_rows}, self.variables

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
        targets, batches = np.zeros((size, setup.horizon, width), np.float32), []
        variables, outputs = jax.device_put(self.variables), _jitted(self.model, _name(self.model))
        for first in range(0, len(stops), size):
            chosen = np.minimum(np.arange(first, first + size), len(stops) - 1)
            every = Origins(np.tile(np.arange(len(panel)), size), stops[chosen].ravel())
            x = np.zeros((size, width, lookback), np.float32)
            x[:, channels] = values_before(windows, every, lookback).reshape(size, -1, lookback)
            calendar = None if calendars is None else calendars[chosen]
            batches.append(outputs(variables, Batch(x.swapaxes(1, 2), targets, calendar)))  # type: ignore[arg-type]
        return np.concatenate(batches)[dates, channels[origins.series]]

    def _calendars(self, panel: Panel, origins: Origins) -> np.ndarray:
        """`[origins, lookback, features]`."""
        bare = panel.replace(inputs=None)
        spans = bare.cut(origins.rows - self.lookback, origins.rows, origins.series)
        features = calendar_features(spans.stamps, self.setup.calendar)[spans.places]
        return features.reshape(len(origins), self.lookback, -1)


def load(saved: Saved) -> Network:
    stored = saved.description
    # Beside an ensemble, what was passed may be meant for another member.
    given = saved.given if saved.member is None or _custom_part(stored["model"]) else None
    model = saved_module(stored["model"], given)
    return Network(model, saved.arrays, saved.setup, stored["lookback"], stored.get("update_rows"))


def saved_module(description: dict[str, Any], given: Any) -> nn.Module:
    """The module that a run describes. If the user has `given` any, one must be the same."""
    offered = [as_linen(model) for _, model in named(given) if not isinstance(model, str)]
    if not offered:
        return build(description)
    custom = _custom_part(description)
    for model in offered:
        if custom and isinstance(model, type) and model.__name__ == custom["class"]:
            model = model(**{k: build(v) for k, v in custom["fields"].items() if v is not None})
        if isinstance(model, nn.Module) and (same := rebuilt_around(model, description)):
            return same
    raise TsjaxError(f"That is not the model of this run. Build this one: {description}.")


def _custom_part(description: Any) -> dict[str, Any] | None:
    """The first module of a user's own in a description."""
    if isinstance(description, dict) and description.get("name") == CUSTOM:
        return description
    parts = list(description.values()) if isinstance(description, dict) else description
    return next(filter(None, map(_custom_part, parts)), None) if isinstance(parts, list) else None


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


def _spike_notes(windows: Windows, spikes: np.ndarray) -> list[Note]:
    if not len(spikes):
        return []
    series = spikes[:, 0] if windows.setup.by_row else windows.located(spikes[:, 1]).series
    names = [windows.panel.names[index] for index in np.unique(series)]
    text = (
        f"Wild values of {listing(names)} would outweigh all else in the validation rows, so early "
        "stopping left out the windows that hold them. The scores still count every window."
    )
    return [Note(text, names, warning=True)]


def _trained(
    title: str, job: Job, windows: Windows, task: Task, start: Variables | None = None
) -> Trained:
    callback = task.runtime.callback

    def of_a_member(row: dict[str, Any]) -> None:
        assert callback is not None
        callback(row | {"member": title})

    told = of_a_member if callback and title != windows.setup.name else callback
    with Progress(title, task.runtime.progress and is_leader(), told) as progress:
        return train(job, windows.feed, progress, task.runtime.snapshots, start)
