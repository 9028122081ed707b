"""`tune`: fit with many settings, keep the best on validation, and score that one on test."""

import contextlib
import math
import os
import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from tsjax.data.series import Series
from tsjax.data.text import printable
from tsjax.errors import TsjaxError, cause_of
from tsjax.files import write_atomically
from tsjax.forecasters.settings import converted
from tsjax.models.sizes import Settings
from tsjax.pipeline.fitted import Fitted
from tsjax.reporting.metrics import measure, read_metrics, scores_on_test, write_metrics
from tsjax.reporting.pictures.trials import trials_picture
from tsjax.runs.lock import local_folder
from tsjax.training.devices import by_leader, is_leader
from tsjax.training.progress import watched_by
from tsjax.tuning.problem import Problem
from tsjax.tuning.trials import FAILED, FINISHED, PICTURE, STOPPED, Record, Trial, recording

_GRACE = 0.3  # The share of its steps that a trial takes before it can be stopped as poor.
_OUT_OF_TIME = "the budget ran out"


class Tuned(NamedTuple):
    """What `tune` returns.

    Attributes:
        fitted: The model of the trial with the lowest product of validation MSE and MAE.
        settings: What to give `fit` as `settings`, with the same other arguments, to repeat it.
        trials: A row for each trial, with its state, errors, seconds and settings.
        scores: The scores of `fitted` on the test rows, as `evaluate` gives them.
    """

    fitted: Fitted
    settings: Settings
    trials: pd.DataFrame
    scores: dict[str, Any]


def tune(
    model: Any,
    series: Series,
    *,
    budget: float = 5.0,
    trials: int | None = None,
    space: Mapping[str, Any] | None = None,
    parallel: str = "auto",
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = True,
    **options: Any,
) -> Tuned:
    """Search the lookback and a model's settings on the validation rows. Needs the extra `tune`.

    The first trial is what `fit` would train, and always runs to its end. The test rows are scored
    once, for the best trial alone.

    Args:
        model: A name, or a Flax module's class. Of a module that is already built, only the
            lookback and the training settings are searched.
        series: From `read` or `load_dataset`.
        budget: Minutes for the trials, those before a `resume` included.
        trials: The most trials to run. By default, as many as the budget allows.
        space: Additions and changes to the model's own space. For each setting: a list of values,
            a range `(low, high)`, or a function from a trial's other settings to its value.
        parallel: As for `fit`.
        out: A new folder, which becomes the best run and holds a table and a picture of the trials.
        resume: Go on with the search in `out`, if there is one.
        progress: Report each trial on standard error.
        options: Other arguments of `fit`, such as `horizon`. A `lookback`, and whatever is in
            `settings`, stays as given.
    """
    minutes = converted("budget", budget, float)
    most = math.inf if trials is None else converted("trials", trials, int)
    if minutes <= 0 or most < 1:
        raise TsjaxError("A search needs a budget above 0 minutes, and at least 1 trial.")
    if resume and out is None:
        raise TsjaxError("There is nothing to resume without a folder. Give `out` as well.")
    place = None if out is None else local_folder(out)
    problem = Problem.of(model, series, options, parallel)
    asked = problem.checked(space or {})

    with recording(place, problem.plan, problem.usual, resume) as record, _optuna_silenced():
        search = _Search(problem, record, 60 * minutes, progress and is_leader())
        fitted = search.run(asked, most)
        metrics = read_metrics(place) if place and record.ended else None
        metrics = metrics or measure(fitted, series, parallel)
        table = record.table()
        if not record.ended:
            record.promote_best()
            record.in_folder(lambda place: _write_results(place, metrics, table))
            record.ended = True
            record.write()
        record.drop_other_runs()
    return Tuned(
        fitted, problem.own | record.trials[record.best].settings, table, scores_on_test(metrics)
    )


class _Stop(BaseException):
    """Ends a trial from within its training. No handler of errors takes it for one."""


class _Search:
    """Runs trials into a record, and holds the best model."""

    def __init__(self, problem: Problem, record: Record, seconds: float, shown: bool) -> None:
        self.problem, self.record, self.shown = problem, record, shown
        self.deadline = _now() + seconds - record.seconds

    def run(self, asked: dict[str, Any], most: float) -> Fitted:
        from tsjax.tuning.space import next_trial

        problem, record = self.problem, self.record
        if record.trials:
            self.say(f"resuming after trial {len(record.trials) - 1}")
            self.best = record.load_best(problem.module(record.trials[record.best].settings))
        else:
            self.say("trial 0: the default settings")
            self.attempt({}, None)
        space = problem.space(self.best) | asked
        while not record.ended and len(record.trials) < most and self.has_time():
            best, seed = record.trials[record.best], self.best.setup.seed
            proposed = next_trial(space, problem.usual, record.trials, best, seed)
            if proposed is None:
                self.say("every setting in the space has been tried")
                break
            before = problem.usual | best.settings
            changes = [f"{k}={v}" for k, v in proposed[0].items() if v != before.get(k)]
            self.say(f"trial {len(record.trials)}: trial {record.best} with {' '.join(changes)}")
            self.attempt(*proposed)
        return self.best

    def has_time(self) -> bool:
        """Whether a trial as quick as the quickest that finished would end within the budget."""
        quickest = min(trial.seconds for trial in self.record.trials if trial.state == FINISHED)
        return _now() + quickest < self.deadline

    def attempt(self, settings: Settings, judge: Any) -> None:
        """Run one trial. `judge` is Optuna's trial, or None for the first, which must succeed."""
        record, trial, started = self.record, Trial(settings), _now()
        record.trials.append(trial)
        record.write()
        try:
            fitted = self.outcome(trial, judge)
            if fitted is not None and record.trials[record.best] is trial:
                record.keep(fitted)
                self.best = fitted
        except BaseException:  # Such as Ctrl-C: the trial is not at fault, and will be repeated.
            record.trials.pop()
            with contextlib.suppress(TsjaxError):
                record.write() if record.trials else record.clear()
            raise
        trial.seconds = _now() - started
        record.write()
        record.drop_other_runs()
        result, left = trial.note, round(max(self.deadline - _now(), 0))
        if fitted:
            result = f"validation MSE {trial.validation_mse:.4f}, MAE {trial.validation_mae:.4f}"
        self.say(
            f"  {trial.state} in {trial.seconds:.0f} s: {result}. Best: trial {record.best}. "
            f"{left // 60}:{left % 60:02} left"
        )

    def outcome(self, trial: Trial, judge: Any) -> Fitted | None:
        """Fill in how a trial ends, and return its model if it finishes."""

        def watch(done: float, error: float | None) -> None:
            trial.curve += [] if error is None else [error]
            if judge is None or done == 1:
                return
            if _now() > self.deadline:
                raise _Stop(_OUT_OF_TIME)
            if error is not None:
                judge.report(error, len(trial.curve) - 1)
                if done >= _GRACE and judge.should_prune():
                    raise _Stop("it lagged behind the median of the finished trials")

        try:
            with watched_by(watch):
                fitted, scores = self.problem.fit(trial.settings)
            if not math.isfinite(scores["mse"]):
                raise TsjaxError("The validation error is not finite. Lower the learning_rate.")
            if judge is not None and scores["windows"] != self.record.trials[0].windows:
                raise TsjaxError("Its validation windows are not those of the first trial.")
        except _Stop as stop:
            trial.state, trial.note = STOPPED, str(stop)
            return None
        except Exception as error:  # A user's module may raise anything.
            if judge is None:
                raise
            trial.state, trial.note = FAILED, printable(cause_of(error).partition(". ")[0])
            return None
        trial.state, trial.windows = FINISHED, scores["windows"]
        trial.validation_mse, trial.validation_mae = scores["mse"], scores["mae"]
        return fitted

    def say(self, text: str) -> None:
        if self.shown:
            print(printable(text), file=sys.stderr, flush=True)


def _write_results(place: Path, metrics: dict[str, Any], table: pd.DataFrame) -> None:
    write_metrics(place, metrics)
    write_atomically(place / PICTURE, trials_picture(table).png())


def _now() -> float:
    """The first host's clock, so that all hosts decide alike."""
    return float(by_leader(lambda: str(time.monotonic())))


@contextlib.contextmanager
def _optuna_silenced() -> Iterator[None]:
    from optuna import logging

    usual = logging.get_verbosity()
    logging.set_verbosity(logging.ERROR)
    try:
        yield
    finally:
        logging.set_verbosity(usual)
