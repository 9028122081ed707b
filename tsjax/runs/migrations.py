"""Runs of earlier formats, turned into today's as they are read."""

from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.data.series import Series, panel_of
from tsjax.forecasters.setup import Setup
from tsjax.pipeline import digest
from tsjax.probabilistic.calibration import both_sides
from tsjax.runs.config import Config

# The keys that were added after format 1, each with the value that does what was done before.
_ADDED: Config = {
    **{"schema": {}, "features": [], "signed": [], "init": None, "gap_season": 1},
    **dict.fromkeys(("ragged", "own_ends", "repairs", "cold_start"), False),
    **{"zero_floor": True, "symmetric_bands": False, "from_last_row": False},
}
# What a run that was begun in format 1 does, in today's options. Its mark is the key `legacy`.
_FORMAT_1 = {"zero_floor": False, "symmetric_bands": True, "from_last_row": True}
_UPDATE_ROWS = 50_000  # Of a member of `auto`.


def migrated(stored: Config) -> Config:
    """A config in today's format, but with the version and the checksum that it was saved with."""
    # Format 2 marked the runs that it began as `lopsided`, and format 1 had no mark.
    config = _ADDED | {"legacy": not stored.get("lopsided", False)} | stored
    return _to_4(config) if stored["format_version"] < 4 else config


def migrated_arrays(config: Config, arrays: dict[str, Any]) -> dict[str, Any]:
    """The same for a finished run's arrays."""
    calibration, memory = arrays["calibration"], dict(arrays.get("memory", {}))
    if config["format_version"] == 1:  # It kept one half-width for each level.
        calibration = calibration | {"quantiles": both_sides(calibration["quantiles"])}
    memory.pop("calendar", None)
    if "stamp" not in memory:
        until = config["result"]["learned_until"]
        memory["stamp"] = (
            ticks_of(pd.DatetimeIndex([until])) if config["step"] else int(float(until))
        )
    memory["stamp"] = np.broadcast_to(memory["stamp"], len(config["columns"]))
    return arrays | {"calibration": calibration, "memory": memory}


def fitted_on(setup: Setup, series: Series) -> bool:
    """Whether the series holds just the values that a model was fitted on, in any format."""
    if not set(setup.columns) <= set(series.columns):
        return False
    series = setup.matched(series)
    if setup.data_digest.startswith(digest.PREFIX):
        return setup.data_digest.startswith(digest.data_digest(panel_of(series)))
    # Format 1's is of the whole table, blank rows included.
    ends = [str(series.stamps()[row]) for row in (0, -1)]
    return setup.data_digest == digest.sha256(repr((series.columns, ends)), *series.values.T)


def _to_4(config: Config) -> Config:
    """What was told from a run's name and layout is now said in options."""
    ragged = config["ragged"]
    config["cold_start"] = config["name"] == "auto" and ragged and config["repairs"]
    config |= _FORMAT_1 if config["legacy"] else {}
    if (result := config["result"]) and (ensemble := result.get("predictor") or {}).get("members"):
        members = [[n, m | {"update_rows": _UPDATE_ROWS}] for n, m in ensemble["members"]]
        ensemble = ensemble | {"members": members, "point": not ragged}
        config["result"] = result | {"predictor": ensemble}
    return config
