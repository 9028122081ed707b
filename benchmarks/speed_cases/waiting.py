"""The commands that people wait for, from start to exit, with an empty compilation cache."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.speed_cases.cases import M3_MONTHLY, SMALL_FILE
from benchmarks.speed_cases.generated import generated_panel
from benchmarks.speed_cases.processes import ROOT, BenchmarkError, cold_command, timed_command

_SEASON, _QUICK_SERIES = 12, 3


def waiting(
    name: str, peer_python: str, tasks: Path | None, rounds: int, quick: bool, other: Path | None
) -> dict[str, Any]:
    """Only the small file is quick enough to repeat. `other` is a checkout to compare with."""
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        if name == SMALL_FILE:
            return _beside_autoets(generated_panel(96 + 12, 1), 12, peer_python, rounds, folder)
        if name != M3_MONTHLY:
            roots = {"tsjax": ROOT} | ({"other": other.absolute()} if other else {})
            return {side: _main_command(root, folder / side, quick) for side, root in roots.items()}
        assert tasks is not None
        data = pd.read_csv(tasks / "m3_monthly.csv.gz", parse_dates=["ds"])
        if quick:
            data = data[data["unique_id"].factorize()[0] < _QUICK_SERIES]
        return _beside_autoets(data, 18, peer_python, 1, folder)


def _beside_autoets(
    data: pd.DataFrame, horizon: int, peer_python: str, rounds: int, folder: Path
) -> dict[str, Any]:
    """Each side forecasts every series' last values from the same file. The median round counts."""
    tested = data.groupby("unique_id").cumcount(ascending=False) < horizon
    data[~tested].to_csv(folder / "past.csv", index=False)
    ours = [sys.executable, "-m", "tsjax", "forecast", "past.csv", "--horizon", horizon, "--force"]
    theirs = [peer_python, "-m", "benchmarks.speed_cases.autoets_command", "past.csv", horizon]
    turns = [
        (
            cold_command([*ours, "--out", "tsjax.csv"], folder),
            timed_command([*theirs, "autoets.csv"], folder),
        )
        for _ in range(rounds)
    ]
    sides: dict[str, Any] = {}
    for side, runs in zip(("tsjax", "autoets"), zip(*turns, strict=True), strict=True):
        sides[side] = {
            **sorted(runs, key=lambda run: run["seconds"])[rounds // 2],
            "rounds": [run["seconds"] for run in runs],
            "mase": _mase(data[~tested], data[tested], folder / f"{side}.csv"),
        }
    return sides


def _mase(past: pd.DataFrame, future: pd.DataFrame, file: Path) -> float:
    rows = future.merge(pd.read_csv(file, parse_dates=["ds"]), on=["unique_id", "ds"])
    if len(rows) != len(future):
        raise BenchmarkError(f"{file.name} has {len(rows):,} of the {len(future):,} forecasts.")
    scales = past.groupby("unique_id")["y"].diff(_SEASON).abs().groupby(past["unique_id"]).mean()
    return float(((rows["y"] - rows["forecast"]).abs() / rows["unique_id"].map(scales)).mean())


def _main_command(root: Path, folder: Path, quick: bool) -> dict[str, float]:
    folder.mkdir()
    small = ["--model=ridge", "--dataset=sample", "--lookback=24", "--horizon=6"]
    arguments = small if quick else ["--model=fets", "--dataset=weather"]
    script = root / "experiments" / "train.py"
    cost = cold_command([sys.executable, script, *arguments, "--out=run"], folder)
    return cost | {"mse": json.loads((folder / "run" / "metrics.json").read_text())["test"]["mse"]}
