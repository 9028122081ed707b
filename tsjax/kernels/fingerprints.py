"""Fingerprints of code, by which an edit to a function or to anything that it calls is noticed.

Comments, docstrings, annotations, layout, the file's name and Python's version do not count.
"""

import ast
import contextlib
import dataclasses
import dis
import functools
import hashlib
import inspect
import sys
import textwrap
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import jax
import numpy as np

_LIBRARIES = {*sys.stdlib_module_names, "jax", "flax", "optax", "numpy"}
_IGNORED_SYNTAX = {"annotation", "returns", "decorator_list", "kind", "ctx"}
_IGNORED_FIELDS = {"parent", "name", "scope"}  # Flax adds them to every module.
_CHANGING = {"append", "extend", "pop", "setdefault", "update", "__setitem__"}
_DECORATORS = "tsjax.kernels.forms"  # Its wrappers change no result.


def fingerprint(root: Any) -> str:
    """A short digest of a function, class or value, and of all the code and constants it reaches.

    Names are looked up as they are bound now. Installed libraries count only by name.

    >>> def scaled(by): return lambda x: by * x
    >>> fingerprint(scaled(2)) == fingerprint(scaled(2)) != fingerprint(scaled(3))
    True
    """
    own = {"tsjax", _home(root).partition(".")[0]} - _LIBRARIES
    digest, pending = hashlib.sha256(), [root]
    seen: dict[int, Any] = {}  # Holding each value keeps its id from being used again.
    for value in pending:
        text, parts = _opened(value, own)
        digest.update(f"{text}\n".encode())
        # Equal tuples may or may not be one object, so each is opened. None can hold itself.
        if id(value) not in seen or isinstance(value, tuple):
            pending += parts
        seen[id(value)] = value
    return digest.hexdigest()[:12]


def _opened(value: Any, own: set[str]) -> tuple[str, list[Any]]:
    """What a value is, and the values that it holds or calls."""
    while _is_library(value, own) and (inner := _wrapped(value)) is not None:
        value = inner
    if _is_constant(value):
        return repr(value), []
    if isinstance(value, np.ndarray | np.generic | jax.Array) and _is_concrete(value):
        return f"{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}", []
    if isinstance(value, tuple | list):
        return f"{len(value)} items", list(value)
    if isinstance(value, Mapping):
        return f"{len(value)} pairs", [*value, *value.values()]
    if isinstance(value, functools.partial):
        return "partial", [value.func, value.args, value.keywords]
    if isinstance(value, jax.custom_jvp | jax.custom_vjp):
        return "derivative", [getattr(value, name, None) for name in ("fun", "jvp", "fwd", "bwd")]
    if isinstance(value, FunctionType) and not _is_library(value, own):
        return _syntax(value.__code__), _reached_by(value, own)
    if _is_library(value, own) or isinstance(value, ModuleType):
        return str(getattr(value, "__name__", type(value).__name__)), []
    if isinstance(value, type):
        return f"class {value.__name__}", [*value.__bases__, _members(value)]
    if dataclasses.is_dataclass(value):
        return "object", [type(value), {f.name: getattr(value, f.name) for f in _fields(value)}]
    return "object", [type(value)]


def _reached_by(function: FunctionType, own: set[str]) -> list[Any]:
    code = function.__code__
    global_names, attributes, assigned = _names(code)
    bound = {name: function.__globals__.get(name) for name in global_names}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # It is not bound yet.
            bound[name] = cell.cell_contents
    # A counter, a log or a cache that the function keeps is its state, and no part of its code.
    state = (list, dict) if _CHANGING & {*attributes, *assigned} else ()
    reached = [v for name, v in bound.items() if name not in assigned and not isinstance(v, state)]
    for module in [value for value in reached if isinstance(value, ModuleType)]:
        if not _is_library(module, own):
            reached += [vars(module)[name] for name in attributes if name in vars(module)]
    return [*reached, function.__defaults__, function.__kwdefaults__]


def _members(kind: type) -> dict[str, Any]:
    """The methods and defaults that a class was written with, and none that were generated."""
    written = {"__call__"} if dataclasses.is_dataclass(kind) else {"__call__", "__init__"}
    members = {
        name: member
        for name, member in vars(kind).items()
        if name in written or (name not in _IGNORED_FIELDS and _is_written(name, member))
    }
    return dict(sorted(members.items()))


def _is_written(name: str, member: Any) -> bool:
    is_method = isinstance(member, FunctionType | staticmethod | classmethod)
    return not name.startswith("__" if is_method else "_")


def _fields(value: Any) -> list[dataclasses.Field]:
    return [field for field in dataclasses.fields(value) if field.name not in _IGNORED_FIELDS]


def _is_constant(value: Any) -> bool:
    return value is None or isinstance(value, str | bytes | int | float | complex | range)


def _is_concrete(array: Any) -> bool:
    return not isinstance(array, jax.core.Tracer) and isinstance(array.dtype, np.dtype)


def _wrapped(value: Any) -> Any:
    """The function inside a decorator that leaves its values and derivatives alone."""
    if isinstance(value, type | ModuleType | jax.custom_jvp | jax.custom_vjp):
        return None
    return getattr(value, "__func__", None) or getattr(value, "__wrapped__", None)


def _home(value: Any) -> str:
    """The module that holds the code. `functools.wraps` makes a function's `__module__` lie."""
    if isinstance(value, FunctionType):
        return str(value.__globals__.get("__name__"))
    if isinstance(value, ModuleType):
        return value.__name__
    return str((value if isinstance(value, type) else type(value)).__module__)


def _is_library(value: Any, own: set[str]) -> bool:
    home = _home(value)
    package = home.partition(".")[0]
    installed = "-packages" in str(getattr(sys.modules.get(package), "__file__", ""))
    return home == _DECORATORS or package in _LIBRARIES or (installed and package not in own)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@functools.cache
def _names(code: CodeType) -> tuple[list[str], list[str], set[str]]:
    """The global names that the code reads, all that it uses, and the outer ones that it sets."""
    steps = [step for part in _nested(code) for step in dis.get_instructions(part)]
    loaded = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    global_names = [name for name in loaded if repr(name) in _syntax(code)]  # No annotation's.
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    assigned |= {"__setitem__" for step in steps if step.opname == "STORE_SUBSCR"}
    used = {name for part in _nested(code) for name in part.co_names}
    return sorted(global_names), sorted(used), assigned


@functools.cache
def _syntax(code: CodeType) -> str:
    with contextlib.suppress(OSError, SyntaxError):  # What is typed at a prompt has no source.
        if code.co_name != "<lambda>":  # Whose source is the whole line that it stands in.
            return _written_out(ast.parse(textwrap.dedent(inspect.getsource(code))).body)
    parts = [(part.co_code, part.co_names, part.co_consts) for part in _nested(code)]
    return repr([(*rest, [v for v in values if _is_literal(v)]) for *rest, values in parts])


def _is_literal(value: Any) -> bool:
    return not isinstance(value, CodeType | frozenset)  # Their text differs between processes.


def _written_out(node: Any) -> str:
    """`ast.dump` without what changes no result, or changes with Python's version."""
    if isinstance(node, list):
        return ",".join(_written_out(item) for item in node if not _is_docstring(item))
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = [
        f"{name}={_written_out(value)}"
        for name, value in ast.iter_fields(node)
        if name not in _IGNORED_SYNTAX and value not in (None, [])
    ]
    return f"{type(node).__name__}({' '.join(fields)})"


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
