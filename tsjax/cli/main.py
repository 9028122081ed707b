"""The `tsjax` command: how it starts, and how each way of failing ends."""

import contextvars
import importlib
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from tsjax.cli.parser import build_parser
from tsjax.cli.startup import check_hosts, collect_garbage_rarely, device_message
from tsjax.cli.terminal import plain_warnings, say, tolerate_any_text
from tsjax.cli.unraisable import handle_unraisable
from tsjax.errors import TsjaxError
from tsjax.limits import check_horizon
from tsjax.versions import flax_message

_OUT_OF_MEMORY = (
    "There is not enough memory. Try a smaller batch (--set batch=N), a shorter --lookback or "
    "--horizon, or fewer --columns."
)
# The last two are what a shell reports for SIGINT and SIGPIPE.
_MISTAKE, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    tolerate_any_text()
    collect_garbage_rarely()
    handle_unraisable()
    try:
        return _run(sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt as interrupt:
        say(f"Interrupted. {interrupt}".strip())
        return _INTERRUPTED
    except BrokenPipeError:
        _drop_output()
        return _PIPE_CLOSED
    except Exception as error:
        if (message := _plain_message(error)) is None:
            raise
        say(f"error: {message}")
        if isinstance(error, OSError):
            _drop_output()
        return _MISTAKE


def _run(arguments: Sequence[str]) -> int:
    args, unknown = build_parser().parse_known_args(arguments or ["--help"])
    if unknown and "dataset" in args and all(Path(word).is_file() for word in unknown):
        raise TsjaxError(
            "To read several files as one, give their pattern in quotes: 'sales/*.csv'."
        )
    if unknown:  # Said by the command's own parser, whose help lists the right flags.
        args.parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    check_horizon(vars(args).get("horizon"))
    if "distributed" in args:
        check_hosts(args)
    args.started = time.monotonic()
    with plain_warnings():
        module = args.module if vars(args).get("dask") is None else "tsjax.cli.on_dask"
        command = importlib.import_module(module).run
        status = contextvars.copy_context().run(command, args)  # What it sets ends with it.
    sys.stdout.flush()
    return status or 0


def _plain_message(error: Exception) -> str | None:
    """What to tell the user, or None for a bug, which keeps its traceback."""
    if isinstance(error, TsjaxError):
        return str(error)
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror or error}"
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return _OUT_OF_MEMORY
    return device_message(error) or flax_message()


def _drop_output() -> None:
    """Python flushes again as it exits, and would complain again if that still fails."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
