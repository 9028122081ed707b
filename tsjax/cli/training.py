"""`tsjax train`: fit a model, score it, and leave a run folder."""

import argparse
import contextlib
import shlex
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tsjax.cli import folders, startup
from tsjax.cli.options import model_options
from tsjax.cli.source import Source
from tsjax.cli.summary import show_summary
from tsjax.cli.terminal import say, say_notes, show
from tsjax.data.series import Series
from tsjax.importing import resolved
from tsjax.pipeline.fitted import Fitted
from tsjax.reporting.metrics import measure, read_metrics, scores_on_test, write_metrics
from tsjax.reporting.report import report
from tsjax.runs.fit import fit
from tsjax.runs.lock import local_folder
from tsjax.training.devices import by_leader, is_leader


def run(args: argparse.Namespace) -> None:
    with data_and_folder(args) as (series, folder):
        options = model_options(args)
        fitted = fit(resolved(args.model), series, out=folder, resume=args.resume, **options)
        by_leader(lambda: Source.given(args, args.dataset).record(folder))
        metrics = measure(fitted, series, args.parallel)

        def record() -> None:
            # Resuming a run that had finished trains nothing, and must not erase how long it took.
            seconds = (read_metrics(folder) or {}).get("seconds")
            metrics["seconds"] = seconds or round(time.monotonic() - args.started, 2)
            write_metrics(folder, metrics)
            conclude(args, fitted, series, folder, metrics)

        by_leader(record)


@contextlib.contextmanager
def data_and_folder(args: argparse.Namespace, *suffix: str) -> Iterator[tuple[Series, Path]]:
    """Read the data, start JAX and choose the run's folder. Ctrl-C says how to resume."""
    args.model = args.model or (None if vars(args).get("init") else "fets")
    series = Source.given(args, args.dataset).open()
    startup.start_jax(args)
    folder = args.out or by_leader(lambda: str(_unnamed_folder(args, series.name, *suffix)))
    try:
        if is_leader():
            say_notes(series.notes, args.verbose, "The report")
            say(f"Writing to {folder}")
        yield series, local_folder(folder)
    except KeyboardInterrupt:
        place = "" if args.out else f" --out {shlex.quote(folder)}"
        raise KeyboardInterrupt(f"To go on, repeat the command with --resume{place}") from None
    finally:
        if not args.out and is_leader():
            with contextlib.suppress(OSError):  # It is empty only if the command was refused.
                Path(folder).rmdir()


def conclude(
    args: argparse.Namespace, fitted: Fitted, series: Series, folder: Path, metrics: dict[str, Any]
) -> None:
    """Write a run's report, and show its scores."""
    page = report(fitted, series, folder, scores=scores_on_test(metrics))
    say_notes(fitted.notes, args.verbose, "The report")
    show_summary(fitted, series, metrics)
    show(f"Run folder: {folder}")
    show(f"Report: {page}")


def _unnamed_folder(args: argparse.Namespace, *words: str) -> Path:
    model = args.model or f"from-{Path(args.init).name}"
    usual = folders.usual_folder(model.lower().replace("_", "-"), *words)
    return (folders.newest_run(usual) if args.resume else None) or folders.new_folder(usual)
