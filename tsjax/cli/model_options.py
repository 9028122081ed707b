"""The flags that say what to fit, shared by `train` and `forecast`."""

import argparse
from typing import Any

# The registry has them all, but it imports JAX.
MODEL_NAMES = "auto, fets, acnet, timelinear, ridge or another; an unknown name lists them all"


def add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--horizon", type=int, metavar="N", help="rows to forecast (default: 96, shrunk to fit)")
    add("--lookback", type=int, metavar="N", help="rows that a forecast reads (default: by model)")
    add(
        "--target",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="the columns to forecast; the others serve only as inputs",
    )
    add(
        "--set",
        nargs="+",
        action="extend",
        type=_setting,
        metavar="KEY=VALUE",
        help="change settings of the model or its training, such as steps=500",
    )
    add("--seed", type=int, metavar="N", help="the same seed gives the same result (default: 0)")
    add("--budget", type=float, metavar="MINUTES", help="how long auto may search (default: 3)")


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    """The flags as keywords for `tsjax.fit`."""
    return {
        "horizon": args.horizon,
        "lookback": args.lookback,
        "targets": args.target,
        "settings": dict(args.set or ()),
        "seed": args.seed or 0,
        "budget": args.budget,
    }


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key.strip() or not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, such as steps=500, not {text!r}")
    return key.strip(), value.strip()
