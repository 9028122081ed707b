"""A comparison's folder: which runs it holds, and whether they are those that are asked for."""

import contextlib
import hashlib
import json
import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tsjax.errors import TsjaxError
from tsjax.files import write_atomically
from tsjax.runs.lock import MARKERS, locked
from tsjax.training.devices import by_leader

_KIND = "comparison"
_LONGEST_NAME = 60


@dataclass(frozen=True)
class Run:
    """One training.

    Attributes:
        digests: Of its `data`, and of its `model` with settings and code, to know it again.
    """

    model: str
    dataset: str
    horizon: int
    seed: int
    digests: dict[str, str]

    @property
    def path(self) -> str:
        return f"runs/{_safe(self.model)}/{_safe(self.dataset)}-h{self.horizon}-seed{self.seed}"

    def __str__(self) -> str:
        return f"{self.model} on {self.dataset}, horizon {self.horizon}, seed {self.seed}"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]


def error_file(folder: Path, run: Run) -> Path:
    """Where a failed run's traceback is kept: beside its folder, which it may never have made."""
    return folder / f"{run.path}.error.txt"


@contextlib.contextmanager
def holding(folder: Path, runs: Sequence[Run]) -> Iterator[None]:
    """Lock a folder that is new, empty, or holds nothing but some of these runs."""
    wanted, marker = {run.path: run for run in runs}, folder / MARKERS[_KIND]

    def outdated() -> list[Run]:
        return [run for run in _stored(marker) if wanted.get(run.path) != run]

    def refuse_others() -> list[str]:
        for run in outdated():  # One that failed is expected to come back changed, or not at all.
            if (folder / run.path).exists() and not error_file(folder, run).exists():
                raise TsjaxError(_refusal(folder, run, wanted.get(run.path)))
        return []

    def record() -> None:
        for run in outdated() if marker.exists() else ():
            if run.path in wanted:
                shutil.rmtree(folder / run.path, ignore_errors=True)
        write_atomically(marker, json.dumps([vars(run) for run in runs], indent=1) + "\n")

    with locked(folder, _KIND, True, refuse_others):
        by_leader(record)
        yield


def _stored(marker: Path) -> list[Run]:
    try:
        runs = [Run(**run) for run in json.loads(marker.read_text(encoding="utf-8"))]
        return [run for run in runs if run.path]
    except (ValueError, TypeError):
        raise TsjaxError(f"{marker} is damaged. Compare again in a new folder.") from None


def _refusal(folder: Path, old: Run, new: Run | None) -> str:
    if new is None:
        return (
            f"{folder} holds another comparison, with {old}. Choose a new folder, or ask for all "
            "of its runs again: more models, data sets, horizons and seeds may be added."
        )
    if old.digests.get("data") == new.digests["data"]:
        changed, again = "other settings or code", f"{(folder / old.path).parent} to run that model"
    else:
        runs = folder / "runs" / "*" / f"{_safe(old.dataset)}-h*-seed*"
        changed, again = "other data", f"{runs} to run that data set"
    return (
        f"{folder} holds another comparison: {old} was run with {changed}. Choose a new "
        f"folder, or delete {again} again."
    )


def _safe(name: str) -> str:
    """A folder's name on any system. Names that lose something stay apart by a digest."""
    safe = re.sub(r"[^A-Za-z0-9_.=-]+", "-", name).strip("-.")[:_LONGEST_NAME]
    return name if safe == name else f"{safe}-{digest(name)[:6]}".lstrip("-")
