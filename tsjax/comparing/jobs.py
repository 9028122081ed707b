"""From what `compare` is given to its runs, each planned and so checked before any is trained."""

import dataclasses
import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from tsjax.comparing.entries import Entry, check_names
from tsjax.comparing.folder import Run, digest
from tsjax.data.schema import names_of
from tsjax.data.series import Series
from tsjax.datasets.benchmarks import is_benchmark
from tsjax.datasets.sources import open_series
from tsjax.errors import TsjaxError
from tsjax.forecasters.registry import meant_for_others
from tsjax.forecasters.request import Request
from tsjax.forecasters.settings import converted
from tsjax.io.read import read
from tsjax.kernels.fingerprints import fingerprint
from tsjax.pipeline.plan import plan
from tsjax.runs import config
from tsjax.runs.fit import with_init

_REQUESTED = {field.name for field in dataclasses.fields(Request)}
_SHARED = (_REQUESTED | {"parallel", "callback"}) - {"model", "horizon", "seed", "refit"}


@dataclass(frozen=True)
class Job:
    """A run, its data, and all the other arguments of `fit` but the seed."""

    run: Run
    series: Series
    arguments: dict[str, Any]


def jobs_of(
    entries: list[Entry], datasets: Any, horizons: Any, seeds: Any, shared: Mapping[str, Any]
) -> list[Job]:
    """A model's seeds follow one another, so that they find its compiled programs still there."""
    if unknown := sorted(set(shared) - _SHARED):
        raise TypeError(f"compare() got an unexpected keyword argument {unknown[0]!r}")
    seeds = _whole_numbers("seeds", range(seeds) if isinstance(seeds, numbers.Integral) else seeds)
    if not 0 <= min(seeds) <= max(seeds) < 2**32:
        raise TsjaxError(f"Seeds must be from 0 to {2**32 - 1}.")
    horizons = [None] if horizons is None else _whole_numbers("horizons", horizons)
    jobs = []
    for name, series in _named_data(datasets, shared).items():
        for asked in horizons:
            horizon = asked
            for entry in entries:
                others = meant_for_others(entry.model, (other.model for other in entries))
                options = {key: value for key, value in shared.items() if key not in others}
                horizon, digests = _planned(entry, name, series, horizon, options)
                runs = [Run(entry.name, name, horizon, seed, digests) for seed in seeds]
                jobs += [Job(run, series, entry.arguments(horizon, options)) for run in runs]
    return jobs


def _planned(
    entry: Entry, name: str, series: Series, horizon: int | None, shared: Mapping[str, Any]
) -> tuple[int, dict[str, str]]:
    """The horizon, settled if it was open, and the digests of what decides the run."""
    arguments = entry.arguments(horizon, shared)
    try:
        request = Request(**{key: arguments[key] for key in (_REQUESTED - {"init"}) & {*arguments}})
        planned = plan(with_init(request, arguments.get("init")), series)
    except TsjaxError as error:
        raise TsjaxError(f"{entry.name} on {name}: {error}") from error
    except Exception:  # A fault in a user's module, which will fail its own runs and no others.
        if horizon is None:
            raise
        return horizon, {"data": "", "model": ""}
    settings = config.planned(planned.model, planned.setup)
    code = [planned.model or request.model, request.optimizer, request.candidates]
    return planned.setup.horizon, {
        "data": digest(settings["data_digest"]),
        "model": digest([settings | {"dataset": None}, *map(fingerprint, code)]),
    }


def _named_data(datasets: Any, shared: Mapping[str, Any]) -> dict[str, Series]:
    inputs = [name for role in ("known", "past", "static") for name in names_of(shared.get(role))]

    def opened(data: Any) -> Series:
        if isinstance(data, Series):
            return data
        if not isinstance(data, str | os.PathLike):
            return read(data, inputs=inputs or None)
        return open_series(data, inputs=inputs if inputs and not is_benchmark(data) else None)

    if isinstance(datasets, Mapping):
        data = [(str(name), opened(source)) for name, source in datasets.items()]
    else:
        given = datasets if isinstance(datasets, list | tuple) else [datasets]
        data = [(series.name, series) for series in map(opened, given)]
    check_names([name for name, _ in data], "data set")
    return dict(data)


def _whole_numbers(name: str, given: Any) -> list[int]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    values = [converted(name, value, int) for value in (given if several else [given])]
    if not values or (name == "horizons" and min(values) < 1):
        raise TsjaxError(f"{name} must be at least 1.")
    return list(dict.fromkeys(values))
