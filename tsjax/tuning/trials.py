"""The record of a search: its trials, and the folder that keeps them and the best run."""

import contextlib
import dataclasses
import json
import math
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from tsjax.errors import TsjaxError
from tsjax.files import write_atomically
from tsjax.models.sizes import Settings
from tsjax.pipeline.fitted import Fitted
from tsjax.reporting.pictures.trials import ERRORS
from tsjax.runs import config, folder
from tsjax.runs.lock import LOCK, MARKERS, locked
from tsjax.training.devices import by_leader

SEARCH, TABLE, PICTURE = MARKERS["search"], "trials.csv", "trials.png"
RUNNING, FINISHED, STOPPED, FAILED = "running", "finished", "stopped", "failed"
_KILLED = "the search was killed during this trial"


@dataclass
class Trial:
    """One fit.

    Attributes:
        settings: Its changes to the usual settings.
        validation_mse: Over every validation window, if it finished, as is `validation_mae`.
        curve: The error at each validation during its training, which reads a sample of them.
        note: Why it did not finish.
    """

    settings: Settings
    state: str = RUNNING
    validation_mse: float | None = None
    validation_mae: float | None = None
    windows: int = 0
    curve: list[float] = field(default_factory=list)
    seconds: float = 0.0
    note: str = ""

    @property
    def error(self) -> float | None:
        """What the search lowers. A few extreme values can decide the MSE alone."""
        if self.validation_mse is None or self.validation_mae is None:
            return None
        return math.sqrt(self.validation_mse * self.validation_mae)

    @property
    def sample_mse(self) -> float | None:
        return min(self.curve, default=None)


@dataclass
class Record:
    """The trials so far. With a folder, every change is written there at once.

    Attributes:
        plan: What the first trial trains, and on which data, as a run's config says it.
        ended: Whether the best run has been scored on the test rows, after which none is added.
        usual: The first trial's settings, which the table shows where a trial keeps them.
    """

    place: Path | None
    plan: config.Config
    trials: list[Trial] = field(default_factory=list)
    ended: bool = False
    usual: Settings = field(default_factory=dict)

    @property
    def best(self) -> int:
        """The number of the trial with the lowest error, and the earliest of equals."""
        errors = ((t.error, n) for n, t in enumerate(self.trials) if t.state == FINISHED)
        return min(errors)[1]

    @property
    def seconds(self) -> float:
        return sum(trial.seconds for trial in self.trials)

    def table(self) -> pd.DataFrame:
        names = dict.fromkeys(name for trial in self.trials for name in trial.settings)
        rows = [
            {"trial": number, "state": trial.state}
            | {name: getattr(trial, name) for name in ERRORS}
            | {"seconds": round(trial.seconds, 1)}
            | {name: (self.usual | trial.settings).get(name) for name in names}
            | {"note": trial.note}
            for number, trial in enumerate(self.trials)
        ]
        return pd.DataFrame(rows).astype(dict.fromkeys(ERRORS, float))

    def write(self) -> None:
        def both(place: Path) -> None:
            trials = [dataclasses.asdict(trial) for trial in self.trials]
            content = {"plan": self.plan, "trials": trials, "ended": self.ended}
            write_atomically(place / SEARCH, json.dumps(content, indent=2) + "\n")
            write_atomically(place / TABLE, self.table().to_csv(index=False))

        self.in_folder(both)

    def clear(self) -> None:
        """Take back what `write` wrote, when not even the first trial has finished."""

        def remove(place: Path) -> None:
            shutil.rmtree(place / "trial-0", ignore_errors=True)
            for name in (TABLE, SEARCH):
                (place / name).unlink(missing_ok=True)

        self.in_folder(remove)

    def keep(self, fitted: Fitted) -> None:
        """Save the running trial's model, beside the best that the record names so far."""
        if self.place is not None:
            run = self.place / f"trial-{len(self.trials) - 1}"
            self.in_folder(lambda _: shutil.rmtree(run, ignore_errors=True))
            folder.save(fitted, run)

    def load_best(self, model: Any) -> Fitted:
        assert self.place is not None
        run = self.place if self.ended else self.place / f"trial-{self.best}"
        return folder.load(run, model=model)

    def promote_best(self) -> None:
        """Make the folder itself the best trial's run. It is copied, so a kill loses nothing."""

        def copy(place: Path) -> None:
            best, lock = place / f"trial-{self.best}", shutil.ignore_patterns(LOCK)
            shutil.copytree(best, place, ignore=lock, dirs_exist_ok=True)

        self.in_folder(copy)

    def drop_other_runs(self) -> None:
        def drop(place: Path) -> None:
            for run in place.glob("trial-*"):
                if run.name[6:].isdigit() and (self.ended or run.name != f"trial-{self.best}"):
                    shutil.rmtree(run, ignore_errors=True)

        self.in_folder(drop)

    def in_folder(self, action: Callable[[Path], None]) -> None:
        """Do something to the folder, if there is one, in one process of several."""
        if (place := self.place) is not None:
            by_leader(lambda: action(place))


@contextlib.contextmanager
def recording(
    place: Path | None, plan: config.Config, usual: Settings, resume: bool
) -> Iterator[Record]:
    """Lock a folder that is new, empty or, with `resume`, holds a search of the same plan."""
    new = Record(place, plan, usual=usual)
    if place is None:
        yield new
        return

    def changes() -> list[str]:
        return config.differences(_stored(place).plan, new.plan)

    with locked(place, "search", resume, changes) as resumed:
        record = dataclasses.replace(_stored(place), usual=usual) if resumed else new
        record.in_folder(lambda _: None)  # Every host has read it before the first writes.
        yield record


def _stored(place: Path) -> Record:
    """The record that a folder holds, made ready to go on with."""
    try:
        stored = json.loads((place / SEARCH).read_text(encoding="utf-8"))
        trials = [Trial(**trial) for trial in stored["trials"]]
        for trial in trials:  # JSON has no tuples.
            lists = {k: tuple(v) for k, v in trial.settings.items() if isinstance(v, list)}
            trial.settings |= lists
        plan, ended = dict(stored["plan"]), stored["ended"]
    except (ValueError, LookupError, TypeError, AttributeError):
        raise TsjaxError(f"{place / SEARCH} is damaged. Search again in a new folder.") from None
    if trials and trials[-1].state == RUNNING:  # It may be what ran out of memory.
        trials[-1].state, trials[-1].note = FAILED, _KILLED
    began = bool(trials) and trials[0].state == FINISHED
    return Record(place, plan, trials if began else [], ended)
