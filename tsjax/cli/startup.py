"""What a command sets in Python and JAX before its work. The library itself sets nothing."""

import argparse
import atexit
import contextlib
import gc
import importlib
import os
import re
import stat
import sys
import threading
import warnings
from pathlib import Path
from typing import Any

from tsjax.errors import TsjaxError, TsjaxWarning
from tsjax.versions import check_flax

_CACHE_TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '([\w.-]*)"


def check_hosts(args: argparse.Namespace) -> None:
    given = sum(value is not None for value in (args.coordinator, args.processes, args.process_id))
    if given and not (args.distributed and given == 3):
        raise TsjaxError(
            "--coordinator, --processes and --process-id go together, and with --distributed."
        )
    if given and not 0 <= args.process_id < args.processes:
        raise TsjaxError("--process-id must be at least 0 and below --processes.")


def start_jax(args: Any = None) -> None:
    """Turn the compilation cache on, and use every core or, if the flags say so, join hosts."""
    from tsjax.training.devices import is_leader, join_hosts, use_cpu_cores, use_deterministic_gpus

    check_flax()
    _use_cache()
    if getattr(args, "deterministic", False):
        use_deterministic_gpus()
    if not getattr(args, "distributed", False):
        use_cpu_cores()
        return
    join_hosts(args.coordinator, args.processes, args.process_id)
    if not is_leader():
        warnings.simplefilter("ignore", TsjaxWarning)


def collect_garbage_rarely() -> None:
    """Imports and traces make many objects that last, and Python would search them repeatedly."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def import_meanwhile(module: str) -> None:
    """Start on a slow import that is needed later, since compiling leaves the interpreter idle."""

    def load() -> None:
        with contextlib.suppress(Exception):  # The import that needs it will say what is wrong.
            importlib.import_module(module)

    threading.Thread(target=load).start()


def device_message(error: Exception) -> str | None:
    """What to tell the user if a device failed or could not be started; else None."""
    jax = sys.modules.get("jax")
    failed = jax is not None and isinstance(error, jax.errors.JaxRuntimeError)
    if not failed and not str(error).startswith("Unable to initialize backend"):
        return None
    cause = str(error).partition("\n")[0][:300].rstrip(".")
    return (
        f"JAX could not use the device: {cause}. Check its driver and that no other program "
        "holds it, or run on the CPU with JAX_PLATFORMS=cpu."
    )


def private_cache_folder() -> Path | None:
    """A folder that only this user can write, since JAX runs the code that it finds there."""
    import platformdirs

    try:
        folder = platformdirs.user_cache_path("tsjax", appauthor=False) / "compiled"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home.
        return None
    if os.name == "posix" and (
        status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    ):
        return None
    return folder


def _use_cache() -> None:
    import jax

    own = None
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (own := private_cache_folder()):
        jax.config.update("jax_compilation_cache_dir", str(own))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _mend_cache_quietly(own)


def _mend_cache_quietly(own: Path | None) -> None:
    """JAX compiles afresh when an entry was cut short, but warns and never replaces the entry.

    Its warning names only the program, so all entries of that program go, and only from a folder
    that is tsjax's own.
    """
    usual = warnings.showwarning

    def show_warning(message: Warning | str, *rest: Any) -> None:
        trouble = re.match(_CACHE_TROUBLE, str(message))
        if trouble is None:
            usual(message, *rest)
        elif own and trouble[1] == "reading":
            for entry in own.glob(f"{trouble[2]}-*"):
                with contextlib.suppress(OSError):
                    entry.unlink()

    warnings.filterwarnings("always", _CACHE_TROUBLE)
    warnings.showwarning = show_warning  # type: ignore[assignment]
