"""`compare`: check every run, train those that are missing, and write the tables."""

import contextlib
import functools
import math
import os
import sys
import time
import traceback
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from tsjax.comparing import tables
from tsjax.comparing.entries import Entry, entries_of
from tsjax.comparing.folder import error_file, holding
from tsjax.comparing.jobs import Job, jobs_of
from tsjax.comparing.typesetting import as_latex, as_markdown
from tsjax.data.text import printable
from tsjax.errors import TsjaxError, cause_of, warn
from tsjax.files import write_atomically
from tsjax.reporting.metrics import measure, read_metrics, write_metrics
from tsjax.runs.fit import fit
from tsjax.runs.lock import local_folder
from tsjax.training.devices import by_leader, is_leader
from tsjax.training.tensorboard import check_tensorboard

RESULTS, MARKDOWN, LATEX = "results.csv", "table.md", "table.tex"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. Printed, or last in a notebook's cell, it shows its table.

    Attributes:
        results: A row for each run: `model`, `dataset`, `horizon`, `seed`, `lookback`, test `mse`
            and `mae`, `seconds` and `parameters`. A run that failed has no scores.
        markdown: The tables, as in `table.md`.
        latex: The same, as in `table.tex`.
        metrics: For each row, all of its `validation` and `test` scores, or None if it failed.
        folders: For each row, its run folder, or None without `out`.
        failures: A line for each run that failed, with the cause.
    """

    results: pd.DataFrame
    markdown: str
    latex: str
    metrics: list[dict[str, Any] | None]
    folders: list[Path | None]
    failures: list[str]

    def __repr__(self) -> str:
        return self.markdown

    def _repr_markdown_(self) -> str:
        return self.markdown


def compare(
    models: Any,
    datasets: Any,
    *,
    horizons: int | Iterable[int] | None = None,
    seeds: int | Iterable[int] = 1,
    out: str | os.PathLike[str] | None = None,
    tensorboard: bool = False,
    progress: bool = True,
    **options: Any,
) -> Comparison:
    """Train and score every model on every data set, at every horizon and with every seed.

    All requests are checked before any training. A run that fails later does not stop the others.

    Args:
        models: A list, or a mapping of names to models. Each is what `fit` takes, a variant such
            as `"fets[width=128]"`, or a pair of a model and its settings. A built module gets its
            class's preset for the fields that it leaves at their defaults. The others are tested
            against the first.
        datasets: Benchmarks' names, files, tables or `Series`, or a mapping of names to them.
        horizons: One or several. By default the one that `fit` gives the first model.
        seeds: How many, counted from 0, or the seeds themselves.
        out: A folder for the tables and the runs. Called again, it trains only what is missing.
        tensorboard: Write event files into each run's folder.
        progress: Report each run on standard error.
        options: Other arguments of `fit`, which all runs share, such as `lookback` or `settings`.

    >>> import tsjax
    >>> models = ["seasonal-naive", "last-value"]
    >>> tsjax.compare(models, "sample", horizons=12, progress=False).results["model"].tolist()
    ['seasonal-naive', 'last-value']
    """
    horizons = options.pop("horizon", horizons)
    if tensorboard:
        check_tensorboard(out)
    folder = None if out is None else local_folder(out)
    entries = entries_of(models)
    jobs = jobs_of(entries, datasets, horizons, seeds, options)
    bench = _Bench(jobs, entries, folder, tensorboard, progress and is_leader())
    with holding(folder, [job.run for job in jobs]) if folder else contextlib.nullcontext():
        return bench.complete()


class _Bench:
    """Works through the jobs, and keeps the folder's tables up to date with those that ended."""

    def __init__(
        self, jobs: list[Job], entries: list[Entry], folder: Path | None, events: bool, shown: bool
    ) -> None:
        self.jobs, self.folder, self.events, self.shown = jobs, folder, events, shown
        self.notes = [entry.note for entry in entries if entry.note]
        self.folders = [folder / job.run.path if folder else None for job in jobs]
        self.metrics = [_finished(place) for place in self.folders]
        self.failures: dict[int, str] = {}

    def complete(self) -> Comparison:
        missing = [index for index, metrics in enumerate(self.metrics) if metrics is None]
        # One that was begun goes last, since it may be what killed the process.
        missing.sort(key=lambda index: bool((place := self.folders[index]) and place.exists()))
        by_leader(lambda: None)  # Every host has looked before the first writes.
        if done := len(self.jobs) - len(missing):
            self.say(f"{done} of {len(self.jobs)} runs are done already")
        for count, index in enumerate(missing, start=done + 1):
            self.written()
            self.say(f"[{count}/{len(self.jobs)}] {self.jobs[index].run}")
            self.attempt(index)
        return self.written()

    def attempt(self, index: int) -> None:
        run, folder = self.jobs[index].run, self.folder
        if folder:
            by_leader(lambda: error_file(folder, run).unlink(missing_ok=True))
        try:
            metrics = self.metrics[index] = self.measured(self.jobs[index], self.folders[index])
        except Exception as error:  # A user's module may raise anything.
            cause = str(error) if isinstance(error, TsjaxError) else cause_of(error)
            trace = traceback.format_exc()
            self.failures[index] = f"{run} failed. {cause}"
            if folder:
                by_leader(lambda: write_atomically(error_file(folder, run), trace))
            self.say(f"  failed: {cause}")
        else:
            errors = "MSE {mse:.4f}, MAE {mae:.4f}".format(**metrics["test"])
            self.say(f"  {errors}, in {metrics['seconds']:.0f} s")

    def measured(self, job: Job, place: Path | None) -> dict[str, Any]:
        started, cpu_started = time.monotonic(), time.process_time()
        fitted = fit(
            series=job.series,
            seed=job.run.seed,
            out=place,
            resume=place is not None,
            tensorboard=self.events,
            progress=self.shown and sys.stderr.isatty(),
            **job.arguments,
        )
        for note in fitted.notes:
            if getattr(note, "warning", False):
                warn(f"{job.run.dataset}: {note}")
        metrics = measure(fitted, job.series, job.arguments.get("parallel", "auto"))
        if not math.isfinite(metrics["test"]["mse"]):
            raise TsjaxError("Its test error is not finite.")
        learned = [(fitted.variables or {}).get(name) for name in ("params", "solved")]
        metrics |= {
            "lookback": fitted.lookback,
            "split": list(fitted.setup.split),
            "parameters": sum(map(np.size, jax.tree.leaves(learned))) if fitted.model else None,
            "seconds": round(time.monotonic() - started, 2),
            "cpu_seconds": round(time.process_time() - cpu_started, 2),
        }
        if place:
            by_leader(lambda: write_metrics(place, metrics))
        return metrics

    def written(self) -> Comparison:
        scores = tables.scores_of([job.run for job in self.jobs], self.metrics)
        failures = [self.failures[index] for index in sorted(self.failures)]
        failed = [f"Failed: {self.jobs[index].run}." for index in sorted(self.failures)]
        parts = tables.tables_of(scores, [*self.notes, *failed])
        results, markdown, latex = scores[tables.COLUMNS], as_markdown(parts), as_latex(parts)
        files = {RESULTS: results.to_csv(index=False), MARKDOWN: markdown, LATEX: latex}
        if folder := self.folder:
            for name, text in files.items():
                by_leader(functools.partial(write_atomically, folder / name, text))
        return Comparison(results, markdown, latex, self.metrics, self.folders, failures)

    def say(self, text: str) -> None:
        if self.shown:
            print(printable(text), file=sys.stderr, flush=True)


def _finished(place: Path | None) -> dict[str, Any] | None:
    metrics = place and read_metrics(place)
    return metrics if metrics and "parameters" in metrics else None
