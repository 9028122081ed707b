"""How a kind of forecaster is planned for some data, and opened from a run."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tsjax.data.panel import Panel
from tsjax.data.series import Series
from tsjax.errors import TsjaxError
from tsjax.forecasters.base import BasePredictor, Runtime, Task
from tsjax.forecasters.request import Request
from tsjax.forecasters.settings import SIZES, checked_settings
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.splits import Needs, Splits


class Plan(NamedTuple):
    """A `Forecaster` that gives a `BasePredictor`, and the data that it may learn from.

    Attributes:
        panel: Up to the end of the validation part, so nothing can learn from the test rows.
        ends: `[parts, series]`, the row of each series at which each part ends.
        raw: The series before any repair, for the transforms to look at, if they differ.
        notes: What a user should know about how the data is used.
        most_held_out: The most held-out forecasts that are worth their cost.
    """

    forecaster: Any
    panel: Panel
    ends: np.ndarray
    raw: Panel | None
    notes: tuple[str, ...]
    most_held_out: float

    @property
    def setup(self) -> Setup:
        return self.forecaster.setup

    @property
    def model(self) -> Any:
        """The Flax module, if that is known before the fit."""
        return getattr(self.forecaster, "model", None)

    def task(self, runtime: Runtime) -> Task:
        setup, held_out = self.setup, self.panel.history - self.ends[0]
        return Task(setup.horizon, setup.season, setup.seed, setup.schema.inputs, held_out, runtime)


@dataclass(frozen=True)
class Draft:
    """A plan as far as the request and the data decide it.

    Attributes:
        request: With its horizon settled, and its lookback if the user gave one anywhere.
        setup: Its lookback is the user's, or else a usual one. It has no calendar or recipe yet.
        series: Gives the data's name and, for a benchmark, its protocol.
        whole: The series before they were split. Read only their stamps.
        closed: The rules by which inputs shut a series.
    """

    request: Request
    needs: Needs
    setup: Setup
    splits: Splits
    series: Series
    whole: Panel
    closed: tuple[tuple[int, int], ...]
    kinds: Mapping[str, "Kind"]

    def plan(self, forecaster: Any, *notes: str, most_held_out: float = np.inf) -> Plan:
        """Finish it with a forecaster, which holds the final `setup`."""
        panel, ends = self.splits.panel, self.splits.ends
        return Plan(forecaster, panel, ends, self.whole, notes, most_held_out)


@dataclass(frozen=True)
class Saved:
    """What `BasePredictor.stored` gave, as a run holds it. Nothing is imported to open it.

    Attributes:
        given: What the user passed to `load`: nothing, one model, or several.
        member: Its name in an ensemble, if it is part of one.
    """

    description: dict[str, Any]
    arrays: dict[str, Any]
    setup: Setup
    given: Any
    kinds: Mapping[str, "Kind"]
    member: str | None = None

    def opened(self, **changes: Any) -> BasePredictor:
        """The predictor or, with changes, a part of it."""
        saved = replace(self, **changes)
        if (kind := saved.description["kind"]) not in self.kinds:
            raise TsjaxError(f"This run holds a {kind!r}. Upgrade tsjax to open it.")
        return self.kinds[kind].load(saved)


def untrained(request: Request, name: str) -> Needs:
    """The needs of a forecaster that tsjax does not train: each series as it is."""
    if request.preset != "fast" or request.optimizer is not None:
        raise TsjaxError(f"tsjax does not train {name}: leave out the preset and the optimiser.")
    return Needs(name, checked_settings(request.settings, SIZES, name), raw=True)


class Kind(NamedTuple):
    """A row of `registry.KINDS`.

    Attributes:
        plan: Makes the forecaster, once the data has been split as it needs.
        load: Opens its predictor.
        accepts: Whether a user's `model` is of this kind. By default, if it is the row's name.
        needs: Checks the request's settings, and says how the data is to be split. By default as
            for `untrained`.
        takes: Which of the arguments in `registry.OPTIONAL` it takes.
    """

    plan: Callable[[Draft], Plan]
    load: Callable[[Saved], BasePredictor]
    accepts: Callable[[Any], bool] | None = None
    needs: Callable[[Request], Needs] | None = None
    takes: tuple[str, ...] = ()


def kind_of(model: Any, kinds: Mapping[str, Kind]) -> str:
    """The name of the kind that accepts a model. `network` takes the rest, or refuses it."""
    asked = model.lower() if isinstance(model, str) else None
    names = (
        n for n, kind in kinds.items() if (kind.accepts(model) if kind.accepts else n == asked)
    )
    return next(names, "network")


def named(models: Any) -> list[tuple[str | None, Any]]:
    """One model, several, or a mapping of names to them, each with its name if it has one."""
    if isinstance(models, Mapping):
        return [(str(name), model) for name, model in models.items()]
    several = isinstance(models, Iterable) and not isinstance(models, str)
    return [(None, model) for model in (models if several else [models]) if model is not None]
