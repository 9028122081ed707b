"""`fit`: the whole job, from a model and a series to a `Fitted`."""

import contextlib
import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import optax

from tsjax.data.hierarchy import Totals
from tsjax.data.schema import Names
from tsjax.data.series import Series
from tsjax.errors import TsjaxError
from tsjax.forecasters.kind import Plan
from tsjax.forecasters.neural.fine_tuning import starting_from
from tsjax.forecasters.neural.network import saved_module
from tsjax.forecasters.request import Request
from tsjax.models.registry import describe
from tsjax.pipeline.fit import DIVERGED, checked_task, fitted_from
from tsjax.pipeline.fitted import Fitted
from tsjax.pipeline.plan import plan
from tsjax.runs import config, folder
from tsjax.runs.resume import resumed_plan
from tsjax.training.progress import Callback
from tsjax.training.tensorboard import check_tensorboard, writing_events

_LOWER_THE_RATE = "Lower the setting learning_rate and train again."


def fit(
    model: Any,
    series: Series,
    *,
    lookback: int | None = None,
    horizon: int | None = None,
    preset: str = "fast",
    settings: Mapping[str, Any] | None = None,
    optimizer: optax.GradientTransformation | None = None,
    targets: Names = None,
    seed: int = 0,
    refit: bool = False,
    budget: float | None = None,
    parallel: str = "auto",
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = True,
    known: Names = None,
    past: Names = None,
    static: Names = None,
    static_file: Any = None,
    future: Any = None,
    holidays: str | None = None,
    candidates: Any = None,
    pretrained: bool = False,
    totals: Totals = None,
    split: Sequence[Any] | None = None,
    init: Fitted | str | os.PathLike[str] | None = None,
    callback: Callback | None = None,
    tensorboard: bool = False,
) -> Fitted:
    """Train on the first rows of a series; stop, choose and calibrate on its validation rows.

    Args:
        model: A name such as `"fets"` or `"auto"`, or your own: a Flax module, a `Forecaster`,
            or a function `(history, horizon)` from one series' past values to its next ones.
            With `init` it may be None.
        series: From `read` or `load_dataset`.
        lookback: Rows that a forecast reads. By default the model's usual one, shrunk to fit.
        horizon: Rows to forecast. By default the module's, the rows that known inputs
            reach past the target, or 96, shrunk to fit.
        preset: `fast`, our recipe, or `paper`, the authors' where one is published.
        settings: Changes to the recipe, and to the fields of a model that is given by name.
            `loss` may be a function `(forecast, y)` that gives the error of each value.
        optimizer: Any Optax transformation, instead of Adam with the recipe's schedule.
        targets: The columns to learn and forecast. By default all that have no other role.
        seed: The same seed gives the same result on the same devices.
        refit: Keep no test rows, and learn from the held-out rows at the end. For forecasting.
        budget: For `auto`, about how many minutes two CPU cores may take. By default 3.
        parallel: `auto` or `jit` shards each batch over all devices; `pmap` uses `jax.pmap`.
        out: A new folder for the checkpoints and the finished run.
        resume: Go on with the run in `out`, if there is one.
        progress: Report on standard error.
        known: Columns whose future is known, such as promotions or a weather forecast.
        past: Columns that help, but are known only once they have happened.
        static: Columns that are constant within an id, or columns of `static_file`.
        static_file: A file or table with a row of attributes for each id.
        future: A file or table of the known columns' future, which sets the default horizon.
        holidays: A country or region, such as `US` or `DE-BY`, whose holidays become inputs.
        candidates: More models for `auto` to weigh, or a mapping of names to them.
        pretrained: Add Chronos-2 to `auto`. Its weights are downloaded once.
        totals: Levels of totals to learn as well, as for `forecast`, which then gives them.
        split: The shares of training, validation and test rows, such as `(0.6, 0.2, 0.2)`, or the
            first dates of the last two.
        init: A fitted network, or its run folder, to train further with its model and sizes.
        callback: Is called at each validation with a dict of `step`, `train_loss`,
            `validation_mse` and `learning_rate`. For `auto` it also names the `member`.
        tensorboard: Write those as event files into `out`. Needs the extra `tensorboard`.

    >>> import tsjax
    >>> tsjax.fit("ridge", tsjax.load_dataset("sample"), lookback=48, horizon=12, progress=False)
    Fitted('ridge' on 'sample', lookback=48, horizon=12, channels=5)
    """
    if resume and out is None:
        raise TsjaxError("There is nothing to resume without a run folder. Give `out` as well.")
    request = Request(
        model, lookback, horizon, preset, settings, targets, seed, refit, optimizer, budget,
        known, past, static, static_file, future, holidays, candidates, pretrained, totals, split,
    )  # fmt: skip
    request = with_init(request, init)
    if tensorboard:
        check_tensorboard(out)
    if out is None:
        return fit_plan(plan(request, series), parallel, progress, callback)

    planned = (
        resumed_plan(request, series, Path(out).expanduser()) if resume else plan(request, series)
    )
    task, module = checked_task(planned, parallel, progress), planned.model
    with folder.claim(out, config.planned(module, planned.setup), resume, module) as run:
        if run.result is None:
            events = writing_events(run.folder, callback)
            with events if tensorboard else contextlib.nullcontext(callback) as told:
                runtime = dataclasses.replace(task.runtime, snapshots=run.snapshots, callback=told)
                fitted, diverged = fitted_from(planned, dataclasses.replace(task, runtime=runtime))
            run.finish(fitted, diverged)
        else:
            own = module or candidates or (None if isinstance(model, str) else model)
            fitted, diverged = folder.load(out, model=own), run.result["diverged"]
    if diverged:
        raise TsjaxError(
            f"{DIVERGED} The best weights before that are kept in {out}. {_LOWER_THE_RATE}"
        )
    return fitted


def with_init(request: Request, init: Any) -> Request:
    """The request that goes on from a `Fitted` or a run folder, if one is given."""
    if init is None:
        return request
    if isinstance(init, str | os.PathLike):
        init = folder.load(init, model=request.model)
    elif not isinstance(init, Fitted):
        raise TsjaxError(f"init must be a run folder or what fit gave, not {init!r:.60}.")
    elif init.model is not None and not isinstance(request.model, str | None):
        saved_module(describe(init.model), request.model)  # Refuses any other module.
    return starting_from(request, init)


def fit_plan(
    planned: Plan, parallel: str, progress: bool, callback: Callback | None = None
) -> Fitted:
    """Fit a plan without a run folder."""
    fitted, diverged = fitted_from(planned, checked_task(planned, parallel, progress, callback))
    if diverged:
        raise TsjaxError(
            f"{DIVERGED} With `out`, the best weights would have been kept. {_LOWER_THE_RATE}"
        )
    return fitted
