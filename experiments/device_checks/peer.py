"""The same training step in eager PyTorch, with the table on the device as tsjax has it."""

import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks.speed_cases.peer_models import MODELS
from experiments.device_checks.check import Check
from experiments.device_checks.stopwatch import host_peak_gb, seconds_a_step


def checks(model: str, shape: str, device: str, folder: Path) -> Iterator[Check]:
    """Reads what `timing.checks` left in `folder`. `device` is `cpu` or `cuda`."""
    torch.set_default_device(device)
    torch.backends.cudnn.allow_tf32 = False  # tsjax's float32 is exact too.
    task = json.loads((folder / "task.json").read_text())
    weights, data = (_tensors(folder / f"{name}.npz") for name in ("weights", "data"))
    network: Any = MODELS[task["model"]["name"]](task["model"]["fields"], weights)
    optimizer = torch.optim.Adam(network.parameters())
    lookback, span = task["lookback"], torch.arange(task["lookback"] + task["horizon"])

    def take(count: int) -> float:
        started = time.perf_counter()
        for _ in range(count):
            rows = torch.randint(task["rows"] - len(span), (task["batch"], 1)) + span
            past, future = rows[:, :lookback], rows[:, lookback:]
            forecast = network(data["values"][past], data["calendar"][past])
            loss = torch.nn.functional.mse_loss(forecast, data["values"][future])
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
        loss.item()  # Waits for the device.
        return time.perf_counter() - started

    def milliseconds() -> float:
        take(1)
        return 1e3 * seconds_a_step(take, quick=shape == "tiny")

    def peak_gb() -> float:
        return torch.cuda.max_memory_allocated() / 1e9 if device == "cuda" else host_peak_gb()

    title = f"{model} at {shape}: PyTorch, float32"
    yield Check(f"{title}, a step", milliseconds, unit="ms")
    yield Check(f"{title}, peak memory", peak_gb, unit="GB")


def _tensors(file: Path) -> dict[str, torch.Tensor]:
    with np.load(file) as arrays:
        return {name: torch.tensor(array).contiguous() for name, array in arrays.items()}
