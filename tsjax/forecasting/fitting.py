"""`fit`: the whole job, from a model and a series to a `Fitted`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import optax
from flax import linen as nn

from tsjax.data.series import Series
from tsjax.errors import TsjaxError
from tsjax.forecasting import run_config, runs
from tsjax.forecasting.auto import search
from tsjax.forecasting.fitted import Fitted
from tsjax.forecasting.intervals import calibrate
from tsjax.forecasting.online import with_memory
from tsjax.forecasting.planning import Request, plan
from tsjax.forecasting.workbench import Workbench
from tsjax.training.devices import Devices
from tsjax.training.feed import Feed
from tsjax.training.loop import check_job

_DIVERGED = "The loss became NaN or infinite, so training stopped."
_LOWER_THE_RATE = "Lower the setting learning_rate and train again."


def fit(
    model: nn.Module | str,
    series: Series,
    *,
    lookback: int | None = None,
    horizon: int | None = None,
    preset: str = "fast",
    settings: Mapping[str, Any] | None = None,
    optimizer: optax.GradientTransformation | None = None,
    targets: Sequence[str] | None = None,
    seed: int = 0,
    refit: bool = False,
    budget: float | None = None,
    parallel: str = "auto",
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = True,
) -> Fitted:
    """Train on the first rows of a series; stop, choose and calibrate on its validation rows.

    Args:
        model: A name such as `"fets"` or `"auto"`, or a module, which is taken as it is.
        series: From `read` or `load_dataset`.
        lookback: Rows that a forecast reads. By default the model's usual one, shrunk to fit.
        horizon: Rows to forecast. By default the module's, or 96, shrunk to fit.
        preset: `fast`, our recipe, or `paper`, the authors' where one is published.
        settings: Changes to the recipe, and to the fields of a model that is given by name.
        optimizer: Any Optax transformation, instead of Adam with the recipe's schedule.
        targets: The columns to learn and forecast. The others serve only as inputs.
        seed: The same seed gives the same result on the same devices.
        refit: Keep no test rows, and learn from the held-out rows at the end. For forecasting.
        budget: For `auto`, about how many minutes two CPU cores may take. By default 3.
        parallel: `auto` or `jit` shards each batch over all devices; `pmap` uses `jax.pmap`.
        out: A new folder for the checkpoints and the finished run.
        resume: Go on with the run in `out`, if there is one.
        progress: Report on standard error.

    >>> import tsjax
    >>> tsjax.fit("ridge", tsjax.load_dataset("sample"), lookback=48, horizon=12, progress=False)
    Fitted('ridge' on 'sample', lookback=48, horizon=12, channels=5)
    """
    if not isinstance(series, Series):
        raise TsjaxError(f"Expected a Series, not {type(series).__name__}: use tsjax.read(data).")
    if resume and out is None:
        raise TsjaxError("There is nothing to resume without a run folder. Give `out` as well.")
    own_optimizer = optimizer is not None
    request = Request(
        model, lookback, horizon, preset, settings, targets, seed, refit, own_optimizer, budget
    )
    module, setup = plan(request, series)
    devices = Devices.choose(parallel)
    # The test rows never reach the devices, so nothing here can learn from them.
    known = series.slice(0, setup.split.validation)
    bench = Workbench(setup, Feed(setup.table(known), devices, setup.recipe.feed), progress, None)
    if module is not None:
        check_job(bench.job(module, setup.recipe, setup.lookback), bench.feed)

    if out is None:
        fitted, diverged = _fit(module, known, bench, optimizer)
        kept = "With `out`, the best weights would have been kept."
    else:
        with runs.claim(out, run_config.planned(module, setup), resume) as run:
            if run.result is None:
                bench = Workbench(setup, bench.feed, progress, run.snapshots)
                fitted, diverged = _fit(module, known, bench, optimizer)
                run.finish(fitted, diverged)
            else:
                fitted, diverged = runs.load(out, model=module), run.result["diverged"]
        kept = f"The best weights before that are kept in {out}."
    if diverged:
        raise TsjaxError(f"{_DIVERGED} {kept} {_LOWER_THE_RATE}")
    return fitted


def _fit(
    module: nn.Module | None,
    known: Series,
    bench: Workbench,
    optimizer: optax.GradientTransformation | None,
) -> tuple[Fitted, bool]:
    """The fitted model, and whether its training diverged."""
    setup = bench.setup
    if module is None:
        return search(known, bench), False
    job = bench.job(module, setup.recipe, setup.lookback, optimizer)
    trained = bench.train(setup.name, job)
    fitted = Fitted(
        model=module,
        variables=trained.variables,
        setup=setup,
        calibration=calibrate(module, setup, bench.feed, [(trained.variables, bench.validation)]),
        history=trained.history,
        learned_until=str(known.stamps()[setup.split.train - 1]),
        notes=(_DIVERGED,) if trained.diverged else (),
    )
    if setup.refit and not trained.diverged:
        fitted = bench.refitted(fitted, bench.refit(setup.name, job, trained), known)
    return with_memory(fitted, known), trained.diverged
