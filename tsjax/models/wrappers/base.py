"""What the modules around one backbone have in common."""

from typing import Any

from flax import linen as nn

from tsjax.layers.shapes import Calendar, Forecast, Window


class Wrapper(nn.Module):
    """Has its backbone's horizon. Unless it has a call of its own, it has a `distribution`."""

    backbone: nn.Module

    @property
    def horizon(self) -> int:
        return self.backbone.horizon

    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False, **context: Any
    ) -> Forecast:
        return self.distribution(x, calendar, train=train, **context).point.swapaxes(1, 2)


def nested(model: Any) -> list[Any]:
    """A module and each backbone inside it, the outermost first."""
    return [model, *nested(model.backbone)] if hasattr(model, "backbone") else [model]
