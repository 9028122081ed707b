"""The flags that shape a forecast's table, shared by `forecast`, `backtest` and `export`."""

import argparse
from typing import Any


def add_distribution_options(parser: argparse.ArgumentParser, levels: bool = True) -> None:
    add = parser.add_argument_group("the forecast's range").add_argument
    if levels:
        add(
            "--level",
            nargs="*",
            type=float,
            default=[80, 95],
            metavar="PERCENT",
            help="the intervals to give (default: 80 95); give no number for no intervals",
        )
    add(
        "--quantiles", nargs="+", type=float, metavar="P", help="quantiles to give, such as 0.1 0.9"
    )
    add(
        "--floor",
        default="auto",
        metavar="X",
        help="the least value, or none (default: 0 for data that was never negative)",
    )
    add("--cap", metavar="X", help="the greatest value, or none")
    if levels:
        add = parser.add_argument_group("ids and sums").add_argument
        add("--keep-ids", action="store_true", help="add the file's own id columns")
        add(
            "--totals",
            nargs="*",
            metavar="LEVEL",
            help="add the grand total and these levels, such as state state,zone (default: nested)",
        )
        add(
            "--sum-over",
            metavar="PERIOD",
            help="a row for each N steps, or for the horizon, week, month, quarter or year",
        )


def distribution_options(args: argparse.Namespace) -> dict[str, Any]:
    """The flags as keywords for `tsjax.forecast`, checked before any work is done."""
    from tsjax.probabilistic.levels import checked_limits, quantile_columns

    names = ("level", "quantiles", "keep_ids", "totals", "sum_over", "paths")
    options = {name: value for name, value in vars(args).items() if name in names}
    quantile_columns(options.get("level"), args.quantiles)
    checked_limits(args.floor, args.cap)
    return options | {"floor": args.floor, "cap": args.cap}
