"""`module:name`, on the command line or in `compare`: the only way that a user's code is loaded."""

import functools
import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from tsjax.errors import TsjaxError, cause_of

_files: dict[Path, str] = {}  # The name that each was loaded under.
_sources: dict[Path, bytes] = {}


def resolved(given: Any) -> Any:
    """What `module:name` or `file.py:name` names, or each of a list. Anything else is as it was."""
    if isinstance(given, list):
        return [resolved(item) for item in given]
    if not isinstance(given, str) or ":" not in given:
        return given
    place, _, name = given.rpartition(":")
    file = Path(place).expanduser().absolute()
    folder = str(file.parent if file.suffix == ".py" else Path.cwd())
    sys.path[:] = [folder, *(entry for entry in sys.path if entry != folder)]
    try:
        module = _loaded(file) if file.suffix == ".py" else importlib.import_module(place)
    except Exception as error:  # Importing runs the user's code, which may raise anything.
        raise TsjaxError(
            f"{place!r} could not be imported ({cause_of(error)}). Give module:name "
            "for a module in this folder or an installed one, or path/to/file.py:name."
        ) from error
    try:
        return functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        raise TsjaxError(
            f"{place!r} has no {name!r}. Name a function, a Forecaster or a Flax module in it."
        ) from None


def _loaded(file: Path) -> ModuleType:
    """This very file and its own neighbours, though another folder has files of their names."""
    if file not in _files:
        folders = {other.parent for other in _files} - {file.parent}
        for neighbour in file.parent.glob("*.py"):
            origin = getattr(sys.modules.get(neighbour.stem), "__file__", None)
            if origin and Path(origin).parent in folders and Path(origin) not in _files:
                del sys.modules[neighbour.stem]
    name = _files.get(file, file.stem)
    while name in sys.modules and getattr(sys.modules[name], "__file__", None) != str(file):
        name += "_"
    source = file.read_bytes()
    if name not in sys.modules or _sources.get(file, source) != source:  # Edited, in a notebook.
        spec = importlib.util.spec_from_file_location(name, file)
        assert spec is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            # Not from cached bytecode, which misses an edit of one size within one second.
            exec(compile(source, file, "exec", dont_inherit=True), vars(sys.modules[name]))
        except BaseException:
            del sys.modules[name]
            raise
    _files[file], _sources[file] = name, source
    return sys.modules[name]
