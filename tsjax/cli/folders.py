"""Where results go when the user names no place."""

import contextlib
import itertools
import re
from pathlib import Path

from tsjax.files import unwritable
from tsjax.runs.lock import MARKERS

_RUNS = Path("runs")
_LONGEST_WORD = 40


def usual_folder(*words: str) -> Path:
    """`runs/<word>-<word>`, with only what is safe in a file's name and in a shell."""
    parts = (re.sub(r"[^\w.]+", "-", word).strip("-.")[:_LONGEST_WORD] for word in words)
    return _RUNS / "-".join(parts)


def new_folder(usual: Path) -> Path:
    """Make `usual`, or a numbered one, at once: commands started together then get one each."""
    folder, numbers = usual, itertools.count(2)
    try:
        usual.parent.mkdir(exist_ok=True)
        while True:
            with contextlib.suppress(FileExistsError):
                folder.mkdir()
                return folder
            folder = usual.with_name(f"{usual.name}-{next(numbers)}")
    except OSError as error:
        raise unwritable(usual, error) from error


def newest_run(usual: Path) -> Path | None:
    """The run or search last started or finished in `usual` or one of its numbered folders."""
    pattern = re.compile(rf"{re.escape(usual.name)}(-\d+)?")
    marked = [path for name in MARKERS.values() for path in usual.parent.glob(f"*/{name}")]
    configs = [path for path in marked if pattern.fullmatch(path.parent.name)]
    return max(configs, key=lambda path: path.stat().st_mtime_ns).parent if configs else None
