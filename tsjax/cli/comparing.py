"""`tsjax compare`: models over data sets, horizons and seeds, as a table."""

import argparse
from pathlib import Path

from tsjax.cli import startup, training
from tsjax.cli.host_options import host_options
from tsjax.cli.model_options import add_model_options
from tsjax.cli.terminal import say, say_notes, show

_SOME_FAILED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def add_list(flag: str, metavar: str, meaning: str) -> None:
        parser.add_argument(
            flag, nargs="+", action="extend", required=True, metavar=metavar, help=meaning
        )

    add_list("--model", "MODEL", "names, file.py:Name, or variants such as 'fets[width=128]'")
    add_list("--dataset", "NAME_OR_FILE", "sample, benchmarks such as weather or ETTh1, or files")
    add_model_options(parser, horizons=True)
    add = parser.add_argument
    add("--seeds", type=int, default=1, metavar="N", help="how many, from --seed on (default: 1)")
    add(
        "--out",
        default="runs/comparison",
        metavar="DIR",
        help="a folder for the tables and the runs (default: runs/comparison)",
    )
    add("--resume", action="store_true", help="not needed: a repeat runs only what is missing")
    training.add_init_and_tensorboard(parser)
    training.add_training_options(parser)


def run(args: argparse.Namespace) -> int:
    hosts = host_options(args)
    from tsjax.cli.source import Source

    sources = {dataset: Source.given(args, dataset) for dataset in args.dataset}
    opened = {dataset: source.open() for dataset, source in sources.items()}
    names = [series.name for series in opened.values()]
    # Files of one name in two folders go by their paths.
    typed = {s.name if names.count(s.name) == 1 else given: given for given, s in opened.items()}
    startup.start_jax(hosts, args.deterministic)
    from tsjax.comparing.compare import LATEX, MARKDOWN, RESULTS, compare
    from tsjax.training.devices import by_leader, is_leader

    if is_leader():
        say_notes(f"{name}: {note}" for name in typed for note in opened[typed[name]].notes)
    options = training.training_options(args) | {"init": args.init, "out": args.out}
    first, horizons = options.pop("seed"), options.pop("horizon")
    try:
        comparison = compare(
            args.model,
            {name: opened[given] for name, given in typed.items()},
            horizons=horizons,
            seeds=range(first, first + args.seeds),
            tensorboard=args.tensorboard,
            **options,
        )
    except KeyboardInterrupt:
        raise KeyboardInterrupt("To go on, repeat the command.") from None

    def conclude() -> None:
        for name, place in zip(comparison.results["dataset"], comparison.folders, strict=True):
            if place and place.exists():
                sources[typed[name]].record(place)
        for line in comparison.markdown.split("\n"):
            show(line)
        show(f"Wrote {Path(args.out) / RESULTS}, {MARKDOWN} and {LATEX}")
        for failure in comparison.failures:
            say(f"error: {failure}")

    by_leader(conclude)
    return _SOME_FAILED if comparison.failures else 0
