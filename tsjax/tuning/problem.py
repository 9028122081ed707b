"""What the trials of a search share: the request, its usual settings, and the space around them."""

import dataclasses
import importlib.util
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tsjax.data.series import Series
from tsjax.errors import TsjaxError
from tsjax.evaluation.scores import evaluate
from tsjax.forecasters.custom import name_of
from tsjax.forecasters.kind import kind_of
from tsjax.forecasters.neural.choice import Choice
from tsjax.forecasters.registry import KINDS, taken_by
from tsjax.forecasters.request import Request
from tsjax.forecasters.settings import check_sizes, recipe_from
from tsjax.models.registry import model_fields
from tsjax.models.sizes import Settings
from tsjax.models.spec import spec_of
from tsjax.models.wrappers.base import nested
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.plan import plan
from tsjax.runs import config
from tsjax.runs.fit import fit


@dataclass(frozen=True)
class Problem:
    """What all trials share.

    Attributes:
        own: The user's settings, and `usual` all those of the first trial.
        plan: The first trial's model, recipe and data, by which a search is known again.
    """

    request: Request
    series: Series
    options: dict[str, Any]
    parallel: str
    own: Settings
    usual: Settings
    plan: config.Config

    @classmethod
    def of(cls, model: Any, series: Series, options: dict[str, Any], parallel: str) -> "Problem":
        _check_searchable(model, options)
        request = Request(model, **options)
        choice, planned = Choice.of(request), plan(request, series)
        setup = planned.setup
        core = next(module for module in nested(planned.model) if isinstance(module, choice.kind))
        usual = {field.name: getattr(core, field.name) for field in model_fields(core)}
        usual |= dataclasses.asdict(setup.recipe)
        usual |= {"lookback": setup.lookback, "calendar": setup.calendar}
        identity = config.planned(planned.model, setup)
        return cls(request, series, options, parallel, choice.own, usual, identity)

    @property
    def fixed(self) -> set[str]:
        return {"horizon", *self.own, *["lookback"] * (self.request.lookback is not None)}

    def checked(self, space: Mapping[str, Any]) -> dict[str, Any]:
        """The user's space, unless it names what is fixed or what the model lacks."""
        from tsjax.tuning.space import dimensions

        asked = dimensions(space, self._converted)
        if both := sorted(self.fixed & set(asked)):
            raise TsjaxError(
                f"{both[0]} is fixed, so it cannot be searched. Leave out one of them."
            )
        return asked

    def space(self, fitted: Fitted) -> dict[str, Any]:
        """The model's own space, given any trial's model."""
        from tsjax.tuning.space import dimensions, general_space

        choice, rows = Choice.of(self.request), fitted.setup.split.train
        space = general_space(self.usual, rows, bool(fitted.variables.get("params")))
        if self.request.optimizer is not None:
            space.pop("learning_rate", None)
        if choice.given is None and (declared := spec_of(choice.kind).search_space):
            space |= declared(self.usual)
        if fitted.setup.features:  # With inputs, `fit` never augments.
            space.pop("augment", None)
        free = {name: values for name, values in space.items() if name not in self.fixed}
        return dimensions(free, self._converted)

    def fit(self, settings: Settings) -> tuple[Fitted, dict[str, Any]]:
        """A trial's model and its validation scores."""
        options: dict[str, Any] = {**self.options, "parallel": self.parallel}
        options["settings"] = self.own | settings
        fitted = fit(self.request.model, self.series, progress=False, **options)
        scores = evaluate(
            fitted, self.series, part="validation", baselines=False, parallel=self.parallel
        )
        return fitted, scores

    def module(self, settings: Settings) -> Any:
        """A trial's module, with which a run of the user's own class can be opened."""
        request = dataclasses.replace(self.request, settings=self.own | settings)
        return plan(request, self.series).model

    def _converted(self, name: str, value: Any) -> Any:
        setting = Choice.of(dataclasses.replace(self.request, settings={name: value})).own
        recipe = dataclasses.asdict(recipe_from(setting))
        check_sizes({key: size for key, size in setting.items() if key not in recipe})
        return setting.popitem()[1]


def _check_searchable(model: Any, options: Mapping[str, Any]) -> None:
    if importlib.util.find_spec("optuna") is None:
        raise TsjaxError(
            "A search needs Optuna. Install tsjax with its extra `tune`, or: pip install optuna"
        )
    name = model if isinstance(model, str) else name_of(model)
    if "budget" in taken_by(model):
        raise TsjaxError(f"{name} does its own search. Train it with a budget, or tune one model.")
    if kind_of(model, KINDS) != "network":
        raise TsjaxError(
            f"tsjax does not train {name}, so it has no settings to search. Compare its variants "
            "in a backtest, or tune a Flax module."
        )
    if options.get("init") is not None:
        raise TsjaxError("A search starts each trial afresh. Leave out init, or give it to fit.")
    if options.get("refit"):
        raise TsjaxError(
            "A search needs held-out rows, so it cannot refit. Afterwards, call fit with "
            "settings=tuned.settings and refit=True."
        )
    if unknown := sorted(set(options) - {field.name for field in dataclasses.fields(Request)}):
        raise TypeError(f"tune() got an unexpected keyword argument {unknown[0]!r}")
