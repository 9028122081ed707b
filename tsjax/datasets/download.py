"""Fetch a file once, check it, and keep it in the cache."""

import os
from collections.abc import Sequence
from pathlib import Path

import pooch
from rich import progress
from rich.console import Console

from tsjax.errors import TsjaxError


def cache_folder() -> Path:
    """`TSJAX_CACHE`, else the system's place for caches."""
    return Path(os.environ.get("TSJAX_CACHE") or pooch.os_cache("tsjax")).expanduser()


def fetch(file: str, addresses: Sequence[str], sha256: str) -> Path:
    """The cached copy of `file`, downloaded from the first address that has the right bytes."""
    target = cache_folder() / file
    failures = []
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")
    try:
        for address in addresses:
            bar = _Bar(target.name)
            try:
                # Pooch writes to a temporary file, and renames it only once the hash is right.
                downloader = pooch.HTTPDownloader(progressbar=bar, chunk_size=1 << 16, timeout=30)
                pooch.retrieve(
                    address, f"sha256:{sha256}", target.name, target.parent, downloader=downloader
                )
                return target
            except (OSError, ValueError) as error:
                failures.append(f"{address} ({_cause(error, bar.total > 0)})")
            finally:
                bar.close()
    finally:
        logger.setLevel(level)
    raise TsjaxError(
        f"Could not download {target.name} from {' or '.join(failures)}. Get that file (sha256 "
        f"{sha256}) and put it at {target}, or at {file} in a folder named by --data-dir or "
        "TSJAX_DATA."
    )


def _cause(error: Exception, started: bool) -> str:
    if not isinstance(error, OSError):
        return "it sent another file: the sha256 differs"
    if (response := getattr(error, "response", None)) is not None:
        return f"HTTP status {response.status_code}"
    return error.strerror or ("the transfer was cut off" if started else "no connection")


class _Bar:
    """A Rich progress bar with the part of tqdm's interface that Pooch uses."""

    def __init__(self, name: str) -> None:
        self.total = 0
        self._progress = progress.Progress(
            progress.TextColumn(f"Downloading {name}"),
            progress.BarColumn(),
            progress.DownloadColumn(),
            progress.TimeRemainingColumn(),
            console=Console(stderr=True),
        )
        self._task = self._progress.add_task(name, total=None)

    def update(self, size: int) -> None:
        self._progress.start()
        self._progress.update(self._task, advance=size, total=self.total or None)

    def reset(self) -> None:
        self._progress.reset(self._task)

    def close(self) -> None:
        if self._progress.live.is_started:
            self._progress.stop()
