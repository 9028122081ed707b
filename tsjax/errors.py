"""What tsjax raises and warns about."""

from collections.abc import Mapping
from typing import Any


class TsjaxError(ValueError):
    """A mistake that the user can mend. The message names the cause and the remedy."""


class TsjaxWarning(UserWarning):
    """A result that stands, but deserves less trust than usual."""


def choose(what: str, name: str, options: Mapping[str, Any]) -> Any:
    """Look an option up, or refuse it with the valid names."""
    if name not in options:
        raise TsjaxError(f"There is no {what} named {name!r}. Choose from: {', '.join(options)}.")
    return options[name]
