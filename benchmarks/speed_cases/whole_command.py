"""From the shell prompt to a test score: `tsjax train` beside NeuralForecast, on ETTh1."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.speed_cases.processes import timed_command

_OURS = ("timelinear", "fets")
# NeuralForecast's defaults, 5,000 steps of 1,024 windows, are far too long for two cores.
# These are short runs, with a small PatchTST. They were set beforehand and not tuned.
_SHARED = {"input_size": 336, "learning_rate": 1e-3, "num_lr_decays": 3, "val_check_steps": 500}
_PEERS: dict[str, dict[str, Any]] = {
    "DLinear": {**_SHARED, "max_steps": 500, "windows_batch_size": 256},
    "PatchTST": {
        **_SHARED,
        **{"max_steps": 300, "windows_batch_size": 128, "revin_subtract_last": False},
        **{"hidden_size": 16, "n_heads": 4, "linear_hidden_size": 128},
    },
}
_WRITE_CSV = "import tsjax; tsjax.load_dataset('ETTh1').to_frame().to_csv('ETTh1.csv')"


def whole_command(peer_python: str, quick: bool) -> Iterator[dict[str, Any]]:
    """The results so far, after each model, so that an interrupted run loses little."""
    ours: dict[str, Any] = {}
    peers: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        timed_command([sys.executable, "-c", _WRITE_CSV], folder)
        for model in _OURS[: 1 if quick else None]:
            ours[model] = {cache: _ours(model, cache, folder, quick) for cache in ("cold", "warm")}
            yield {"speedup": None, "tsjax": ours, "neuralforecast": peers}
        for peer in list(_PEERS)[: 1 if quick else None]:
            peers[peer] = _peer(peer, peer_python, folder, quick)
            yield {"speedup": _speedup(ours, peers), "tsjax": ours, "neuralforecast": peers}


def _speedup(ours: dict[str, Any], peers: dict[str, Any]) -> float | None:
    """The least over the peers, of tsjax's fastest cold run whose MSE is as low to three decimals.

    None if a peer is more accurate than every model of tsjax here.
    """
    cold, ratios = [runs["cold"] for runs in ours.values()], []
    for theirs in peers.values():
        as_good = [run for run in cold if round(run["mse"], 3) <= round(theirs["mse"], 3)]
        ratios.append(max((theirs["seconds"] / run["seconds"] for run in as_good), default=0))
    return min(ratios) or None


def _ours(model: str, cache: str, folder: Path, quick: bool) -> dict[str, Any]:
    out = folder / f"{model}-{cache}"
    command = [sys.executable, "-m", "tsjax", "train", "--model", model, "--dataset", "ETTh1"]
    command += ["--horizon", "96", "--out", str(out), *(["--set", "steps=2"] if quick else [])]
    cost = timed_command(command, folder, {"JAX_COMPILATION_CACHE_DIR": str(folder / model)})
    test = json.loads((out / "metrics.json").read_text())["test"]
    return {**cost, "mse": test["mse"], "windows": test["windows"]}


def _peer(name: str, python: str, folder: Path, quick: bool) -> dict[str, Any]:
    settings = _PEERS[name] | ({"max_steps": 3, "val_check_steps": 3} if quick else {})
    script = [python, "-m", "benchmarks.speed_cases.peer_command"]
    cost = timed_command([*script, name, json.dumps(settings), "ETTh1.csv", "peer.json"], folder)
    return {**cost, **json.loads((folder / "peer.json").read_text()), "settings": settings}
