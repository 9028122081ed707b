"""Runs of formats 1 and 2. They are migrated in memory, after their checksums are checked."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from flax import linen as nn

from tsjax.data.series import Series
from tsjax.errors import TsjaxError
from tsjax.forecasters.auto.search import AUTO
from tsjax.forecasters.neural.network import Neural
from tsjax.forecasters.request import Plan, Request
from tsjax.forecasters.setup import Setup
from tsjax.models.registry import describe, rebuilt_around
from tsjax.pipeline.plan import plan
from tsjax.probabilistic.calibration import Calibration, both_sides
from tsjax.runs import config
from tsjax.runs.config import FORMAT_VERSION, Config

# What a user gives `auto`. The rest of its plan is its own choice, which a release may improve.
_ASKED_OF_AUTO = ("name", "targets", "horizon", "seed", "refit", "budget")
_RESTARTED = "auto has changed since this run was begun, so its search started again."


def setup_of(stored: Config) -> Setup:
    """Format 2 marked its own runs as `lopsided`, and format 1 had no mark."""
    return config.setup_of({"legacy": not stored.get("lopsided", False)} | stored)


def calibration_of(stored: Config, arrays: dict[str, np.ndarray]) -> Calibration:
    """Format 1 kept one half-width for each level, as its bands were symmetric."""
    found = Calibration(**arrays)
    if stored["format_version"] > 1:
        return found
    return found._replace(quantiles=both_sides(found.quantiles))


def resumed_plan(request: Request, series: Series, folder: Path) -> Plan | None:
    """The plan for a run of an earlier format, which goes on as it began. None for any other.

    It keeps its recipe, as far as the request leaves that open. One of format 1 also keeps its
    layout, its scaler and its wrapping.
    """
    if not (folder / config.CONFIG).is_file():
        return None
    stored = config.read_config(folder)
    earlier = setup_of(stored | {"result": None})
    if stored["format_version"] == FORMAT_VERSION and not earlier.legacy:
        return None
    if earlier.legacy and (series.columns != earlier.columns or not earlier.fitted_on(series)):
        raise TsjaxError(
            f"The run in {folder} cannot be resumed with other settings or data: its data was "
            f"{earlier.dataset!r}, with other values or columns. Repeat the first command, or "
            "choose a new folder."
        )
    planned = plan(request, series, earlier if earlier.legacy else None)
    forecaster = planned.forecaster
    if not isinstance(forecaster, Neural) or not stored["model"]:
        return planned._replace(notes=(_RESTARTED, *planned.notes))
    asked = {name.replace("-", "_") for name in request.settings or {}}
    kept = {k: v for k, v in dataclasses.asdict(earlier.recipe).items() if k not in asked}
    recipe = dataclasses.replace(planned.setup.recipe, **kept)
    forecaster = dataclasses.replace(
        forecaster,
        model=rebuilt_around(forecaster.model, stored["model"]) or forecaster.model,
        recipe=forecaster.recipe and recipe,
    )
    return planned._replace(
        forecaster=forecaster, setup=dataclasses.replace(planned.setup, recipe=recipe)
    )


def changes(stored: Config, wanted: Config, model: nn.Module | None) -> list[str]:
    """How a plan differs from a stored one, whose missing settings count as their defaults."""
    earlier: Any = config.planned(None, setup_of(stored | {"result": None}))
    earlier["model"] = stored["model"]
    if stored["format_version"] < FORMAT_VERSION and stored["name"] == AUTO:
        # Format 1's digest was of another kind, and has been checked by now.
        digest = wanted["data_digest"] if earlier["legacy"] else earlier["data_digest"]
        asked = {key: wanted[key] for key in (*_ASKED_OF_AUTO, "data_digest")}
        return config.differences(earlier | {"data_digest": digest}, asked)
    if model and stored["model"] and (same := rebuilt_around(model, stored["model"])):
        earlier["model"] = describe(same)
    return config.differences(earlier, wanted)
