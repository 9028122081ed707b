"""`config.json`: what it holds and how it is checked. docs/reference/run-format.md has the keys."""

import dataclasses
import hashlib
import json
from importlib import metadata
from pathlib import Path
from typing import Any, TypeAlias

from flax import linen as nn

import tsjax
from tsjax.data.scaling import Scaler
from tsjax.data.schema import Schema
from tsjax.data.splits import Split
from tsjax.errors import TsjaxError
from tsjax.features.encoding import Feature
from tsjax.files import write_atomically
from tsjax.forecasters.setup import Setup
from tsjax.models.registry import describe
from tsjax.pipeline.fitted import Fitted
from tsjax.training.losses import loss_name
from tsjax.training.recipe import Recipe

Config: TypeAlias = dict[str, Any]

FORMAT_VERSION = 4
CONFIG = "config.json"
_LIBRARIES = ("jax", "flax", "optax", "orbax-checkpoint", "numpy", "pandas")
# The keys that hold a `Setup`'s fields of the same names.
_SETUP = (
    *("name", "dataset", "data_digest", "columns", "targets", "step", "season", "split", "scaler"),
    *("lookback", "horizon", "calendar", "preset", "recipe", "seed", "refit", "own_optimizer"),
    *("budget", "schema", "features", "own_ends", "repairs", "signed", "zero_floor", "cold_start"),
    *("symmetric_bands", "from_last_row", "init", "gap_season"),
)


def planned(model: nn.Module | None, setup: Setup) -> Config:
    """The settings and data of a run, as they read back from JSON."""
    fields = dataclasses.asdict(setup)
    keys = {"model": describe(model)} | {name: fields[name] for name in _SETUP}
    keys |= {"ragged": not setup.by_row, "legacy": setup.from_last_row}
    return json.loads(json.dumps(keys, default=loss_name))


def result_of(fitted: Fitted, diverged: bool = False) -> Config:
    """What only the end of a fit settles. `auto` picks its model and lookback then."""
    names = fitted.columns if fitted.record is None else fitted.record.names
    return {
        "model": describe(fitted.model),
        "predictor": None if fitted.composed is None else fitted.predictor.predictor.stored()[0],
        "lookback": fitted.lookback,
        "learned_until": fitted.learned_until,
        "leaderboard": fitted.leaderboard,
        "notes": fitted.notes,
        "held_out": fitted.held_out,
        "input_worth": fitted.input_worth,
        "record_names": None if names == fitted.columns else names,
        "diverged": diverged,
        "options": fitted.options.stored(),
    }


def complete(plan: Config, result: Config | None) -> Config:
    versions = {"tsjax": tsjax.__version__} | {name: metadata.version(name) for name in _LIBRARIES}
    config = {"format_version": FORMAT_VERSION, **plan, "result": result, "versions": versions}
    return {**config, "checksum": checksum(config)}


def setup_of(config: Config) -> Setup:
    """From a `migrated` config. The result of a finished run has the last word."""

    def tupled(stored: dict[str, Any]) -> Any:
        return {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}

    result = config["result"] or {}
    fields = tupled({name: result.get(name, config[name]) for name in _SETUP})
    fields["split"] = Split(*fields["split"])
    fields["scaler"] = Scaler(**tupled(fields["scaler"]))
    fields["recipe"] = Recipe(**fields["recipe"])
    fields["schema"] = Schema(**tupled(fields["schema"]))
    fields["features"] = tuple(Feature(*feature) for feature in fields["features"])
    return Setup(**fields, by_row=not config["ragged"])


def plan_in(config: Config) -> Config:
    """The part of a config that is settled before training, just as it was stored."""
    later = ("format_version", "result", "versions", "checksum")
    return {key: value for key, value in config.items() if key not in later}


def checksum(config: Config) -> str:
    content = {key: value for key, value in config.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def write_config(folder: Path, config: Config) -> None:
    write_atomically(folder / CONFIG, json.dumps(config, indent=2) + "\n")


def read_config(folder: Path) -> Config:
    path = folder / CONFIG
    remedy = "Restore it from a copy, or train again into a new folder."
    if not path.is_file():
        cause = f"has no {CONFIG}" if folder.is_dir() else "is not a folder"
        raise TsjaxError(f"{folder} {cause}. Give the folder that a training run wrote.")
    try:
        config = json.loads(path.read_text(encoding="utf-8"))
        version = int(config["format_version"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError, OverflowError) as error:
        raise TsjaxError(f"{path} is damaged, or is not a tsjax run's. {remedy}") from error
    if version > FORMAT_VERSION:
        raise TsjaxError(
            f"{path} has format version {version}, and this tsjax reads up to {FORMAT_VERSION}. "
            "Upgrade tsjax to open it."
        )
    if config.get("checksum") != checksum(config):
        raise TsjaxError(f"{path} was edited, so it may no longer describe the weights. {remedy}")
    return config


def differences(stored: Config, wanted: Config) -> list[str]:
    """How a plan differs from a stored one, in words."""
    if stored.get("data_digest") != wanted.get("data_digest"):
        return [f"its data was {stored['dataset']!r}, with other values or columns"]
    changes = []
    for key, value in wanted.items():
        if key in ("dataset", "scaler", "reading"):  # The digest shows that the data is the same.
            continue
        old = stored.get(key, value if key in _SETUP else None)  # It may have been added since.
        if isinstance(value, dict) and isinstance(old, dict) and key != "attributes":
            same_kind = value.get("name") == old.get("name")
            changes += differences(old, value) if same_kind else [f"{key} was {old['name']}"]
        elif old != value:
            changes.append(f"{key} was {old!s:.80}, not {value!s:.80}")
    return changes
