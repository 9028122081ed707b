"""Batch sizes and memory needs, read off a trace of the model, whichever model it is."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import jax
from flax import linen as nn
from flax.errors import ModifyScopeVariableError

from tsjax.errors import TsjaxError
from tsjax.kernels.forms import noting_overrides
from tsjax.training.batch import Batch, keywords
from tsjax.training.devices import Devices
from tsjax.training.steps import apply

# A prime batch size marks the arrays that grow with the batch.
_MARK = 1009
# How many values the largest array of a batch should hold.
_CPU_CACHE_VALUES = 2**17
_ACCELERATOR_VALUES = 2**25
_SOLVE_ROWS = 1024


@dataclass(frozen=True)
class Footprint:
    """Counts of values: the model's weights, and one window's largest and total activations."""

    weights: int
    largest: int
    activations: int
    channels: int
    normalises_batches: bool = False

    def microbatch(self, devices: Devices, batch: int) -> int | None:
        """Windows in a slice of one device's share of a training batch."""
        if not devices.on_cpu or self.normalises_batches:  # Slices would change the statistics.
            return None
        share = math.ceil(batch / len(devices))
        # Each slice also adds up a gradient of every weight, so slices are larger than in scoring.
        wanted = min(self._fitting(devices, 2 * _CPU_CACHE_VALUES), share)
        # A size that divides the share needs no padding.
        near = [size for size in range(wanted // 2 + 1, 2 * wanted) if share % size == 0]
        even = math.ceil(share / math.ceil(share / wanted))
        return min(near, key=lambda size: abs(math.log(size / wanted)), default=even)

    def scoring_batch(self, devices: Devices) -> int:
        """Windows in a batch that needs no gradient."""
        return min(self._fitting(devices), 1024) * len(devices)

    def solving_slices(self, devices: Devices) -> int:
        """Scoring batches that together give a solve's products enough rows."""
        rows = self.scoring_batch(devices) // len(devices) * self.channels
        return math.ceil(_SOLVE_ROWS / rows)

    def check_memory(self, devices: Devices, batch: int, gram_values: int) -> None:
        """Refuse sizes that clearly cannot fit, before anything is allocated."""
        held = self.microbatch(devices, batch) or math.ceil(batch / len(devices))
        # Weights, gradients, two moments, the average and the best. Fusion spares most activations.
        values = 6 * self.weights + held * self.activations // 8 + 8 * gram_values
        if 4 * values > devices.memory:
            raise TsjaxError(
                f"These sizes need about {4 * values / 1e9:,.1f} GB, and a device has "
                f"{devices.memory / 1e9:,.1f} GB. Reduce the model's width, the batch, the "
                "lookback or the horizon."
            )

    def _fitting(self, devices: Devices, cache_values: int = _CPU_CACHE_VALUES) -> int:
        # A slice far smaller than the weights would spend its time moving them.
        cpu_values = max(cache_values, self.weights // 4)
        return max((cpu_values if devices.on_cpu else _ACCELERATOR_VALUES) // self.largest, 1)


@functools.lru_cache(maxsize=32)
def footprint(model: nn.Module, example: Batch) -> tuple[Footprint, dict]:
    """The model's footprint on windows like `example`'s, and the shapes of its variables."""
    marked = jax.tree.map(lambda a: jax.ShapeDtypeStruct((_MARK, *a.shape[1:]), a.dtype), example)

    def initialise(batch: Batch) -> Any:
        return model.init(jax.random.key(0), batch.x, batch.calendar, **keywords(model, batch))

    # Weights are made by the plain forms, and the fast ones hold other arrays.
    with noting_overrides():
        variables = jax.eval_shape(initialise, marked)
    run = functools.partial(apply, model)
    try:
        trace, forecast = jax.make_jaxpr(run, return_shape=True)(variables, marked)
    except ModifyScopeVariableError:
        raise TsjaxError(
            "The model changes its variables while it forecasts. It may do so only if `train` is "
            "true: give a BatchNorm use_running_average=not train."
        ) from None
    if getattr(forecast, "shape", None) != marked.y.shape:
        raise TsjaxError(
            f"The model must return [batch, horizon, channels], here {marked.y.shape}, "
            f"but gave {getattr(forecast, 'shape', type(forecast).__name__)}."
        )
    sizes = [math.prod(v.aval.shape) for equation in trace.eqns for v in equation.outvars]
    per_window = [size // _MARK for size in sizes if size % _MARK == 0] + [
        math.prod(example.x.shape[1:])
    ]
    weights = sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(variables))
    size = Footprint(
        weights, max(per_window), sum(per_window), example.x.shape[-1], "batch_stats" in variables
    )
    return size, dict(variables)
