"""Which settings a search tries, and which it tries next."""

import itertools
import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import optuna
from optuna import distributions

from tsjax.errors import TsjaxError
from tsjax.models.sizes import Settings
from tsjax.tuning.trials import FINISHED, Trial

_LOOKBACKS = (6, 12, 24, 48, 96, 192, 336, 512, 720, 1024, 1440, 2880)
# The first trials multiply these, since the default recipes are made to be quick.
_OPENINGS = (("lookback", 2), ("lookback", 4), ("steps", 2))
_RANDOM_TRIALS, _GUIDED_ATTEMPTS = 4, 5
_ATTEMPTS = 200  # After so many draws that were all tried, the space counts as exhausted.
_MOST_CHOICES = 1000

# Turns a setting's name and value into the value in that setting's type, or refuses it.
Convert = Callable[[str, Any], Any]


@dataclass(frozen=True)
class Choices:
    """A few values. Optuna sees their places, and takes those of numbers as ordered."""

    values: tuple[Any, ...]

    @property
    def distribution(self) -> distributions.BaseDistribution:
        if all(type(value) in (int, float) for value in self.values):
            return distributions.IntDistribution(0, len(self.values) - 1)
        return distributions.CategoricalDistribution(range(len(self.values)))

    def value(self, drawn: Any) -> Any:
        return self.values[drawn]

    def drawn(self, value: Any) -> Any:
        return self.values.index(value) if value in self.values else None


@dataclass(frozen=True)
class Range:
    """Any number between two, on a logarithmic scale if they are a factor of ten apart."""

    low: Any
    high: Any

    @property
    def distribution(self) -> distributions.BaseDistribution:
        log = 0 < 10 * self.low <= self.high * (1 + 1e-9)
        whole = type(self.low) is int
        kind = distributions.IntDistribution if whole else distributions.FloatDistribution
        return kind(self.low, self.high, log=log)

    def value(self, drawn: Any) -> Any:
        if type(drawn) is int:
            return drawn
        return min(max(float(f"{drawn:.2g}"), self.low), self.high)  # Short enough to type.

    def drawn(self, value: Any) -> Any:
        return value if value is not None and self.low <= value <= self.high else None


def general_space(usual: Settings, rows: int, by_gradient: bool) -> Settings:
    """The lookback and the recipe, around their usual values, for so many training rows."""
    lookback, steps, rate = usual["lookback"], usual["steps"], usual["learning_rate"]
    near = [
        rows_back
        for rows_back in _LOOKBACKS
        if lookback / 2 <= rows_back <= min(8 * lookback, rows / 3)
    ]
    space: Settings = {"lookback": [lookback, *near]}
    if by_gradient:
        if steps and not usual["epochs"]:
            space["steps"] = [math.ceil(steps / 2), steps, 2 * steps]
        space["learning_rate"] = (rate / 4, rate * 2.5)
        if usual["loss"] != "pinball":
            space["loss"] = ["mse", "mae", "huber"]
    return space


def dimensions(space: Mapping[str, Any], convert: Convert) -> dict[str, Any]:
    """Each entry of a space as `Choices`, a `Range`, or the function that it was."""
    return {
        name.replace("-", "_"): given if callable(given) else _dimension(name, given, convert)
        for name, given in space.items()
    }


def _dimension(name: str, given: Any, convert: Convert) -> Choices | Range:
    if isinstance(given, str):
        given = tuple(given.split("..")) if ".." in given else given.split(",")
    if isinstance(given, tuple):
        ends = [convert(name, end) for end in given]
        if len(ends) != 2 or any(type(e) not in (int, float) for e in ends) or ends[0] >= ends[1]:
            raise TsjaxError(
                f"A range of {name} needs a lower number and then a higher, not {given!r:.60}. "
                "For a few values, give a list, or on the command line put commas between them."
            )
        return Range(*ends)
    given = given if hasattr(given, "__len__") else [given]
    if not 0 < len(given) <= _MOST_CHOICES:
        raise TsjaxError(f"Give {name} from 1 to {_MOST_CHOICES:,} values to try, or a range.")
    values = list(dict.fromkeys(convert(name, value) for value in given))
    numbers = all(type(value) in (int, float) for value in values)
    return Choices(tuple(sorted(values) if numbers else values))


def next_trial(
    space: Mapping[str, Any], usual: Settings, trials: Sequence[Trial], best: Trial, seed: int
) -> tuple[Settings, optuna.Trial] | None:
    """Settings that were not tried yet, and Optuna's trial for them. None if there are none.

    The study is made anew from the trials, so a search that is resumed needs nothing else.
    """
    drawn = {name: values for name, values in space.items() if not callable(values)}
    seed = (seed + len(trials)) % 2**32
    study, tried = _study(drawn, usual, trials, seed), [usual | trial.settings for trial in trials]
    starts = _starts(drawn, usual, usual | best.settings, len(trials), seed)
    for attempt, kept in enumerate(starts):
        if attempt == _GUIDED_ATTEMPTS:
            study.sampler = optuna.samplers.RandomSampler(seed)
        study.enqueue_trial(kept)
        asked = study.ask({name: values.distribution for name, values in drawn.items()})
        settings = {name: drawn[name].value(value) for name, value in asked.params.items()}
        for name, derive in space.items():
            if callable(derive):
                settings[name] = derive(usual | settings)
        if settings.get("lookback") == usual["lookback"]:  # Left open, it may pass the rows.
            del settings["lookback"]
        if usual | settings not in tried:
            return settings, asked
    return None


def _starts(
    drawn: Mapping[str, Any], usual: Settings, best: Settings, number: int, seed: int
) -> Iterator[dict[str, Any]]:
    """What trial `number` keeps of the best one, for each attempt at new settings.

    A budget allows few trials, and most settings that are drawn all at once are poor. So after the
    openings one setting changes at a time, and one more with each round.
    """
    params = _params(drawn, best)
    openings = [opening for opening in _OPENINGS if isinstance(drawn.get(opening[0]), Choices)]
    if number <= len(openings):
        name, factor = openings[number - 1]
        nearest = min(drawn[name].values, key=lambda value: abs(value - factor * usual[name]))
        yield params | {name: drawn[name].drawn(nearest)}
    names = sorted(drawn, key=lambda name: name in dict(openings))
    rounds, turn = divmod(max(number - 1 - len(openings), 0), max(len(names), 1))
    generator = random.Random(seed)
    for attempt in range(_ATTEMPTS if names else 1):
        more = min(rounds + attempt // (2 * _GUIDED_ATTEMPTS), len(names))
        free = {*names[turn : turn + 1], *generator.sample(names, more)}
        yield {name: value for name, value in params.items() if name not in free}


def _study(
    drawn: Mapping[str, Any], usual: Settings, trials: Sequence[Trial], seed: int
) -> optuna.Study:
    study = optuna.create_study(
        sampler=optuna.samplers.TPESampler(n_startup_trials=_RANDOM_TRIALS, seed=seed),
        pruner=optuna.pruners.MedianPruner(n_startup_trials=2),
    )
    states = optuna.trial.TrialState
    for trial in trials:
        params = _params(drawn, usual | trial.settings)
        study.add_trial(
            optuna.trial.create_trial(
                # Optuna ignores a failed trial, and steers away from a pruned one.
                state=states.COMPLETE if trial.state == FINISHED else states.PRUNED,
                value=trial.error,
                params=params,
                distributions={name: drawn[name].distribution for name in params},
                intermediate_values=dict(enumerate(itertools.accumulate(trial.curve, min))),
            )
        )
    return study


def _params(drawn: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    """Those settings that lie in the space, as Optuna would have drawn them."""
    params = {name: values.drawn(settings.get(name)) for name, values in drawn.items()}
    return {name: value for name, value in params.items() if value is not None}
