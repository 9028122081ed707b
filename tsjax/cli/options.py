"""The flags as keywords for the library."""

import argparse
from typing import Any

from tsjax.cli.flags import ROLES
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
