"""The cases: what is timed, at which sizes, and the speed-up that is aimed for."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Case:
    """One piece of work that both sides do.

    Attributes:
        work: `train` steps, `infer` one batch, train an `epoch`, or do a whole `fit`.
        target: The speed-up over eager PyTorch.
        steps: For `train`, the steps in a round. Times are given for one.
    """

    model: str
    dataset: str
    work: str
    target: float
    preset: str = "paper"
    settings: dict[str, Any] = field(default_factory=dict)
    steps: int = 1


_FETS_WEATHER = {
    **{"patch": 16, "stride": 8, "width": 64, "ratio": 2},
    **{"batch": 32, "single_channel": False, "loss": "mse", "average": 0.0},
}
CASES = {
    "fets-etth1-train": Case("fets", "ETTh1", "train", 6.5),
    "fets-weather-train": Case("fets", "weather", "train", 3.5, "fast", _FETS_WEATHER, steps=5),
    "fets-etth1-infer": Case("fets", "ETTh1", "infer", 8),
    "timelinear-etth1-epoch": Case("timelinear", "ETTh1", "epoch", 6),
    "timelinear-weather-epoch": Case("timelinear", "weather", "epoch", 4.5),
    "acnet-etth1-fit": Case("acnet", "ETTh1", "fit", 3, "fast", {"nearby_taps": True}),
}
WHOLE_COMMAND = "whole-command"
SMALL_FILE, M3_MONTHLY = "small-file", "m3-monthly"
WAITING = {
    SMALL_FILE: "`tsjax forecast`, 96 monthly rows",
    M3_MONTHLY: "`tsjax forecast`, M3 monthly",
    "fets-weather-command": "`train.py --model=fets --dataset=weather`",
}
