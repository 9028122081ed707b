"""Losses by name, and a function as the loss."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax.numpy as jnp
import optax
from jax import Array

from tsjax.errors import TsjaxError, cause_of
from tsjax.kernels.fingerprints import fingerprint
from tsjax.models.distribution import pinball
from tsjax.training.batch import Batch, target_errors, target_mask

# A name, or `loss(forecast, y)`, which gives the error of each value.
Loss: TypeAlias = str | Callable[[Array, Array], Array]

LOSSES: dict[str, Callable[[Array], Array]] = {
    "mse": jnp.square,
    "mae": jnp.abs,
    "huber": optax.huber_loss,
    # For the mean that a model may give beside its deciles: squared, short of the wildest errors.
    "pinball": lambda errors: optax.huber_loss(errors, delta=10.0) / 10,
}
_FUNCTION = "function "  # How a saved run's name for a function begins.


def check_loss(loss: Loss) -> None:
    if not callable(loss) and loss not in LOSSES and not str(loss).startswith(_FUNCTION):
        raise TsjaxError(
            f"There is no loss named {loss!r}. Choose from: {', '.join(LOSSES)}. In Python it may "
            "also be a function (forecast, y)."
        )


def loss_name(loss: Loss) -> str:
    """What a run folder keeps of a loss: of a function, enough to know it again."""
    if isinstance(loss, str):
        return loss
    inner = getattr(loss, "func", loss)  # Of a `functools.partial`.
    return f"{_FUNCTION}{getattr(inner, '__name__', type(inner).__name__)} {fingerprint(loss)}"


def summed_loss(loss: Loss, forecast: Any, batch: Batch) -> Array:
    """The sum over the targets that count. For `pinball`, `forecast` is a `Distribution`."""
    if callable(loss):
        return _summed_function(loss, forecast, batch)
    if loss not in LOSSES:
        raise TsjaxError(f"A run folder holds no code. Give its loss again: the {loss}.")
    if loss != "pinball":
        return LOSSES[loss](target_errors(forecast, batch)).sum()
    deciles, mean, unit = forecast
    targets = batch.y.swapaxes(1, 2)
    unit = 1.0 if unit is None else unit
    losses = pinball(deciles, targets) / unit
    losses += 0 if mean is None else LOSSES[loss]((mean - targets) / unit)
    return jnp.where(target_mask(batch), losses, 0).sum()


def _summed_function(loss: Callable[[Array, Array], Array], forecast: Array, batch: Batch) -> Array:
    counted = target_mask(batch).swapaxes(1, 2)
    remedy = (
        "Write it with jax.numpy as loss(forecast, y), and return the error of each value, in the "
        f"shape of y, here {batch.y.shape}. tsjax takes the mean."
    )
    try:  # Masked on the way in too, or a NaN where no target counts would reach the gradient.
        errors = loss(jnp.where(counted, forecast, 1), jnp.where(counted, batch.y, 1))
    except Exception as error:  # A user's function may raise anything.
        raise TsjaxError(f"The loss raised {cause_of(error)}. {remedy}") from error
    if (shape := getattr(errors, "shape", None)) != batch.y.shape:
        gave = type(errors).__name__ if shape is None else f"an array of shape {shape}"
        raise TsjaxError(f"The loss gave {gave}. {remedy}")
    return jnp.where(counted, errors, 0).sum()
