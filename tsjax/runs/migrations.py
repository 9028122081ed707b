"""Runs of earlier formats, turned into today's as they are read. No other code knows of them.

A field that is added with a default needs nothing here, if the default does what was done before.
"""

from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.probabilistic.calibration import both_sides
from tsjax.runs.config import FORMAT_VERSION, Config

# What a run that was begun in format 1 does, in today's options. Its mark is the key `legacy`.
_FORMAT_1 = {"zero_floor": False, "symmetric_bands": True, "from_last_row": True}
_UPDATE_ROWS = 50_000  # Of a member of `auto`.


def migrated(stored: Config) -> Config:
    """A config in today's format, but with the version and the checksum that it was saved with."""
    config = stored
    for version in range(stored["format_version"], FORMAT_VERSION):
        config = _NEXT[version](config)
    return config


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


def _to_3(config: Config) -> Config:
    """Format 2 marked the runs that it began as `lopsided`."""
    return {"legacy": not config.get("lopsided", False)} | config


def _to_4(config: Config) -> Config:
    """What was told from a run's name and layout is now said in options."""
    ragged, auto = config.get("ragged", False), config["name"] == "auto"
    config = config | {"cold_start": auto and ragged and config.get("repairs", False)}
    config |= _FORMAT_1 if config["legacy"] else {}
    if (result := config["result"]) and (ensemble := result.get("predictor") or {}).get("members"):
        members = [[n, m | {"update_rows": _UPDATE_ROWS}] for n, m in ensemble["members"]]
        ensemble = ensemble | {"members": members, "point": not ragged}
        config["result"] = result | {"predictor": ensemble}
    return config


_NEXT = {1: lambda config: config, 2: _to_3, 3: _to_4}
