"""A fitted model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tsjax.data.series import Series, panel_of
from tsjax.forecasters.base import BasePredictor
from tsjax.forecasters.calibrated import Calibrated
from tsjax.forecasters.neural.network import Network
from tsjax.forecasters.neural.windows import side_by_side
from tsjax.forecasters.setup import Setup
from tsjax.pipeline.chain import Chain
from tsjax.pipeline.options import Options
from tsjax.probabilistic.calibration import Calibration
from tsjax.probabilistic.held_out import HeldOut


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """What `fit` returns and `load` opens.

    Attributes:
        model: The Flax module. `model.apply(variables, x, calendar)` works on standardised values.
            None if the forecaster, or a member of `auto`, is not a module.
        variables: Its best variables, as NumPy arrays.
        history: A row for each validation: step, loss, validation MSE and learning rate.
        leaderboard: For `auto`, each candidate's name, validation MSE and weight, and a row
            `blend` with no weight.
        notes: What a user should know about the fit.
        held_out: After `refit`, the validation scores from before it, as `evaluate` gives them.
        input_worth: For each input, the share by which the held-out error rises without it.

    The other fields are tsjax's own bookkeeping.
    """

    model: Any
    variables: Any
    setup: Setup
    calibration: Calibration
    history: np.ndarray
    learned_until: str
    leaderboard: tuple[dict[str, Any], ...] = ()
    notes: tuple[str, ...] = ()
    held_out: dict[str, Any] | None = None
    input_worth: dict[str, float] | None = None
    memory: dict[str, np.ndarray] = field(default_factory=dict)
    record: HeldOut | None = None
    composed: BasePredictor | None = None
    options: Options = field(default_factory=Options)

    @property
    def predictor(self) -> Chain:
        """The `Predictor` that `forecast` uses, with its repairs, bands and bounds."""
        inner = self.composed
        # A caller may have put other variables in, with `dataclasses.replace`.
        if inner is None or inner.variables is not self.variables:
            inner = Network(self.model, self.variables, self.setup, self.lookback)
        return Chain(Calibrated(inner, self.calibration, self.record), self.options)

    @property
    def lookback(self) -> int:
        """Past steps that a forecast reads."""
        return self.setup.lookback

    @property
    def horizon(self) -> int:
        """Steps that it forecasts."""
        return self.setup.horizon

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the model reads, in order."""
        return self.setup.columns

    def inputs(self, series: Series) -> tuple[np.ndarray, np.ndarray | None]:
        """`x` and `calendar` for the newest window of a series, as a batch of one."""
        series = self.setup.matched(series)
        self.setup.check_history(series)
        rows = max(len(series), self.lookback)
        values, _, calendar, _ = side_by_side(self.setup, panel_of(series), rows)
        newest = slice(-self.lookback, None)
        return values.T[None, newest], None if calendar is None else calendar.T[None, newest]

    def __repr__(self) -> str:
        sizes = f"lookback={self.lookback}, horizon={self.horizon}, channels={len(self.columns)}"
        return f"Fitted({self.setup.name!r} on {self.setup.dataset!r}, {sizes})"


def fields_of(predictor: Calibrated) -> dict[str, Any]:
    """The fields of `Fitted` that hold a predictor."""
    inner = predictor.predictor
    parts = {"model": inner.model, "variables": inner.variables, "setup": inner.setup}
    parts["composed"] = None if isinstance(inner, Network) else inner
    return parts | {"calibration": predictor.calibration, "record": predictor.record}
