"""`tsjax train`: fit a model, score it, and leave a run folder."""

import argparse
import shlex
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tsjax.cli import folders, startup
from tsjax.cli.host_options import add_host_options, host_options
from tsjax.cli.model_options import MODEL_NAMES, add_model_options, model_options
from tsjax.cli.reading_options import add_reading_options
from tsjax.cli.terminal import say, say_notes, show
from tsjax.importing import resolved

if TYPE_CHECKING:
    from tsjax.cli.source import Source
    from tsjax.data.series import Series
    from tsjax.pipeline.fitted import Fitted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_options(parser)
    add_init_and_tensorboard(parser)


def add_run_options(
    parser: argparse.ArgumentParser, budget: str | None = None, suffix: str = ""
) -> None:
    """The flags that `train` and `tune` share."""
    add = parser.add_argument
    add("--model", metavar="NAME", help=f"{MODEL_NAMES} (default: fets)")
    add(
        "--dataset",
        required=True,
        metavar="NAME_OR_FILE",
        help="sample, a benchmark such as weather or ETTh1, or a file",
    )
    add_model_options(parser, budget)
    add(
        "--out",
        metavar="DIR",
        help=f"a new folder for the run (default: runs/MODEL-DATASET{suffix})",
    )
    add("--resume", action="store_true", help="go on with the run in --out, or with the newest")
    add_training_options(parser)


def add_init_and_tensorboard(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--init", metavar="RUN", help="start from that run's weights, with its model and sizes")
    add("--tensorboard", action="store_true", help="write TensorBoard's event files with the run")


def add_training_options(parser: argparse.ArgumentParser) -> None:
    """The flags that `compare` takes too."""
    add = parser.add_argument
    add(
        "--preset",
        choices=["fast", "paper"],
        default="fast",
        help="our recipe (the default), or the authors'",
    )
    add(
        "--split",
        nargs="+",
        metavar="SHARE_OR_DATE",
        help="the shares of training, validation and test rows, or the first dates of the last two",
    )

    add = parser.add_argument_group("devices").add_argument
    add(
        "--parallel",
        choices=["auto", "jit", "pmap"],
        default="auto",
        help="how a batch is spread over the devices (default: auto, which is jit)",
    )
    add("--deterministic", action="store_true", help="make GPUs repeat a result bit for bit")
    add_host_options(add)
    add_reading_options(parser)


def training_options(args: argparse.Namespace) -> dict[str, Any]:
    """The flags that `train`, `tune` and `compare` share, as keywords for `tsjax.fit`."""
    shared = {name: vars(args)[name] for name in ("preset", "parallel", "split")}
    return shared | model_options(args)


def run(args: argparse.Namespace) -> None:
    run_in_folder(args, _train)


def run_in_folder(args: argparse.Namespace, work: Callable[..., None], *suffix: str) -> None:
    """Read the data, start JAX and choose the folder, for `work` with the arguments of `_train`."""
    started = time.monotonic()
    args.model = args.model or (None if vars(args).get("init") else "fets")
    hosts = host_options(args)
    from tsjax.cli.source import Source

    source = Source.given(args, args.dataset)
    series = source.open()
    startup.start_jax(hosts, args.deterministic)
    from tsjax.training.devices import by_leader, is_leader

    folder = args.out or by_leader(lambda: str(_unnamed_folder(args, series.name, *suffix)))
    try:
        if is_leader():
            say_notes(series.notes)
            say(f"Writing to {folder}")
        work(args, source, series, folder, started)
    except KeyboardInterrupt:
        place = "" if args.out else f" --out {shlex.quote(folder)}"
        raise KeyboardInterrupt(f"To go on, repeat the command with --resume{place}") from None
    finally:
        if not args.out and is_leader():
            folders.remove_if_empty(Path(folder))


def _train(
    args: argparse.Namespace, source: "Source", series: "Series", out: str, started: float
) -> None:
    from tsjax.reporting.metrics import measure, read_metrics, write_metrics
    from tsjax.runs.fit import fit
    from tsjax.training.devices import by_leader

    options = training_options(args) | {"init": args.init, "tensorboard": args.tensorboard}
    fitted = fit(resolved(args.model), series, out=out, resume=args.resume, **options)
    folder = Path(out).expanduser()
    by_leader(lambda: source.record(folder))
    metrics = measure(fitted, series, args.parallel)

    def record() -> None:
        # Resuming a run that had finished trains nothing, and must not erase how long it took.
        earlier = read_metrics(folder) or {}
        metrics["seconds"] = earlier.get("seconds") or round(time.monotonic() - started, 2)
        write_metrics(folder, metrics)
        conclude(fitted, series, folder, metrics)

    by_leader(record)


def conclude(fitted: "Fitted", series: "Series", folder: Path, metrics: dict[str, Any]) -> None:
    """Write a run's report, and show its scores."""
    from tsjax.cli.summary import show_summary
    from tsjax.reporting.metrics import scores_on_test
    from tsjax.reporting.report import report

    page = report(fitted, series, folder, scores=scores_on_test(metrics))
    show_summary(fitted, series, metrics)
    show(f"Run folder: {folder}")
    show(f"Report: {page}")


def _unnamed_folder(args: argparse.Namespace, *words: str) -> Path:
    model = args.model or f"from-{Path(args.init).name}"
    usual = folders.usual_folder(model.lower().replace("_", "-"), *words)
    return (folders.newest_run(usual) if args.resume else None) or folders.new_folder(usual)
