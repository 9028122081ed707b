"""`tsjax forecast --dask`: the data is a sample until the forecast, which a cluster computes."""

import argparse
import contextlib
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tsjax.cli.options import model_options, own_models
from tsjax.cli.source import Source
from tsjax.cli.terminal import say, say_notes
from tsjax.data.series import Series, relabelled
from tsjax.distributed import cluster, forecast, output
from tsjax.distributed.parquet import open_parquet
from tsjax.distributed.table import sampled, whole_of
from tsjax.errors import TsjaxError
from tsjax.forecasters.neural.channel_sharing import sees_channels_alike
from tsjax.forecasters.request import Request
from tsjax.importing import resolved
from tsjax.io.read import name_of
from tsjax.models.registry import MODELS
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.plan import plan


@dataclass(frozen=True)
class OnDask:
    """The steps of `tsjax forecast` that differ on a cluster."""

    args: argparse.Namespace
    client: Any

    def open(self, source: Source, fitted: Fitted | None) -> tuple[Series, Any]:
        """A sample of the series, and the rows of `--future` that belong to some of them."""
        args = self.args
        notes: list[str] = []
        if fitted is not None:
            forecast.check_fitted(fitted)
        frame, keys = open_parquet(source.dataset, notes)
        pairs = [word.partition("=")[::2] for word in args.like or ()]
        named = forecast.named_ids(fitted, {**vars(args), "like": dict(pairs)})
        known = () if fitted is None else fitted.columns
        sample = sampled(frame, source.earlier, source.options, named, known, keys)
        if fitted is None and args.model in MODELS and whole_of(sample).is_sampled:
            _check_weights(args, sample)
        say(f"Surveyed about {whole_of(sample).series:,} ids.")
        sample = relabelled(sample, name=name_of(source.dataset), notes=(*notes, *sample.notes))
        return sample, forecast.future_to_fit(args.future, sample)

    def planned(self, fitted: Fitted, sample: Series, **asked: Any) -> forecast.Work:
        asked |= {"future": self.args.future, "horizon": self.args.horizon}
        return forecast.planned(fitted, sample, **asked)

    def deliver(self, fitted: Fitted, sample: Series, work: forecast.Work) -> None:
        def progress(done: int, count: int) -> None:
            if 10 * done // count > 10 * (done - 1) // count:
                say(f"Forecast {done:,} of {count:,} parts.")

        folder, notes = Path(self.args.out).expanduser(), (*sample.notes, *fitted.notes)
        merged = output.write(work, folder, self.client, self.args.force, notes, progress)
        say_notes([*merged, *notes], self.args.verbose, output.NOTES)
        say(f"Wrote {folder}")


@contextlib.contextmanager
def on_dask(args: argparse.Namespace) -> Iterator[OnDask]:
    """Refuse what cannot work, and then connect."""
    _check(args)
    own_models(args)  # Workers that are started here then find the user's modules too.
    with _ending_in_order(), cluster.connected(args.dask or None) as client:
        yield OnDask(args, client)


def _check(args: argparse.Namespace) -> None:
    forecast.check_options(vars(args))
    if args.distributed:
        raise TsjaxError("--dask and --distributed each divide the work. Give only one of them.")
    if args.run and args.target:
        raise TsjaxError("With --dask, a run forecasts all its targets. Leave out --target.")
    if args.out is None or Path(args.out).suffix.lower() in (".csv", ".xlsx"):
        raise TsjaxError("--dask writes Parquet files. Give a folder, as in --out forecasts/.")
    out, data = (Path(path).expanduser().resolve() for path in (args.out, args.dataset))
    if out == data or data in out.parents:
        raise TsjaxError(f"{args.out} is among the data to forecast from. Give --out another name.")
    output.check_folder(out, args.force)
    if not args.run:
        forecast.check_model(MODELS.get(args.model) or resolved(args.model), args.model)


def _check_weights(args: argparse.Namespace, sample: Series) -> None:
    """Said now, and not after a fit of minutes."""
    planned = plan(Request(args.model, refit=True, **model_options(args)), sample)
    sizes = planned.setup.lookback, len(planned.setup.calendar)
    if not planned.setup.ragged and not sees_channels_alike(planned.model, *sizes):
        raise TsjaxError(forecast.OWN_WEIGHTS.format(args.model))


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
