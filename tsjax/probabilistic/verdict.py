"""What a forecaster's error beside its baselines' amounts to, in words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from tsjax.data.text import counted, figure, percentage

_TIE = 1e-5  # Errors this close differ only by rounding.
_FEW_VALUES = 30  # On fewer, one forecast often beats another by luck.


@dataclass(frozen=True)
class Verdict:
    """A forecaster against the best of its baselines. `str` gives the sentence.

    Attributes:
        baselines: The error of each, by what the sentence calls it.
        values: How many different values were scored.
    """

    name: str
    metric: str
    error: float
    baselines: Mapping[str, float]
    values: int

    @property
    def baseline(self) -> str:
        """The one with the lowest error."""
        return min(self.baselines, key=self.baselines.__getitem__)

    @property
    def loses(self) -> bool:
        return any(_worse(self.error, error) for error in self.baselines.values())

    @property
    def wins(self) -> bool:
        """Whether its error is below every baseline's, on enough values to tell."""
        better = [_worse(error, self.error) for error in self.baselines.values()]
        return bool(better) and all(better) and not self.loses and self.values >= _FEW_VALUES

    def __str__(self) -> str:
        return self.sentence()

    def sentence(self, figures: bool = True) -> str:
        name, own = self.name, figure(self.error)
        if not self.baselines:
            return f"{name} has a {self.metric} of {own}, and no baseline beside it."
        baseline, reference = self.baseline, self.baselines[self.baseline]
        errors = f"its {self.metric} is {own} against {figure(reference)}"
        if self.values < _FEW_VALUES:
            few = counted(self.values, "value")
            claim = f"With only {few}, {name} cannot be told from {baseline}"
        elif self.loses:
            claim = f"{name} loses to {baseline}"
        elif not self.wins:
            return f"{name} does no better than {baseline}."
        elif len(self.baselines) > 1:
            claim = f"{name} beats both baselines"
            errors += f" for {baseline}"
        else:
            # Rounded down, so that the gain is never said to be more than it is.
            gain = 1 - self.error / reference
            scale = 100 if gain >= 0.1 else 1000
            by = percentage(math.floor(gain * scale + 1e-6) / scale)
            claim = f"{name} beats {baseline}" + (f" by {by}" if figures and gain >= 0.001 else "")
        return f"{claim}: {errors}." if figures else f"{claim}."


def _worse(error: float, reference: float) -> bool:
    """An error that overflowed is worse than any."""
    return not error <= reference * (1 + _TIE)
