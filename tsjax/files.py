"""Writing a file so that a crash or a full disk leaves the old one whole."""

import os
from pathlib import Path

from tsjax.errors import TsjaxError

PARTIAL = ".partial"


def write_atomically(path: Path, content: str | bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(path, error) from error


def unwritable(path: Path, error: OSError) -> TsjaxError:
    return TsjaxError(
        f"{path} cannot be written: {error.strerror or error}. "
        "Choose a place that you may write to and that has room."
    )


def check_writable(path: Path) -> None:
    """Refuse a path whose nearest existing folder takes no new file."""
    nearest = next(parent for parent in path.absolute().parents if parent.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise TsjaxError(
            f"{path} cannot be written: {nearest} is not a folder that you may write to."
        )
