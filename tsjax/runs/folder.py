"""Run folders: claiming one, finishing it, and opening it again."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from flax import linen as nn

from tsjax.errors import TsjaxError
from tsjax.files import write_atomically
from tsjax.forecasters.calibrated import Calibrated
from tsjax.forecasters.kind import Saved
from tsjax.forecasters.registry import KINDS
from tsjax.pipeline.fitted import Fitted, fields_of
from tsjax.pipeline.options import Options
from tsjax.probabilistic.calibration import Calibration
from tsjax.probabilistic.held_out import HeldOut
from tsjax.runs import config as run_config
from tsjax.runs.config import Config
from tsjax.runs.lock import local_folder, locked
from tsjax.runs.migrations import migrated, migrated_arrays
from tsjax.runs.resume import changes
from tsjax.training.checkpoints import GO_ON, Snapshots, read_tree, write_tree
from tsjax.training.devices import by_leader
from tsjax.training.loop import HISTORY

_CHECKPOINTS = "checkpoints"
_BEST = "best"
_HISTORY = "history.csv"


def save(fitted: Fitted, path: str | os.PathLike[str]) -> None:
    """Write a fitted model to a new or empty folder. An existing run is never overwritten.

    Args:
        fitted: From `fit` or `load`.
        path: The folder.
    """
    with claim(path, run_config.planned(fitted.model, fitted.setup), resume=None) as run:
        try:
            run.finish(fitted, advice="save again")
        except BaseException:  # Nothing could resume it, and it would bar another try.
            by_leader(run.discard)
            raise


def load(path: str | os.PathLike[str], *, model: Any = None) -> Fitted:
    """Open a run folder, on any number of devices. Nothing in it is executed.

    Args:
        path: The folder that `save`, `fit(out=)` or `tsjax train` wrote.
        model: For a run of your own module, function or `Forecaster`, that one: a run folder holds
            no code. For `auto`, the `candidates` that it was given.
    """
    folder = Path(path).expanduser()
    config = migrated(run_config.read_config(folder))
    result = config["result"]
    if result is None:
        raise TsjaxError(
            f"The run in {folder} has not finished. Repeat its command with --resume "
            "(resume=True in Python)."
        )
    arrays = migrated_arrays(config, read_tree(folder / _CHECKPOINTS / _BEST, config["checksum"]))
    setup, record = run_config.setup_of(config), None
    network = {"kind": "network", "model": result["model"], "lookback": setup.lookback}
    description, variables = result.get("predictor") or network, arrays.get("variables", {})
    predictor = Saved(description, variables, setup, model, KINDS).opened()
    if "record" in arrays:
        record = HeldOut(tuple(result["record_names"] or setup.columns), **arrays["record"])
    calibration = Calibration(**arrays["calibration"])
    return Fitted(
        **fields_of(Calibrated(predictor, calibration, record)),
        history=arrays.get("history", np.empty((0, len(HISTORY)))),
        learned_until=result["learned_until"],
        leaderboard=tuple(result["leaderboard"]),
        notes=tuple(result["notes"]),
        held_out=result["held_out"],
        input_worth=result.get("input_worth"),
        memory=arrays["memory"],
        options=Options().updated(**result.get("options", {})),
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

    def discard(self) -> None:
        """Remove what was written, the config last."""
        shutil.rmtree(self.folder / _CHECKPOINTS, ignore_errors=True)
        for name in (_HISTORY, run_config.CONFIG):
            (self.folder / name).unlink(missing_ok=True)

    def finish(self, fitted: Fitted, diverged: bool = False, advice: str = GO_ON) -> None:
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
            write_atomically(self.folder / _HISTORY, history.to_csv(index=False))
            run_config.write_config(self.folder, config)

        by_leader(clear_unfinished)
        write_tree(self.folder / _CHECKPOINTS / _BEST, arrays, config["checksum"], advice)
        by_leader(conclude)


@contextlib.contextmanager
def claim(
    path: str | os.PathLike[str], plan: Config, resume: bool | None, model: nn.Module | None = None
) -> Iterator[Run]:
    """Lock a folder that is new, empty or, with `resume`, holds a run of the same plan."""
    folder = local_folder(path)

    def changed() -> list[str]:
        return changes(run_config.read_config(folder), plan, model)

    with locked(folder, "run", resume, changed) as resumed:
        if not resumed:
            by_leader(lambda: run_config.write_config(folder, run_config.complete(plan, None)))
        yield Run(folder, plan, run_config.read_config(folder))
