"""What tsjax raises and warns about."""

import contextlib
import contextvars
import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

_collected: contextvars.ContextVar[list[str]] = contextvars.ContextVar("warnings")


class TsjaxError(ValueError):
    """A mistake that the user can mend. The message names the cause and the remedy."""


class TsjaxWarning(UserWarning):
    """A result that stands, but deserves less trust than usual."""


def warn(message: str) -> None:
    """Give a `TsjaxWarning` at the line of the user's own code that led here."""
    if (collected := _collected.get(None)) is not None:
        collected.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "tsjax":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TsjaxWarning, stacklevel=level)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """What `warn` is given in this thread goes into the list instead, as on a cluster's worker."""
    token = _collected.set([])
    try:
        yield _collected.get()
    finally:
        _collected.reset(token)


def choose(what: str, name: str, options: Mapping[str, Any]) -> Any:
    """Look an option up, or refuse it with the valid names."""
    if name not in options:
        raise TsjaxError(f"There is no {what} named {name!r}. Choose from: {', '.join(options)}.")
    return options[name]


def cause_of(error: BaseException) -> str:
    """The type and the first line of another library's error, to quote in a message."""
    line = str(error).partition("\n")[0][:200].rstrip(".")
    return f"{type(error).__name__}: {line}"
