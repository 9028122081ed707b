"""Trees of arrays on disk. No other file imports Orbax."""

import contextlib
import hashlib
import json
import logging
import math
import shutil
import signal
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

from tsjax.errors import TsjaxError, TsjaxWarning
from tsjax.training.devices import by_leader

_LATEST = "latest-"
_COMMITTED = "commit_success.txt"  # Orbax writes it last.
GO_ON = "go on with --resume"


def write_tree(path: Path, tree: dict[str, Any], seal: str, advice: str = GO_ON) -> None:
    """Write nested dicts of arrays. With several hosts, all of them call it.

    A commit file marks the folder as whole, since a mounted bucket may not let it be renamed.
    Host arrays carry no sharding, so they open on any number of devices. A digest covers them and
    `seal`, which ties the checkpoint to the run that it belongs to. `advice` says what to do once a
    failure is mended.
    """
    arrays = _without_empty(jax.tree.map(np.asarray, tree))
    try:
        with _orbax() as orbax, _uninterrupted():
            context = orbax.Context()
            context.atomicity.mode = orbax.options.AtomicityMode.COMMIT_FILE
            with context:
                orbax.save(path.absolute(), {"arrays": arrays, "digest": _digest(arrays, seal)})
    except Exception as error:  # TensorStore reports a full disk as a ValueError.
        full = "No space left" in str(error) or "RESOURCE_EXHAUSTED" in str(error)
        cause = "the disk is full" if full else str(error).partition("\n")[0][:200]
        remedy = "Free some space" if full else "See that the folder can be written and has room"
        raise TsjaxError(
            f"The checkpoint {path} could not be written: {cause}. Earlier checkpoints are "
            f"intact. {remedy}, then {advice}."
        ) from error


def read_tree(path: Path, seal: str) -> dict[str, Any]:
    """What `write_tree` wrote, as NumPy arrays, after checking its digest."""
    remedy = "Restore the run folder from a copy, or train again into a new one."
    try:
        stored = _read_quickly(path.absolute(), seal) or _read(path.absolute())
        arrays, digest = stored["arrays"], stored["digest"]
    except Exception as error:  # Each damaged file fails in its own way.
        raise TsjaxError(f"The checkpoint {path} is damaged or incomplete. {remedy}") from error
    if not np.array_equal(digest, _digest(arrays, seal)):
        raise TsjaxError(f"The checkpoint {path} was changed, or is another run's. {remedy}")
    return arrays


def _read(path: Path) -> dict[str, Any]:
    with _orbax() as orbax, _uninterrupted():
        return jax.tree.map(np.asarray, orbax.load(path))


def _read_quickly(path: Path, seal: str) -> dict[str, Any] | None:
    """The same through TensorStore alone, as importing Orbax takes longer than a forecast.

    None unless the digest proves it right: another release of Orbax may lay its files out anew.
    """
    with contextlib.suppress(Exception):
        import tensorstore

        listed = json.loads((path / "state" / "_METADATA").read_bytes())["tree_metadata"]
        leaves = [[part["key"] for part in leaf["key_metadata"]] for leaf in listed.values()]
        store = {"driver": "ocdbt", "base": {"driver": "file", "path": f"{path / 'state'}/"}}
        shared = tensorstore.KvStore.open(store).result()
        stored: dict[str, Any] = {}
        opening = [
            tensorstore.open({"driver": "zarr3"}, kvstore=shared / f"{'.'.join(keys)}/", read=True)
            for keys in leaves
        ]
        for keys, reading in zip(leaves, [array.result().read() for array in opening], strict=True):
            branch: dict[str, Any] = stored
            for key in keys[:-1]:
                branch = branch.setdefault(key, {})
            branch[keys[-1]] = reading.result()
        whole = (path / _COMMITTED).exists()
        if whole and np.array_equal(stored["digest"], _digest(stored["arrays"], seal)):
            return stored
    return None


@dataclass(frozen=True)
class Snapshots:
    """The latest state of one training. The one before goes only once the new one is whole."""

    folder: Path
    seal: str

    def write(self, number: int, tree: dict[str, Any]) -> None:
        path = self.folder / f"{_LATEST}{number}"
        # Any from this number on were passed over, and the one before is then the only good one.
        by_leader(lambda: self._remove_all_but(self._committed(below=number)[:1]))
        write_tree(path, tree, self.seal)
        by_leader(lambda: self._remove_all_but([path]))

    def read(self) -> dict[str, Any] | None:
        """The newest whole state, or None if none was ever finished."""
        paths = self._committed()
        for path in paths[:-1]:
            try:
                return read_tree(path, self.seal)
            except TsjaxError:
                message = f"The checkpoint {path} is damaged, so the run goes on from an older one."
                warnings.warn(message, TsjaxWarning, stacklevel=1)
        return read_tree(paths[-1], self.seal) if paths else None

    def within(self, name: str) -> "Snapshots":
        """The snapshots of one of several trainings in a run."""
        return Snapshots(self.folder / name, f"{self.seal}/{name}")

    def _committed(self, below: float = math.inf) -> list[Path]:
        """Newest first."""
        marks = self.folder.glob(f"{_LATEST}*/{_COMMITTED}")
        names = [mark.parent.name.removeprefix(_LATEST) for mark in marks]
        numbers = sorted((int(name) for name in names if name.isdecimal()), reverse=True)
        return [self.folder / f"{_LATEST}{number}" for number in numbers if number < below]

    def _remove_all_but(self, kept: list[Path]) -> None:
        for path in self.folder.glob(f"{_LATEST}*"):
            if path not in kept:
                (path / _COMMITTED).unlink(missing_ok=True)  # First, in case a kill comes between.
                shutil.rmtree(path)


@contextlib.contextmanager
def _orbax() -> Iterator[Any]:
    """Orbax, imported late because it is slow to import, and kept from logging what it raises."""
    loggers = [logging.getLogger(name) for name in ("absl", "asyncio")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        from orbax.checkpoint import v1
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
        yield v1
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the end: inside Orbax it leaves threads and tracebacks behind."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or previous is None:
        yield
        return
    pressed = []
    signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if pressed:
            signal.raise_signal(signal.SIGINT)


def _without_empty(tree: dict[str, Any]) -> dict[str, Any]:
    pruned = {k: _without_empty(v) if isinstance(v, dict) else v for k, v in tree.items()}
    return {k: v for k, v in pruned.items() if (v if isinstance(v, dict) else np.size(v))}


def _digest(arrays: dict[str, Any], seal: str) -> np.ndarray:
    digest = hashlib.sha256(seal.encode())
    for path, array in jax.tree.leaves_with_path(arrays):
        name = "/".join(str(part.key) for part in path)
        digest.update(f"{name} {array.dtype.name} {array.shape}".encode())
        digest.update(array.tobytes())
    return np.frombuffer(digest.digest(), np.uint8)
