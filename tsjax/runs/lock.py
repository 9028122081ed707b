"""Taking a folder for a run or a search: one writer at a time, and nothing overwritten."""

import contextlib
import errno
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock

from tsjax.errors import TsjaxError
from tsjax.files import PARTIAL, check_writable, unwritable
from tsjax.training.devices import by_leader

LOCK = ".lock"
# The file that shows a folder to hold each kind of work.
MARKERS = {"run": "config.json", "search": "search.json", "comparison": "comparison.json"}
# What `flock` says on mounted drives and buckets that have no locks.
_NO_LOCKS = {errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS}


def local_folder(path: str | os.PathLike[str]) -> Path:
    if "://" in str(path):
        raise TsjaxError(f"{path} is not a local folder. Mount the bucket, and give its path.")
    return Path(path).expanduser()


def check_folder(folder: Path, kind: str = "run", resume: bool | None = None) -> bool:
    """Whether `folder` holds work to go on with. If it is not new or empty either, it is refused.

    Args:
        folder: It is left as it is.
        kind: A key of `MARKERS`.
        resume: Whether the user asked to go on, or None where that cannot be asked.
    """
    if not folder.exists():
        check_writable(folder)
        return False
    if not folder.is_dir():
        raise TsjaxError(f"{folder} is a file. Choose a new folder.")
    if all(path.name == LOCK or path.name.endswith(PARTIAL) for path in folder.iterdir()):
        if not os.access(folder, os.W_OK | os.X_OK):
            raise unwritable(folder, PermissionError(errno.EACCES, os.strerror(errno.EACCES)))
        return False
    if not (folder / MARKERS[kind]).is_file():
        raise TsjaxError(f"{folder} holds files that are not a tsjax {kind}. Choose a new folder.")
    if not resume:
        go_on = ", or go on with that one with --resume (resume=True in Python)"
        raise TsjaxError(
            f"{folder} already holds a {kind}. Choose a new folder{go_on * (resume is not None)}."
        )
    return True


def refuse_changes(folder: Path, kind: str, changes: list[str]) -> None:
    if changes:
        raise TsjaxError(
            f"The {kind} in {folder} cannot be resumed with other settings or data: "
            f"{'; '.join(changes[:4])}. Repeat the first command, or choose a new folder."
        )


@contextlib.contextmanager
def locked(
    folder: Path, kind: str, resume: bool | None, changes: Callable[[], list[str]]
) -> Iterator[bool]:
    """Hold `folder`, making it if need be, and yield whether it has work to go on with.

    With several hosts all call this, and the leading one holds the lock. On a drive that has no
    locks, the folder is used without one.

    Args:
        folder: As for `check_folder`, as are `kind` and `resume`.
        changes: Lists how the stored work differs from what is asked now. Any change is refused.
    """

    def begun() -> bool:
        if resumed := check_folder(folder, kind, resume):
            refuse_changes(folder, kind, changes())
        return resumed

    def take() -> str:
        try:
            begun()  # First, to leave no lock in a foreign folder.
            folder.mkdir(parents=True, exist_ok=True)
            held.enter_context(_lock(folder / LOCK))
            return "resumed" if begun() else ""  # Again: another writer may have just finished.
        except filelock.Timeout:
            raise TsjaxError(
                f"Another {kind} is writing to {folder}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise unwritable(folder, error) from error

    with contextlib.ExitStack() as held:
        yield bool(by_leader(take))


def _lock(path: Path) -> contextlib.AbstractContextManager[object]:
    try:
        # A soft lock would outlive a machine that was shut down, and bar its run from resuming.
        return filelock.FileLock(path, fallback_to_soft=False).acquire(timeout=0)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return contextlib.nullcontext()
