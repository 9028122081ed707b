"""Going on with a run, which must have been begun with the same settings and data."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from flax import linen as nn

from tsjax.data.series import Series, panel_of
from tsjax.forecasters.kind import Plan
from tsjax.forecasters.neural.network import saved_module
from tsjax.forecasters.request import Request
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.splits import same_ends
from tsjax.models.registry import describe, rebuilt_around
from tsjax.pipeline.plan import plan
from tsjax.runs import config
from tsjax.runs.config import FORMAT_VERSION, Config
from tsjax.runs.lock import refuse_changes
from tsjax.runs.migrations import fitted_on, migrated

# What a user always says, or leaves at a default that no release changes.
_ASKED = (
    *("name", "data_digest", "targets", "horizon", "seed"),
    *("refit", "budget", "preset", "own_optimizer"),
)
_RESTARTED = "This run was begun by an earlier release, so its fit started again."


def resumed_plan(request: Request, series: Series, folder: Path) -> Plan:
    """The plan for whatever is in a folder.

    An earlier release may have made other choices than today's would, such as another split. Its
    run keeps them, and only what the user asked for must be the same.
    """
    stored = migrated(config.read_config(folder)) if (folder / config.CONFIG).is_file() else None
    if stored is None or not _is_earlier(stored):
        return plan(request, series)
    setup, legacy = _begun_with(stored), stored["legacy"]
    split = setup.split if stored["model"] and not legacy else None
    kept: dict[str, Any] = {"horizon": setup.horizon, "split": split}
    open_sizes = {name: value for name, value in kept.items() if getattr(request, name) is None}
    planned = plan(replace(request, **open_sizes), series)

    wanted = config.planned(planned.model, planned.setup)
    if legacy and series.columns == setup.columns and fitted_on(setup, series):
        wanted["data_digest"] = setup.data_digest  # Its digest is of another kind.
    asked = [*_ASKED, *(name.split(".")[-1] for name in request.settings)]
    asked += ["lookback"] if request.lookback and planned.model else []
    asked += ["schema"] if planned.model and not legacy else []
    asked += [] if request.split is None else ["split"]
    was, now = _flat(config.planned(None, setup) | {"model": stored["model"]}), _flat(wanted)
    refuse_changes(folder, "run", config.differences(was, {k: now[k] for k in asked if k in now}))

    if planned.model is None:
        return planned._replace(notes=(_RESTARTED, *planned.notes))
    forecaster = replace(
        planned.forecaster,
        model=saved_module(stored["model"], request.model),
        setup=setup,
        lookback=setup.lookback,
        recipe=planned.forecaster.recipe and setup.recipe,
    )
    planned = planned._replace(forecaster=forecaster)
    return _split_by_row(planned, series) if legacy else planned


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
    seen = panel.cut(first, first + split.validation)
    return planned._replace(panel=seen, ends=same_ends(split, panel), raw=None)
