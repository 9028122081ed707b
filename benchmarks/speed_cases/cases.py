"""The cases: what is timed, and at which sizes."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Case:
    """One piece of work that both sides do.

    Attributes:
        dataset: A benchmark, or the shape of a wide one, whose values are generated.
        work: `train` steps, `score` windows, train an `epoch`, or do a whole `fit`.
        steps: The steps or, in scoring, the batches of a round. Times are given for one.
    """

    model: str
    dataset: str
    work: str
    preset: str = "paper"
    settings: dict[str, Any] = field(default_factory=dict)
    steps: int = 1


_FETS_WEATHER = {
    **{"patch": 16, "stride": 8, "width": 64, "ratio": 2, "train_scorer": False},
    **{"batch": 32, "single_channel": False, "loss": "mse", "average": 0.0},
}
# Scoring reads whole windows, 16 at a time as TimeLinear's authors do on these data sets.
_SCORING = {"batch": 16, "single_channel": False}
# Enough steps that moving the weights to the devices and back counts as little as in a real fit.
_WIDE_STEPS = {"fets": (64, 1), "timelinear": (64, 32), "acnet": (16, 1)}
CASES = {
    "fets-etth1-train": Case("fets", "ETTh1", "train"),
    "fets-weather-train": Case("fets", "weather", "train", "fast", _FETS_WEATHER, steps=5),
    "fets-etth1-infer": Case("fets", "ETTh1", "score"),
    "timelinear-etth1-epoch": Case("timelinear", "ETTh1", "epoch"),
    "timelinear-weather-epoch": Case("timelinear", "weather", "epoch"),
    "acnet-etth1-fit": Case("acnet", "ETTh1", "fit", "fast"),
    **{
        f"{model}-{shape}-{work}": Case(model, shape, work, "fast", settings, steps)
        for model, counts in _WIDE_STEPS.items()
        for shape in ("electricity", "traffic")
        for work, settings, steps in zip(("train", "score"), ({}, _SCORING), counts, strict=True)
    },
}
WHOLE_COMMAND = "whole-command"
SMALL_FILE, M3_MONTHLY = "small-file", "m3-monthly"
WAITING = {
    SMALL_FILE: "`tsjax forecast`, 96 monthly rows",
    M3_MONTHLY: "`tsjax forecast`, M3 monthly",
    "fets-weather-command": "`train.py --model=fets --dataset=weather`",
}
