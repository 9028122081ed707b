"""Exceptions that arise where Python cannot raise them, as in a finaliser or a callback."""

import functools
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any


def handle_unraisable() -> None:
    """Install the hook for good, since a background thread may report after the command ends."""
    if getattr(sys.unraisablehook, "func", None) is not _hook:
        sys.unraisablehook = functools.partial(_hook, sys.unraisablehook)


def _hook(report: Callable[[Any], object], unraisable: Any) -> None:
    error = unraisable.exc_value
    if isinstance(error, KeyboardInterrupt):
        # Python would drop this Ctrl-C. Sent again at once, it would land in this hook.
        threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
    # After one read of a damaged checkpoint fails, the others end on Orbax's closed loop.
    elif not (isinstance(error, RuntimeError) and str(error) == "Event loop is closed"):
        report(unraisable)
