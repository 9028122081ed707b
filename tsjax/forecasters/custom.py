"""A user's own forecaster, kept from the future and checked at every answer."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flax import linen as nn

from tsjax.data.gaps import forward_fill
from tsjax.data.origins import Origins, turns_of
from tsjax.data.panel import Panel
from tsjax.data.text import counted, listing, quoted
from tsjax.errors import TsjaxError, cause_of
from tsjax.forecasters.base import BasePredictor, Forecaster, Predictor, Task, concatenated
from tsjax.forecasters.kind import Draft, Plan, Saved, named, untrained
from tsjax.forecasters.request import Request
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.splits import Needs
from tsjax.models.bridge import is_nnx
from tsjax.models.registry import GIVE_IT_AGAIN
from tsjax.probabilistic.forecast import Forecast

_MOST_HELD_OUT = 600  # A function may fit a model at every call.


def is_custom(model: Any) -> bool:
    """Whether it is a function or a `Forecaster`, and neither a name nor a Flax module."""
    kind = model if isinstance(model, type) else type(model)
    is_module = issubclass(kind, nn.Module) or is_nnx(model)
    return not is_module and (callable(model) or hasattr(model, "fit"))


def name_of(model: Any) -> str:
    inner = getattr(model, "func", model)  # Of a `functools.partial`.
    return getattr(inner, "__name__", type(inner).__name__)


def needs(request: Request) -> Needs:
    inputs: Any = "raw" if hasattr(request.model, "fit") else "none"
    return untrained(request, name_of(request.model))._replace(inputs=inputs)


def plan(draft: Draft) -> Plan:
    source = draft.request.model
    custom = Custom(source, replace(draft.setup, name=name_of(source)))
    return draft.plan(custom, most_held_out=_MOST_HELD_OUT)


def load(saved: Saved) -> "Custom":
    name = saved.description["name"]
    offered = [(key, m) for key, m in named(saved.given) if is_custom(m) and name_of(m) == name]
    if not offered:
        raise TsjaxError(
            f"This run was made with a forecaster of your own, {name}, {GIVE_IT_AGAIN}"
        )
    # Two of one class, or two lambdas, are told apart by their names among the candidates.
    return Custom(
        next((m for key, m in offered if key == saved.member), offered[0][1]), saved.setup
    )


@dataclass(frozen=True, eq=False)
class Custom(BasePredictor):
    """A user's forecaster and, once fitted, its predictor. One that a run held fits anew.

    Attributes:
        source: A `Forecaster`, a class of one, or a function from a history to its next values.
    """

    source: Any
    setup: Setup
    predictor: Predictor | None = None

    @property
    def name(self) -> str:
        return name_of(self.source)

    def fit(self, train: Panel, task: Task) -> "Custom":
        panel = train.until(train.history - task.held_out)
        plain = Task(task.horizon, task.season, task.seed, task.inputs)
        with _blamed(self.name, panel.names):
            predictor = self._forecaster().fit(_copied(panel), plain)
        if not hasattr(predictor, "predict"):
            raise TsjaxError(
                f"{self.name}.fit returned {predictor!r:.60}. Return an object with a method "
                "predict(panel, origins)."
            )
        return replace(self, predictor=predictor)

    def predict(self, panel: Panel, origins: Origins) -> Forecast:
        if self.predictor is None:
            rows = panel.history.copy()
            np.minimum.at(rows, origins.series, origins.rows)
            setup = self.setup
            task = Task(setup.horizon, setup.season, setup.seed, setup.schema.inputs)
            return self.fit(panel.until(rows), task).predict(panel, origins)
        turns = turns_of(origins)
        order = np.argsort(turns, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(turns[order])) + 1)
        answers = [self._one_turn(self.predictor, panel, origins[part]) for part in parts]
        return concatenated(answers, panel, origins[order])[np.argsort(order)]

    def update(self, panel: Panel) -> "Custom":
        if not hasattr(self.predictor, "update"):
            return self
        with _blamed(self.name, panel.names):
            return replace(self, predictor=self.predictor.update(_copied(panel)) or self.predictor)  # type: ignore[union-attr]

    def refit(self, train: Panel, task: Task) -> "Custom":
        return self.fit(train, replace(task, held_out=0))

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"kind": "own", "name": self.name}, {}

    def _forecaster(self) -> Forecaster:
        if not hasattr(self.source, "fit"):
            return _EachSeries(self.name, self.source)
        return self.source() if isinstance(self.source, type) else self.source

    def _one_turn(self, predictor: Predictor, panel: Panel, origins: Origins) -> Forecast:
        """At most one origin a series, so that the panel can be cut at them."""
        name, horizon = self.name, self.setup.horizon
        seen = panel.take(origins.series).until(origins.rows, horizon)
        with _blamed(name, seen.names):
            answer = predictor.predict(seen, Origins.at_end(seen))
            if not isinstance(answer, Forecast):
                raise TsjaxError(
                    f"{name} returned {type(answer).__name__} from predict. Return "
                    "tsjax.Forecast(panel, origins, mean)."
                )
            answer = answer.replace(mean=_checked(name, answer.mean, seen.names, horizon))
            if answer.quantiles is None:
                return answer.replace(levels=None)
            levels = np.asarray(answer.levels, float)
            if levels.ndim != 1 or len(levels) < 2 or (np.diff([0, *levels, 1]) <= 0).any():
                raise TsjaxError(f"{name} must give two or more rising levels between 0 and 1.")
            quantiles = _checked(name, answer.quantiles, seen.names, horizon, len(levels))
            return answer.replace(levels=levels, quantiles=np.sort(quantiles))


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
                history = forward_fill(history)
                history = history[~np.isnan(history)]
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
        raise TsjaxError(
            f"{name} failed on {listing(names, 3)} with {cause_of(error)}. Mend it, "
            "and allow for short histories: it also forecasts from earlier rows, for its bands."
        ) from error


def _copied(panel: Panel) -> Panel:
    return panel.head(panel.history)
