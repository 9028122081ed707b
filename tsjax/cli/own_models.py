"""The flags that name a user's own code, for the commands that open a run."""

from typing import Any

from tsjax.importing import resolved


def own_models(args: Any) -> list[Any]:
    """The user's own among `--model` and `--candidates`, to open a run with."""
    given = [args.model, *(args.candidates or ())]
    return [resolved(name) for name in given if name and ":" in name]


def add_own_options(parser: Any) -> None:
    """For the commands that only open a run."""
    add = parser.add_argument
    add("--model", metavar="MODULE:NAME", help="your own forecaster, if the run was made with one")
    add("--candidates", nargs="+", metavar="MODULE:NAME", help="those that joined the run's auto")
