"""The `tsjax` command: its parser, and how each way of failing ends."""

import argparse
import contextvars
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import tsjax
from tsjax.cli import (
    backtesting,
    comparing,
    evaluating,
    exporting,
    forecasting,
    inspecting,
    monitoring,
    training,
    tuning,
)
from tsjax.cli.startup import collect_garbage_rarely, device_message
from tsjax.cli.terminal import plain_warnings, say, tolerate_any_text
from tsjax.cli.unraisable import handle_unraisable
from tsjax.errors import TsjaxError
from tsjax.limits import check_horizon
from tsjax.versions import flax_message

_COMMANDS = {
    "train": (training, "Train a model, score it on the test rows and keep the run."),
    "tune": (tuning, "Search a model's lookback and settings, and keep the best run."),
    "compare": (comparing, "Train models over data sets, horizons and seeds, and make a table."),
    "evaluate": (evaluating, "Score a saved run again, on its own data or on other data."),
    "forecast": (forecasting, "Forecast the steps after the end of a file, with intervals."),
    "backtest": (backtesting, "Forecast from several past cutoffs, and score the models."),
    "monitor": (monitoring, "Compare forecasts with what came, and flag anomalies."),
    "inspect": (inspecting, "Show how a file is read and repaired, and the cycles in it."),
    "export": (exporting, "Write a run's forecast function as a file that needs only JAX."),
}
_EXAMPLES = """examples:
  tsjax train --model fets --dataset sample
  tsjax forecast load.csv --horizon 48 --out next.csv
  tsjax backtest sales.csv --horizon 14 --windows 4 --model auto ets"""
_OUT_OF_MEMORY = (
    "There is not enough memory. Try a smaller batch (--set batch=N), a shorter --lookback or "
    "--horizon, or fewer --columns."
)
# The last two are what a shell reports for SIGINT and SIGPIPE.
_MISTAKE, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise TsjaxError(f"{message.rstrip('.')}. See `{self.prog} --help`.")


def build_parser() -> argparse.ArgumentParser:
    # No abbreviations: each would become a promise that no later flag starts the same way.
    parser = _Parser(
        prog="tsjax",
        description="Time-series forecasting in JAX.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"tsjax {tsjax.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (module, purpose) in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(command=module.run, parser=command)
    return parser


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
    with plain_warnings():
        status = contextvars.copy_context().run(args.command, args)  # What it sets ends with it.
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
