"""`tsjax forecast`: the steps after the end of a file, as a table, a picture and a report."""

import argparse
import contextlib
import dataclasses
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tsjax.cli import folders, startup
from tsjax.cli.destination import add_output_options, beside, check_table_file
from tsjax.cli.forecast_options import add_distribution_options, distribution_options
from tsjax.cli.host_options import add_host_options, host_options
from tsjax.cli.model_options import MODEL_NAMES, add_model_options, model_options
from tsjax.cli.own_models import own_models
from tsjax.cli.reading_options import add_reading_options
from tsjax.cli.terminal import say, say_notes
from tsjax.data.text import listing
from tsjax.errors import TsjaxError, TsjaxWarning
from tsjax.importing import resolved

if TYPE_CHECKING:
    from tsjax.cli.on_dask import OnDask
    from tsjax.data.series import Series
    from tsjax.pipeline.fitted import Fitted
    from tsjax.probabilistic.result import Result
    from tsjax.reporting.scorecard import Scorecard

_STORIES = {
    "ended": "forecast these ids as zero",
    "ongoing": "take these ids' last zeros or blanks as a pause",
    "closed": "forecast these ids as zero on the weekdays that are nearly always blank",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("dataset", metavar="NAME_OR_FILE", help="a file, or a data set's name")
    add("--run", metavar="RUN", help="use this saved run instead of fitting a model")
    add("--save", metavar="RUN", help="keep the model that makes this forecast, in a new folder")
    add("--model", metavar="NAME", help=f"{MODEL_NAMES} (default: auto)")
    add_model_options(parser)
    add("--future", metavar="FILE", help="the known columns' values on the steps to forecast")
    add(
        "--adjust",
        metavar="FILE",
        help="your changes, as rows of unique_id, start, end, set or add or times, and reason",
    )
    add("--paths", type=int, metavar="N", help="add N joint sample paths, repeatable by --seed")
    add("--explain", action="store_true", help="add the parts that each forecast is the sum of")
    add(
        "--like",
        nargs="+",
        action="extend",
        metavar="NEW=OLD",
        help="forecast a new id with an old one's shape, scaled to whatever history it has",
    )
    for flag, meaning in _STORIES.items():
        add(f"--{flag}", nargs="+", action="extend", metavar="ID", help=meaning)
    add("--verbose", action="store_true", help="print every note, and each training's progress")
    add(
        "--dask",
        nargs="?",
        const="",
        metavar="ADDRESS",
        help="forecast a Parquet folder into another on this Dask cluster, or on one started here",
    )
    add_distribution_options(parser)
    add_output_options(parser, "CSV on standard output")
    add_host_options(parser.add_argument_group("hosts").add_argument)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    if args.dask is None:
        return _run(args, None)
    from tsjax.cli.on_dask import on_dask

    with on_dask(args) as dask:
        return _run(args, dask)


def _run(args: argparse.Namespace, dask: "OnDask | None") -> None:
    hosts = host_options(args)
    if hosts is not None and args.out is None:
        raise TsjaxError("With --distributed, give --out: JAX itself writes to standard output.")
    if args.out is not None and dask is None:
        check_table_file(Path(args.out).expanduser(), args)
    if args.save is not None:
        from tsjax.runs.lock import check_folder, local_folder

        check_folder(local_folder(args.save))
    from tsjax.cli.source import Source
    from tsjax.io.side_tables import read_future

    source, fitted = Source.given(args, args.dataset), None
    if args.run is not None:
        startup.start_jax(hosts)
        from tsjax.runs.folder import load
        from tsjax.training.traces import keep_traces

        keep_traces()
        fitted = load(args.run, model=own_models(args))
        _refuse_conflicts(args, fitted)
        source = source.read_as(Source.recorded(Path(args.run).expanduser()))
        source = source.with_inputs_of(fitted.setup.schema)
    series, future = dask.open(source, fitted) if dask else (source.open(), args.future)
    known = fitted.setup.schema.known if fitted else args.known or ()
    future = None if future is None else read_future(future, series, known)
    asked = distribution_options(args)
    if args.adjust is not None:
        from tsjax.data.series import panel_of
        from tsjax.io.adjustments import read_adjustments

        asked["adjust"] = read_adjustments(args.adjust, panel_of(series))
    if fitted is None:
        startup.start_jax(hosts)
    from tsjax.pipeline.forecast import forecast_result, options_for
    from tsjax.pipeline.options import Options
    from tsjax.training.devices import by_leader

    given = asked.pop("floor"), asked.pop("cap"), _pairs(args.like, series)
    stories = {flag: vars(args)[flag] for flag in _STORIES}
    asked.update(future=future, static_file=args.static_file, seed=args.seed, explain=args.explain)
    try:
        options = options_for(fitted.options if fitted else Options(), series, *given, **stories)
        if fitted is None:
            fitted = _fit(args, *_to_fit(series, future, dict(options.like)))
        else:
            fitted = _up_to_date(fitted, series)
        fitted = dataclasses.replace(fitted, options=options)
        result: Any = (dask.planned if dask else forecast_result)(fitted, series, **asked)
    except TsjaxError:  # How the file was read may be the cause.
        say_notes(series.notes)
        raise
    if args.save is not None:
        from tsjax.runs.folder import save

        save(fitted, args.save)
        by_leader(lambda: source.record(Path(args.save).expanduser()))
        by_leader(lambda: say(f"Saved the model in {args.save}"))
    if dask:
        dask.deliver(fitted, series, result)
    else:
        by_leader(lambda: _deliver(args, fitted, series, result, future))


def _deliver(
    args: argparse.Namespace,
    fitted: "Fitted",
    series: "Series",
    result: "Result",
    future: "Series | None",
) -> None:
    from tsjax.cli.summary import worth_sentence
    from tsjax.data.series import panel_of
    from tsjax.reporting.metrics import known_scorecard
    from tsjax.reporting.tables import cut, terminal_csv

    say_notes([*series.notes, *result.notes, *fitted.notes], args.verbose)
    if args.run is not None:
        result = cut(result, series, args.horizon, args.target)
    card = known_scorecard(fitted, None if args.run is None else Path(args.run).expanduser())
    if card is not None:
        say(f"On {card.rows}: {card.outcome} {card.errors_on(panel_of(series))}".strip())
    if fitted.input_worth:
        say(worth_sentence(fitted.input_worth))

    if args.out is not None:
        _write_files(args, Path(args.out).expanduser(), fitted, series, result, future, card)
        return
    if not args.no_report:  # The files come first, as a reader such as `head` may close the pipe.
        try:
            folder = folders.new_folder(folders.usual_folder("forecast", series.name))
            _write_files(args, folder / "forecast.csv", fitted, series, result, future, card)
        except TsjaxError as error:
            warnings.warn(f"There is no picture or report. {error}", TsjaxWarning, stacklevel=1)
    sys.stdout.write(terminal_csv(result.rows))


def _pairs(words: list[str] | None, series: "Series") -> dict[str, str] | None:
    """`--like`, checked before any fit. An id may hold `=` itself, so the old one is looked up."""
    if words is None:
        return None
    from tsjax.data.series import panel_of
    from tsjax.transforms.analogues import checked_like

    panel = panel_of(series)
    pairs: dict[str, str] = {}
    ids = set(panel.names if panel.ids is None else panel.ids)
    for word in words:
        splits = [(word[:i], word[i + 1 :]) for i in range(1, len(word) - 1) if word[i] == "="]
        if not splits:
            raise TsjaxError(f"--like takes NEW=OLD, such as b=a, not {listing([word])}.")
        new, old = next((pair for pair in splits if pair[1] in ids), splits[0])
        if pairs.setdefault(new, old) != old:
            raise TsjaxError(f"--like names {listing([new])} twice. Give it one old id.")
    return checked_like(pairs, panel)


def _to_fit(
    series: "Series", future: "Series | None", like: dict[str, str] | None
) -> tuple["Series", "Series | None"]:
    """Without the new ids, which have nothing to teach, and perhaps no values."""
    from tsjax.transforms.analogues import without_new_ids

    if not like:
        return series, future
    return without_new_ids(series, like), future and without_new_ids(future, like)


def _fit(args: argparse.Namespace, series: "Series", future: "Series | None") -> "Fitted":
    from tsjax.forecasters.request import Request
    from tsjax.pipeline.forecast import check_future
    from tsjax.pipeline.roles import assign_roles
    from tsjax.pipeline.sums import check_sums
    from tsjax.runs.fit import fit
    from tsjax.training.progress import without_lines

    totals = args.totals if args.dask is None else None  # A sample has none to learn.
    options = {"future": future, "refit": True, "totals": totals, **model_options(args)}
    model = resolved(args.model) or "auto"
    if args.known:  # Said now, and not after a fit of minutes.
        panel, schema, *_ = assign_roles(Request(model, **options), series)
        stop = panel.observed_span()[1]
        ahead = args.horizon or max(int((panel.lengths - stop).max()), 1)
        check_future(panel.until(stop, ahead), schema)
    if args.sum_over is not None or args.paths is not None:
        check_sums(Request(model, **options), series, args.sum_over, args.paths)
    if not args.no_report:
        startup.import_meanwhile("matplotlib.figure")
    with contextlib.nullcontext() if args.verbose else without_lines():
        return fit(model, series, **options)


def _up_to_date(fitted: "Fitted", series: "Series") -> "Fitted":
    """A run that was made to forecast with follows its errors on any newer rows."""
    from tsjax.pipeline.update import following, history_of

    if not fitted.setup.refit or fitted.record is None:
        return fitted
    return following(fitted, history_of(fitted, series))


def _refuse_conflicts(args: argparse.Namespace, fitted: "Fitted") -> None:
    setup, remedy = fitted.setup, "Leave that out, or leave out --run to fit a new model."
    model = args.model and args.model.lower().replace("_", "-")
    model = None if ":" in (model or "") else model  # `load` has checked one of the user's own.
    for flag, given, own in (
        ("--model", model, setup.name),
        ("--lookback", args.lookback, setup.lookback),
        ("--seed", None if args.paths else args.seed, setup.seed),
        ("--budget", args.budget, setup.budget),
        ("--holidays", args.holidays, setup.schema.holidays),
    ):
        if given not in (None, own):
            raise TsjaxError(f"{flag} {given} conflicts with the run's, which is {own}. {remedy}")
    schema = dataclasses.asdict(setup.schema)
    for role in ("known", "past", "static"):
        if vars(args)[role] and set(vars(args)[role]) != set(schema[role]):
            own = listing(schema[role]) or "none"
            raise TsjaxError(
                f"--{role} conflicts with the run's columns, which are {own}. {remedy}"
            )
    if args.pretrained and all(row["name"] != "chronos-2" for row in fitted.leaderboard):
        raise TsjaxError(f"--pretrained cannot add to a run that is already trained. {remedy}")
    if args.set:
        raise TsjaxError(f"--set cannot change a run that is already trained. {remedy}")
    if args.horizon is not None and not 1 <= args.horizon <= setup.horizon:
        raise TsjaxError(
            f"The run forecasts 1 to {setup.horizon} steps, not --horizon {args.horizon}. {remedy}"
        )
    if args.sum_over is not None and args.horizon not in (None, setup.horizon):
        raise TsjaxError(
            f"--sum-over takes the run's whole horizon, not --horizon {args.horizon}. {remedy}"
        )
    if absent := [
        name for name in args.target or () if name not in (*setup.targets, *setup.schema.targets)
    ]:
        raise TsjaxError(
            f"The run forecasts {listing(setup.targets)}, not --target {listing(absent)}. {remedy}"
        )


def _write_files(
    args: argparse.Namespace,
    file: Path,
    fitted: "Fitted",
    series: "Series",
    result: "Result",
    future: "Series | None",
    card: "Scorecard | None",
) -> None:
    from tsjax.reporting.tables import write_table

    check_table_file(file, args)  # Again, as the fit may have taken minutes.
    write_table(result.to_table(), file, [*series.notes, *fitted.notes, *result.notes])
    if args.no_report:
        say(f"Wrote {file}")
        return
    from tsjax.reporting.inputs import inputs_of
    from tsjax.reporting.report import of_forecast, write_report

    files = beside(file, args)
    subject = of_forecast(fitted, series, result, card, inputs_of(fitted, series, future, result))
    write_report(subject, files.page, files.picture)
    say(f"Wrote {files.table}, {files.picture} and {files.page}")
