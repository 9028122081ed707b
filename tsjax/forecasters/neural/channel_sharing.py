"""Whether a fitted model can forecast series other than those it was fitted on."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import errors
from flax import linen as nn

from tsjax.data.panel import Panel
from tsjax.data.text import listing, quoted
from tsjax.errors import TsjaxError, warn
from tsjax.models.spec import keywords_for, spec_of


def shares_weights(fitted: Any) -> bool:
    """Whether no weight of a `Fitted` or a `Network` belongs to one channel."""
    if not fitted.setup.by_row:
        return True
    setup = fitted.setup
    window = _window(fitted.lookback, len(setup.columns) + 1, len(setup.calendar))
    try:
        jax.eval_shape(fitted.model.apply, fitted.variables, *window)
    except (errors.ScopeParamShapeError, TypeError, ValueError):
        return False
    return True


def variable_shapes(
    model: nn.Module, lookback: int, channels: int, features: int, **context: Any
) -> Any:
    """The shapes of a model's variables, for so many channels and calendar features."""
    window = _window(lookback, channels, features)
    return jax.eval_shape(model.init, jax.random.key(0), *window, **keywords_for(model, context))


@functools.lru_cache(maxsize=16)
def sees_channels_alike(model: nn.Module, lookback: int, features: int) -> bool:
    """Whether a model neither mixes channels nor has weights for each."""
    if spec_of(model).mixes_channels:
        return False
    one, two = (variable_shapes(model, lookback, channels, features) for channels in (1, 2))
    return bool(one == two)


def forecastable(fitted: Any, panel: Panel, title: str, every: bool = False) -> Panel:
    """The series of a panel that the model can forecast, or a refusal that says why it cannot.

    Args:
        every: A model with weights for each channel needs all of them, even if it mixes none.
    """
    places, name = fitted.setup.places(panel), fitted.setup.name
    if panel.names == fitted.columns or shares_weights(fitted):
        return panel
    absent = sorted(set(fitted.columns) - set(panel.names), key=fitted.columns.index)
    new = np.array(panel.names, object)[places < 0]
    why = f"{name} learned weights for each series that it was fitted on"
    remedy = "Fit it again on this data, or use a model that shares its weights, such as fets."
    if len(new) and absent:
        raise TsjaxError(f"{why}, so it cannot forecast {listing(new, 3)}. {remedy}")
    if absent and (every or spec_of(fitted.model).mixes_channels):
        raise TsjaxError(f"{why}, and {quoted(title)} has no column {listing(absent, 3)}. {remedy}")
    if len(new):
        warn(f"{why}, so it leaves out {listing(new, 3)}. {remedy}")
    return panel.take(np.flatnonzero(places >= 0)).replace(
        ahead=None if panel.ahead is None else panel.ahead[places >= 0]
    )


def _window(lookback: int, channels: int, features: int) -> tuple:
    x, calendar = (
        jax.ShapeDtypeStruct((1, lookback, n), jnp.float32) for n in (channels, features)
    )
    return x, calendar if features else None
