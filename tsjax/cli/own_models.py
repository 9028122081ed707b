"""`module:name` on the command line: the only way that tsjax imports a user's code."""

import functools
import importlib
import sys
from pathlib import Path
from typing import Any

from tsjax.errors import TsjaxError


def resolved(given: Any) -> Any:
    """What `module:name` or `file.py:name` names, or each of a list. Anything else is as it was."""
    if isinstance(given, list):
        return [resolved(each) for each in given]
    if not isinstance(given, str) or ":" not in given:
        return given
    place, _, name = given.rpartition(":")
    file = Path(place).expanduser()
    folder, module = (file.parent, file.stem) if file.suffix == ".py" else (Path(), place)
    if str(folder.absolute()) not in sys.path:
        sys.path.insert(0, str(folder.absolute()))
    try:
        found = importlib.import_module(module)
    except Exception as error:  # Importing runs the user's code, which may raise anything.
        cause = str(error).partition("\n")[0][:200].rstrip(".")
        raise TsjaxError(
            f"{place!r} could not be imported ({type(error).__name__}: {cause}). Give module:name "
            "for a module in this folder or an installed one, or path/to/file.py:name."
        ) from error
    try:
        return functools.reduce(getattr, name.split("."), found)
    except AttributeError:
        raise TsjaxError(
            f"{place!r} has no {name!r}. Name a function, a Forecaster or a Flax module in it."
        ) from None


def own_models(args: Any) -> list[Any]:
    """The user's own among `--model` and `--candidates`, to open a run with."""
    given = [args.model, *(args.candidates or ())]
    return [resolved(each) for each in given if each and ":" in each]


def add_own_options(parser: Any) -> None:
    """For the commands that only open a run."""
    add = parser.add_argument
    add("--model", metavar="MODULE:NAME", help="your own forecaster, if the run was made with one")
    add("--candidates", nargs="+", metavar="MODULE:NAME", help="those that joined the run's auto")
