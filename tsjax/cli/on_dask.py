"""`tsjax forecast --dask`: the data is a sample until the forecast, which a cluster computes."""

import argparse
import contextlib
import functools
import signal
import threading
from collections.abc import Iterator
from pathlib import Path

from tsjax.cli import forecasting
from tsjax.cli.options import own_models, picked
from tsjax.cli.source import Source
from tsjax.cli.terminal import say, say_notes
from tsjax.data.series import Series, relabelled
from tsjax.distributed import cluster, forecast, output
from tsjax.distributed.parquet import open_parquet
from tsjax.distributed.table import sampled, whole_of
from tsjax.errors import TsjaxError
from tsjax.importing import resolved
from tsjax.io.read import name_of
from tsjax.models.registry import MODELS
from tsjax.pipeline.fitted import Fitted


def run(args: argparse.Namespace) -> None:
    _check(args)
    own_models(args)  # Workers that are started here then find the user's modules too.
    source, fitted = forecasting.source_and_run(args)
    if fitted is not None:
        forecast.check_fitted(fitted)
    with _ending_in_order(), cluster.connected(args.dask or None) as client:
        sample = _sample(args, source, fitted)
        with forecasting.explaining_refusals(args, sample):
            future = forecast.future_to_fit(args.future, sample)
            check = functools.partial(forecast.check_plan, sample=sample)
            fitted, asked = forecasting.model_and_request(args, fitted, sample, future, check)
            work = forecast.planned(fitted, sample, **asked | picked(args, "future", "horizon"))
        forecasting.save_if_asked(args, source, fitted)
        folder, notes = args.out, (*sample.notes, *fitted.notes)
        merged = output.write(work, folder, client, args.force, notes, _say_progress)
    say_notes([*merged, *notes], args.verbose, output.NOTES)
    say(f"Wrote {folder}")


def _sample(args: argparse.Namespace, source: Source, fitted: Fitted | None) -> Series:
    notes: list[str] = []
    frame, keys = open_parquet(source.dataset, notes)
    like = dict(word.partition("=")[::2] for word in args.like or ())
    named = forecast.named_ids(fitted, vars(args) | {"like": like})
    known = () if fitted is None else fitted.columns
    sample = sampled(frame, source.earlier, source.options, named, known, keys)
    say(f"Surveyed about {whole_of(sample).series:,} ids.")
    return relabelled(sample, name=name_of(source.dataset), notes=(*notes, *sample.notes))


def _say_progress(done: int, count: int) -> None:
    if 10 * done // count > 10 * (done - 1) // count:
        say(f"Forecast {done:,} of {count:,} parts.")


def _check(args: argparse.Namespace) -> None:
    forecast.check_options(vars(args))
    if args.distributed:
        raise TsjaxError("--dask and --distributed each divide the work. Give only one of them.")
    if args.run and args.target:
        raise TsjaxError("With --dask, a run forecasts all its targets. Leave out --target.")
    if args.out is None or args.out.suffix.lower() in (".csv", ".xlsx"):
        raise TsjaxError("--dask writes Parquet files. Give a folder, as in --out forecasts/.")
    out, data = (Path(path).expanduser().resolve() for path in (args.out, args.dataset))
    if out == data or data in out.parents:
        raise TsjaxError(f"{args.out} is among the data to forecast from. Give --out another name.")
    output.check_folder(out, args.force)
    if not args.run:
        forecast.check_model(MODELS.get(args.model) or resolved(args.model), args.model)


@contextlib.contextmanager
def _ending_in_order() -> Iterator[None]:
    """Take a request to terminate as Ctrl-C, so that the cluster and a partial output go too."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)
