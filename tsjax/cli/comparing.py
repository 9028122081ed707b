"""`tsjax compare`: models over data sets, horizons and seeds, as a table."""

import argparse
from pathlib import Path

from tsjax.cli import startup
from tsjax.cli.options import model_options
from tsjax.cli.source import Source
from tsjax.cli.terminal import say, say_notes, show
from tsjax.comparing.compare import LATEX, MARKDOWN, RESULTS, compare
from tsjax.notes import Note, in_order
from tsjax.training.devices import by_leader, is_leader

_SOME_FAILED = 1


def run(args: argparse.Namespace) -> int:
    opened = {given: Source.given(args, given).open() for given in args.dataset}
    names = [series.name for series in opened.values()]
    # Files of one name in two folders go by their paths.
    typed = {s.name if names.count(s.name) == 1 else given: given for given, s in opened.items()}
    datasets = {name: opened[given] for name, given in typed.items()}
    startup.start_jax(args)
    if is_leader():
        notes = [(name, note) for name in datasets for note in in_order(datasets[name].notes)]
        say_notes([Note(f"{name}: {note}", (), note.warning) for name, note in notes], args.verbose)
    options = model_options(args)
    first = options.pop("seed")
    options |= {"horizons": options.pop("horizon"), "seeds": range(first, first + args.seeds)}
    try:
        comparison = compare(args.model, datasets, out=args.out, **options)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("To go on, repeat the command.") from None

    def conclude() -> None:
        for name, place in zip(comparison.results["dataset"], comparison.folders, strict=True):
            if place and place.exists():
                Source.given(args, typed[name]).record(place)
        for line in comparison.markdown.split("\n"):
            show(line)
        show(f"Wrote {Path(args.out) / RESULTS}, {MARKDOWN} and {LATEX}")
        for failure in comparison.failures:
            say(f"error: {failure}")

    by_leader(conclude)
    return _SOME_FAILED if comparison.failures else 0
