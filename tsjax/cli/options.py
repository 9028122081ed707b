"""The flags as keywords for the library."""

import argparse
from typing import Any

from tsjax.cli.flags import ROLES
from tsjax.errors import TsjaxError
from tsjax.importing import resolved
from tsjax.probabilistic.levels import checked_limits, quantile_columns


def picked(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of these flags that the command has, for keywords of the same names."""
    return {name: value for name, value in vars(args).items() if name in names}


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    """For `tsjax.fit`."""
    return {
        "targets": args.target,
        "settings": dict(args.set or ()),
        "seed": args.seed or 0,
        "candidates": resolved(args.candidates),
        **picked(args, "horizon", "lookback", "budget", "pretrained", "preset", "split"),
        **picked(args, *ROLES, "static_file", "holidays", "parallel", "init", "tensorboard"),
    }


def table_options(args: argparse.Namespace) -> dict[str, Any]:
    """For `tsjax.forecast`, checked before any work is done."""
    quantile_columns(vars(args).get("level"), args.quantiles)
    checked_limits(args.floor, args.cap)
    return picked(args, "level", "quantiles", "floor", "cap", "keep_ids", "totals", "sum_over")


def own_models(args: argparse.Namespace) -> list[Any]:
    """The user's own among `--model` and `--candidates`, to open a run with."""
    given = [args.model, *(args.candidates or ())]
    return [resolved(name) for name in given if name and ":" in name]


def host_options(args: argparse.Namespace) -> tuple[str | None, int | None, int | None] | None:
    """What `start_jax` needs to join the hosts, or None for a process on its own."""
    explicit = (args.coordinator, args.processes, args.process_id)
    given = sum(value is not None for value in explicit)
    if given and not (args.distributed and given == len(explicit)):
        raise TsjaxError(
            "--coordinator, --processes and --process-id go together, and with --distributed."
        )
    if given and not 0 <= args.process_id < args.processes:
        raise TsjaxError("--process-id must be at least 0 and below --processes.")
    return explicit if args.distributed else None
