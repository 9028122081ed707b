"""A user's own forecaster, kept from the future and checked at every answer."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from flax import linen as nn

from tsjax.data.origins import Origins, turns_of
from tsjax.data.panel import Panel
from tsjax.data.text import counted, listing, quoted
from tsjax.errors import TsjaxError
from tsjax.forecasters.base import Forecaster, Predictor, Task
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.training import BaseForecaster, BasePredictor, Training, task_of
from tsjax.probabilistic.forecast import Forecast


def is_own(model: Any) -> bool:
    """Whether it is a function or a `Forecaster`, and neither a name nor a Flax module."""
    kind = model if isinstance(model, type) else type(model)
    return not issubclass(kind, nn.Module) and (callable(model) or hasattr(model, "fit"))


def name_of(model: Any) -> str:
    inner = getattr(model, "func", model)  # Of a `functools.partial`.
    return getattr(inner, "__name__", type(inner).__name__)


@dataclass(frozen=True)
class Own(BaseForecaster):
    """A `Forecaster`, a class of one, or a function from one series' history to its next values."""

    name: str
    source: Any
    most_held_out = 600  # A function may fit a model at every call.

    @property
    def reads_inputs(self) -> bool:
        return hasattr(self.source, "fit")

    def fit(self, train: Panel, task: Training) -> "Guarded":
        return Guarded(self, task.setup).fitted_on(train.until(task.windows.ends[0]))

    def forecaster(self) -> Forecaster:
        if not hasattr(self.source, "fit"):
            return _EachSeries(self.name, self.source)
        return self.source() if isinstance(self.source, type) else self.source


@dataclass(frozen=True, eq=False)
class Guarded(BasePredictor):
    """What a user's forecaster gave. A run holds none of it, so one that was opened fits anew."""

    own: Own
    setup: Setup
    predictor: Predictor | None = None

    def fitted_on(self, panel: Panel) -> "Guarded":
        with _blamed(self.own.name, panel.names):
            predictor = self.own.forecaster().fit(_copied(panel), task_of(self.setup))
        if not hasattr(predictor, "predict"):
            raise TsjaxError(
                f"{self.own.name}.fit returned {predictor!r:.60}. Return an object with a method "
                "predict(panel, origins)."
            )
        return replace(self, predictor=predictor)

    def predict(self, panel: Panel, origins: Origins) -> Forecast:
        if self.predictor is None:
            rows = panel.history.copy()
            np.minimum.at(rows, origins.series, origins.rows)
            return self.fitted_on(panel.until(rows)).predict(panel, origins)
        turns = turns_of(origins)
        order = np.argsort(turns, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(turns[order])) + 1)
        found = [self._one_turn(self.predictor, panel, origins[part]) for part in parts]

        def joined(name: str) -> Any:
            arrays = [getattr(each, name) for each in found]
            return None if arrays[0] is None else np.concatenate(arrays)[np.argsort(order)]

        notes = tuple(dict.fromkeys(note for each in found for note in each.notes))
        mean, quantiles, scale = map(joined, ("mean", "quantiles", "scale"))
        return Forecast(panel, origins, mean, found[0].levels, quantiles, scale, notes)

    def update(self, panel: Panel) -> "Guarded":
        if not hasattr(self.predictor, "update"):
            return self
        with _blamed(self.own.name, panel.names):
            return replace(self, predictor=self.predictor.update(_copied(panel)) or self.predictor)  # type: ignore[union-attr]

    def refit(self, task: Training) -> "Guarded":
        return self.fitted_on(task.windows.panel.until(task.windows.ends[1]))

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"kind": "own", "name": name_of(self.own.source)}, {}

    def _one_turn(self, predictor: Predictor, panel: Panel, origins: Origins) -> Forecast:
        """At most one origin a series, so that the panel can be cut at them."""
        name, horizon = self.own.name, self.setup.horizon
        seen = panel.take(origins.series).until(origins.rows, horizon)
        with _blamed(name, seen.names):
            found = predictor.predict(seen, Origins.at_end(seen))
            if not isinstance(found, Forecast):
                raise TsjaxError(
                    f"{name} returned {type(found).__name__} from predict. Return "
                    "tsjax.Forecast(panel, origins, mean)."
                )
            found = found.replace(mean=_checked(name, found.mean, seen.names, horizon))
            if found.quantiles is None:
                return found.replace(levels=None)
            levels = np.asarray(found.levels, float)
            if levels.ndim != 1 or len(levels) < 2 or (np.diff([0, *levels, 1]) <= 0).any():
                raise TsjaxError(f"{name} must give two or more rising levels between 0 and 1.")
            quantiles = _checked(name, found.quantiles, seen.names, horizon, len(levels))
            return found.replace(levels=levels, quantiles=np.sort(quantiles))


@dataclass(frozen=True)
class _EachSeries(Predictor):
    """A function as a forecaster. Its history starts at the first value, with gaps filled."""

    name: str
    function: Callable[[np.ndarray, int], Any]
    horizon: int = 0

    def fit(self, train: Panel, task: Task) -> "_EachSeries":
        return replace(self, horizon=task.horizon)

    def predict(self, panel: Panel, origins: Origins) -> Forecast:
        means = []
        for series, history in zip(origins.series, origins.histories(panel), strict=True):
            if np.isnan(history).any():
                history = np.array(pd.Series(history).ffill().dropna())
            names = (panel.names[series],)
            with _blamed(self.name, names):
                values = np.asarray(self.function(history, self.horizon), float)
            means.append(_checked(self.name, values.reshape(1, -1), names, self.horizon)[0])
        return Forecast(panel, origins, np.array(means))


def _checked(name: str, values: Any, names: tuple[str, ...], *shape: int) -> np.ndarray:
    values = np.asarray(values, float)
    if values.shape != (len(names), *shape):
        gave = f"an array of shape {values.shape}, not {(len(names), *shape)},"
        if values.shape[:-1] == (len(names),) and len(shape) == 1:
            gave = counted(values.shape[1], "value")
        raise TsjaxError(
            f"{name} gave {gave} for {listing(names, 3)}. Return one value for each of the "
            f"{shape[0]} steps of the horizon."
        )
    if len(bad := np.flatnonzero(~np.isfinite(values).reshape(len(names), -1).all(1))):
        raise TsjaxError(
            f"{name} gave NaN or an infinite value for {quoted(names[bad[0]])}. Return finite "
            "numbers, even for a short history."
        )
    return values


@contextlib.contextmanager
def _blamed(name: str, names: tuple[str, ...]) -> Iterator[None]:
    try:
        yield
    except TsjaxError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:200].rstrip(".")
        raise TsjaxError(
            f"{name} failed on {listing(names, 3)} with {type(error).__name__}: {cause}. Mend it, "
            "and allow for short histories: it also forecasts from earlier rows, for its bands."
        ) from error


def _copied(panel: Panel) -> Panel:
    return panel.head(panel.history)
