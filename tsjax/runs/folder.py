"""Run folders: claiming one, finishing it, and opening it again."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pandas as pd
from flax import linen as nn

from tsjax.errors import TsjaxError
from tsjax.files import PARTIAL, unwritable, write_atomically
from tsjax.forecasters.calibrated import Calibrated
from tsjax.pipeline.fitted import Fitted, fields_of
from tsjax.probabilistic.held_out import HeldOut
from tsjax.runs import config as run_config
from tsjax.runs import migrations as legacy
from tsjax.runs.config import CONFIG, Config
from tsjax.runs.predictors import opened
from tsjax.training.checkpoints import Snapshots, read_tree, write_tree
from tsjax.training.devices import by_leader
from tsjax.training.loop import HISTORY

_LOCK = ".lock"
_CHECKPOINTS = "checkpoints"
_BEST = "best"


def save(fitted: Fitted, path: str | os.PathLike[str]) -> None:
    """Write a fitted model to a new or empty folder. An existing run is never overwritten.

    Args:
        fitted: From `fit` or `load`.
        path: The folder.
    """
    with claim(path, run_config.planned(fitted.model, fitted.setup), resume=False) as run:
        run.finish(fitted)


def load(path: str | os.PathLike[str], *, model: Any = None) -> Fitted:
    """Open a run folder, on any number of devices. Nothing in it is executed.

    Args:
        path: The folder that `save`, `fit(out=)` or `tsjax train` wrote.
        model: For a run of your own module, function or `Forecaster`, that one: a run folder holds
            no code. For `auto`, the `candidates` that it was given.
    """
    folder = Path(path).expanduser()
    config = run_config.read_config(folder)
    result = config["result"]
    if result is None:
        raise TsjaxError(
            f"The run in {folder} has not finished. Repeat its command with --resume "
            "(resume=True in Python)."
        )
    arrays = read_tree(folder / _CHECKPOINTS / _BEST, config["checksum"])
    setup, record = legacy.setup_of(config), None
    network = {"kind": "network", "model": result["model"], "lookback": setup.lookback}
    predictor = opened(
        result.get("predictor") or network, arrays.get("variables", {}), setup, model
    )
    if "record" in arrays:
        record = HeldOut(tuple(result["record_names"] or setup.columns), **arrays["record"])
    calibration = legacy.calibration_of(config, arrays["calibration"])
    return Fitted(
        **fields_of(Calibrated(predictor, calibration, record)),
        history=arrays.get("history", np.empty((0, len(HISTORY)))),
        learned_until=result["learned_until"],
        leaderboard=tuple(result["leaderboard"]),
        notes=tuple(result["notes"]),
        held_out=result["held_out"],
        input_worth=result.get("input_worth"),
        memory=arrays.get("memory", {}),
    )


@dataclass(frozen=True)
class Run:
    """A folder that this process may write. `result` is None until the run has finished."""

    folder: Path
    plan: Config
    stored: Config

    @property
    def result(self) -> Config | None:
        return self.stored["result"]

    @property
    def snapshots(self) -> Snapshots:
        return Snapshots(
            self.folder / _CHECKPOINTS, run_config.checksum(run_config.plan_in(self.stored))
        )

    def finish(self, fitted: Fitted, diverged: bool = False) -> None:
        """The config is rewritten last, so a run that says it has finished is whole."""
        config = run_config.complete(self.plan, run_config.result_of(fitted, diverged))
        arrays = {
            "variables": fitted.predictor.predictor.stored()[1],
            "calibration": fitted.calibration._asdict(),
            "history": fitted.history,
            "memory": fitted.memory,
        }
        if fitted.record is not None:
            arrays["record"] = fitted.record.stored()

        def clear_unfinished() -> None:
            for path in (self.folder / _CHECKPOINTS).glob(f"{_BEST}*"):
                shutil.rmtree(path)

        def conclude() -> None:
            history = pd.DataFrame(fitted.history, columns=HISTORY).astype({"step": int})
            write_atomically(self.folder / "history.csv", history.to_csv(index=False))
            run_config.write_config(self.folder, config)

        by_leader(clear_unfinished)
        write_tree(self.folder / _CHECKPOINTS / _BEST, arrays, config["checksum"])
        by_leader(conclude)


@contextlib.contextmanager
def claim(
    path: str | os.PathLike[str], plan: Config, resume: bool, model: nn.Module | None = None
) -> Iterator[Run]:
    """Lock a folder that is new, empty or, with `resume`, holds a run of the same plan."""
    if "://" in str(path):
        raise TsjaxError(f"{path} is not a local folder. Mount the bucket, and give its path.")
    folder = Path(path).expanduser()
    with contextlib.ExitStack() as held:

        def prepare() -> None:
            try:
                # First, to leave no lock in a foreign folder.
                _check_contents(folder, plan, resume, model)
                folder.mkdir(parents=True, exist_ok=True)
                # Some network drives have no locks.
                with contextlib.suppress(NotImplementedError):
                    held.enter_context(filelock.FileLock(folder / _LOCK, timeout=0))
                if not _check_contents(folder, plan, resume, model):
                    run_config.write_config(folder, run_config.complete(plan, None))
            except filelock.Timeout:
                raise TsjaxError(
                    f"Another run is writing to {folder}. Wait for it, or choose another folder."
                ) from None
            except OSError as error:
                raise unwritable(folder, error) from error

        by_leader(prepare)
        yield Run(folder, plan, run_config.read_config(folder))


def _check_contents(folder: Path, plan: Config, resume: bool, model: nn.Module | None) -> bool:
    """Whether the folder holds a run to go on with. Anything else in it is refused."""
    if folder.exists() and not folder.is_dir():
        raise TsjaxError(f"{folder} is a file. Choose a new folder.")
    names = [path.name for path in folder.iterdir()] if folder.exists() else []
    if all(name == _LOCK or name.endswith(PARTIAL) for name in names):
        return False
    if CONFIG not in names:
        raise TsjaxError(f"{folder} holds files that are not a tsjax run. Choose a new folder.")
    if not resume:
        raise TsjaxError(
            f"{folder} already holds a run. Choose a new folder, or go on with that run with "
            "--resume (resume=True in Python)."
        )
    if changed := legacy.changes(run_config.read_config(folder), plan, model):
        raise TsjaxError(
            f"The run in {folder} cannot be resumed with other settings or data: "
            f"{'; '.join(changed[:4])}. Repeat the first command, or choose a new folder."
        )
    return True
