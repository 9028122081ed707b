"""What a user asks of `fit`, and the plan that follows from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import optax

from tsjax.data.panel import Panel
from tsjax.data.schema import Names
from tsjax.forecasters.setup import Setup
from tsjax.forecasters.training import BaseForecaster


@dataclass(frozen=True)
class Request:
    """The arguments of `fit` that decide its result."""

    model: Any
    lookback: int | None = None
    horizon: int | None = None
    preset: str = "fast"
    settings: Mapping[str, Any] | None = None
    targets: Names = None
    seed: int = 0
    refit: bool = False
    optimizer: optax.GradientTransformation | None = None
    budget: float | None = None
    known: Names = None
    past: Names = None
    static: Names = None
    static_file: Any = None
    future: Any = None
    holidays: str | None = None
    candidates: Any = None
    pretrained: bool = False
    totals: Any = None


class Plan(NamedTuple):
    """A forecaster, and the data that it may learn from.

    Attributes:
        panel: Up to the end of the validation part, so nothing can learn from the test rows.
        ends: `[parts, series]`, the row of each series at which each part ends.
        notes: What a user should know about how the data is used.
    """

    forecaster: BaseForecaster
    setup: Setup
    panel: Panel
    ends: np.ndarray
    notes: tuple[str, ...] = ()
