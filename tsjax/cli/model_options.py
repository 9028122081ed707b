"""The flags that say what to fit, shared by `train`, `forecast` and `backtest`."""

import argparse
from typing import Any

from tsjax.importing import resolved

# The registry has them all, but it imports JAX.
MODEL_NAMES = "auto, fets, acnet, timelinear, chronos-2, another that it lists, or module:name"
_ROLES = {
    "known": "columns whose future is known, such as promotions",
    "past": "columns that are known only once they have happened",
    "static": "columns that are constant within an id",
}


def add_model_options(
    parser: argparse.ArgumentParser, budget: str | None = None, horizons: bool = False
) -> None:
    add = parser.add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend"} if horizons else {}
    meaning = "rows to forecast (default: 96, shrunk to fit)"
    add("--horizon", type=int, metavar="N", help=meaning, **several)
    add("--lookback", type=int, metavar="N", help="rows that a forecast reads (default: by model)")
    add(
        "--target",
        nargs="+",
        action="extend",
        metavar="COLUMN",
        help="the columns to forecast (default: all that have no other role)",
    )
    add(
        "--set",
        nargs="+",
        action="extend",
        type=setting,
        metavar="KEY=VALUE",
        help="change settings of the model or its training, such as steps=500",
    )
    add("--seed", type=int, metavar="N", help="the same seed gives the same result (default: 0)")
    budget = budget or "how long auto may search (default: 3)"
    add("--budget", type=float, metavar="MINUTES", help=budget)
    add(
        "--candidates",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="more models for auto to weigh: names, or your own as module:name",
    )
    add("--pretrained", action="store_true", help="add Chronos-2 to auto (downloads 478 MB once)")

    add = parser.add_argument_group("inputs").add_argument
    for role, meaning in _ROLES.items():
        add(f"--{role}", nargs="+", action="extend", metavar="COLUMN", help=meaning)
    add("--static-file", metavar="FILE", help="a table with a row of attributes for each id")
    add("--holidays", metavar="PLACE", help="a country or region, such as US or DE-BY")


def input_columns(args: argparse.Namespace) -> list[str]:
    """The columns of the data itself that the flags make inputs."""
    roles = [role for role in _ROLES if role != "static" or not vars(args).get("static_file")]
    return [name for role in roles for name in vars(args).get(role) or ()]


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    """The flags as keywords for `tsjax.fit`."""
    return {
        "horizon": args.horizon,
        "lookback": args.lookback,
        "targets": args.target,
        "settings": dict(args.set or ()),
        "seed": args.seed or 0,
        "budget": args.budget,
        "pretrained": args.pretrained,
        "candidates": resolved(args.candidates),
        **{name: vars(args)[name] for name in (*_ROLES, "static_file", "holidays")},
    }


def setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key.strip() or not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, such as steps=500, not {text!r}")
    return key.strip(), value.strip()
