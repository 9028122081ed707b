"""Going on with a run, which must have been begun with the same settings and data."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from flax import linen as nn

from tsjax.data.series import Series, panel_of
from tsjax.errors import TsjaxError
from tsjax.forecasters.kind import Plan
from tsjax.forecasters.neural.network import saved_module
from tsjax.forecasters.request import Request
from tsjax.forecasters.setup import Setup
from tsjax.models.registry import describe, rebuilt_around
from tsjax.pipeline.plan import plan
from tsjax.runs import config
from tsjax.runs.config import FORMAT_VERSION, Config
from tsjax.runs.migrations import migrated

# What a user always says, or leaves at a default that no release changes.
_ASKED = ("name", "data_digest", "targets", "horizon", "seed", "refit", "budget", "preset")
_RESTARTED = "{} has changed since this run was begun, so its search started again."


def resumed_plan(request: Request, series: Series, folder: Path) -> Plan:
    """The plan for whatever is in a folder.

    An earlier release may have made other choices than today's would. Its run keeps them, and only
    what the user asked for must be the same.
    """
    if not (folder / config.CONFIG).is_file():
        return plan(request, series)
    stored = migrated(config.read_config(folder))
    if not _is_earlier(stored):
        return plan(request, series)
    setup = _begun_with(stored)
    planned = plan(replace(request, horizon=request.horizon or setup.horizon), series)
    wanted = config.planned(planned.model, planned.setup)
    if stored["legacy"] and series.columns == setup.columns and setup.fitted_on(series):
        wanted["data_digest"] = setup.data_digest  # Its digest is of another kind.
    settings = [name.replace("-", "_").split(".")[-1] for name in request.settings or {}]
    asked = [*_ASKED, "own_optimizer", *settings]
    asked += ["lookback"] if request.lookback and planned.model else []
    asked += ["split", "schema"] if planned.model and not stored["legacy"] else []
    was, now = _flat(config.planned(None, setup) | {"model": stored["model"]}), _flat(wanted)
    if changed := config.differences(was, {name: now[name] for name in asked if name in now}):
        raise TsjaxError(
            f"The run in {folder} cannot be resumed with other settings or data: "
            f"{'; '.join(changed[:4])}. Repeat the first command, or choose a new folder."
        )
    if planned.model is None:
        restarted = [_RESTARTED.format(setup.name)] if setup.budget else []
        return planned._replace(notes=(*restarted, *planned.notes))
    forecaster = replace(
        planned.forecaster,
        model=saved_module(stored["model"], request.model),
        setup=setup,
        lookback=setup.lookback,
        recipe=planned.forecaster.recipe and setup.recipe,
    )
    planned = planned._replace(forecaster=forecaster, setup=setup)
    return _split_by_row(planned, series) if stored["legacy"] else planned


def changes(stored: Config, wanted: Config, model: nn.Module | None) -> list[str]:
    """How a plan differs from a stored one, whose missing settings count as their defaults."""
    stored = migrated(stored)
    if _is_earlier(stored):  # `resumed_plan` has compared them.
        return []
    was = config.planned(None, _begun_with(stored)) | {"model": stored["model"]}
    if model and stored["model"] and (same := rebuilt_around(model, stored["model"])):
        was["model"] = describe(same)
    return config.differences(was, wanted)


def _is_earlier(stored: Config) -> bool:
    return bool(stored["format_version"] < FORMAT_VERSION or stored["legacy"])


def _begun_with(stored: Config) -> Setup:
    return config.setup_of(stored | {"result": None})


def _flat(planned: Config) -> dict[str, Any]:
    """With the fields of its recipe and of its modules beside its own keys, as settings are."""
    flat, module = dict(planned["recipe"]), planned["model"]
    while module:
        flat |= module["fields"]
        module = module["fields"].get("backbone")
    return flat | planned


def _split_by_row(planned: Plan, series: Series) -> Plan:
    """Format 1 lined the series up at their last rows, whatever their dates, and repaired none."""
    panel, split = panel_of(series), planned.setup.split
    first = panel.lengths - panel.lengths.max()
    ends = np.repeat(np.array(split)[:, None], len(panel), 1)
    return planned._replace(panel=panel.cut(first, first + split.validation), ends=ends, raw=None)
