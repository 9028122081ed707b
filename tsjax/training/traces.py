"""Keeping traced programs between commands.

JAX's cache spares the compiling, but finds a program only once it has been traced and lowered.
In a forecast from a saved run, that is most of the work.
"""

import contextlib
import contextvars
import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import flax
import jax
import jax.export

from tsjax.errors import TsjaxError
from tsjax.files import write_atomically

_folder = contextvars.ContextVar[Path | None]("folder", default=None)
_CHECKSUM_BYTES = 32


def keep_traces() -> None:
    """From now on keep them inside JAX's compilation cache, if that is a local folder."""
    place = jax.config.values["jax_compilation_cache_dir"]
    cached = place and "://" not in place and jax.config.values["jax_enable_compilation_cache"]
    if cached and jax.process_count() == 1:
        _folder.set(Path(place) / "traced")


def keeping() -> bool:
    return _folder.get() is not None


def kept(key: tuple[Any, ...], make: Callable[[], bytes]) -> bytes:
    """What `make` gave for this key and this installation, or gives now."""
    if (folder := _folder.get()) is None:
        return make()
    settings = [item for item in os.environ.items() if item[0].startswith(("JAX", "TSJAX_FORMS"))]
    path = folder / _digest(repr((key, _installation(), sorted(settings))).encode()).hex()
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if _digest(stored[_CHECKSUM_BYTES:]) == stored[:_CHECKSUM_BYTES]:
            return stored[_CHECKSUM_BYTES:]
    content = make()
    with contextlib.suppress(TsjaxError):  # A cache that cannot be written only costs time.
        write_atomically(path, _digest(content) + content)
    return content


def jitted(
    function: Callable[..., Any], name: str | None, options: dict[str, Any] | None = None
) -> Callable[..., Any]:
    """`jax.jit`. Given a `name`, which must say all that the function does, its trace is kept."""
    if name is None:
        return jax.jit(function, compiler_options=options)

    @functools.cache
    def program(tree: Any, shapes: tuple[Any, ...]) -> Callable[..., Any]:
        def trace() -> bytes:
            flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(tree, leaves)))
            return bytes(jax.export.export(flat)(*shapes).serialize())

        exported = jax.export.deserialize(bytearray(kept((name, tree, shapes), trace)))
        return jax.jit(exported.call, compiler_options=options)

    def call(*arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, jax.typeof(leaf).dtype) for leaf in leaves)
        return program(tree, shapes)(*leaves)

    return call


@functools.cache
def _installation() -> tuple[Any, ...]:
    """All else that a trace depends on. An edit to any of tsjax's files counts."""
    files = [path.stat() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    edits = [(file.st_mtime_ns, file.st_size) for file in files]
    return edits, jax.__version__, flax.__version__, jax.default_backend(), jax.device_count()


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()
