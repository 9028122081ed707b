"""A weighted mean of models, as one module."""

from typing import Any

import jax.numpy as jnp
from flax import linen as nn
from jax import Array

from tsjax.layers.shapes import Calendar, Forecast, Window
from tsjax.models.distribution import MEDIAN, Distribution, confidence
from tsjax.models.spec import ModelSpec, keywords_for, spec_of


class Blend(nn.Module):
    """A weighted mean of forecasts, each made from the newest `lookbacks[i]` steps of the window.

    Deciles are averaged level by level. The weights are `constants/weights`, one for each member,
    horizon step, and channel or all channels. `constants/zero`, if present, holds the zeros of the
    channels that it was fitted on, for a call that gives none. For those channels,
    `constants/tilts` multiplies the weights and `constants/shift` moves the forecast, if present.
    A call with other channels can give their places among those as `series`, `[batch, channels]`.

    Attributes:
        adaptive: Multiply each weight by the member's `confidence` in that very forecast.
        point: Blend the point forecasts alone, even of members that give deciles.
        surest: A member without deciles borrows mostly the narrowest ones, not the mean of all.
    """

    members: tuple[nn.Module, ...]
    lookbacks: tuple[int, ...]
    adaptive: bool = False
    point: bool = False
    surest: bool = False

    @staticmethod
    def variables_of(members: list[dict[str, Any]], **constants: Any) -> dict[str, Any]:
        """The members' own variables, under the names that they have here."""
        joined: dict[str, Any] = {"constants": constants}
        for i, variables in enumerate(members):
            for collection, tree in variables.items():
                if tree:
                    joined.setdefault(collection, {})[f"members_{i}"] = tree
        return joined

    @property
    def horizon(self) -> int:
        return self.members[0].horizon

    @property
    def spec(self) -> ModelSpec:
        specs = [spec_of(member) for member in self.members]
        return ModelSpec(
            mixes_channels=any(spec.mixes_channels for spec in specs),
            reads=tuple(sorted({name for spec in specs for name in spec.reads})),
            quantiles=any(spec.quantiles for spec in specs) and not self.point,
        )

    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False, **context: Any
    ) -> Forecast:
        return self.distribution(x, calendar, **context).point.swapaxes(1, 2)

    @nn.compact
    def distribution(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False, **context: Any
    ) -> Distribution:
        shape = (len(self.members), 1, self.horizon)
        weights = self.variable("constants", "weights", jnp.full, shape, 1 / shape[0]).value
        zero: Array | None = self.get_variable("constants", "zero")
        if zero is not None and len(zero) == x.shape[-1]:
            context = {"zero": jnp.reshape(zero, (1, 1, -1))} | context
        means, deciles = [], []
        for member, steps in zip(self.members, self.lookbacks, strict=True):

            def newest(window: Array | None, skipped: int = x.shape[1] - steps) -> Any:
                if window is None or window.shape[1] == 1:
                    return window
                return window.swapaxes(1, 2)[..., skipped:].swapaxes(1, 2)

            own = {name: newest(value) for name, value in keywords_for(member, context).items()}
            spread = spec_of(member).quantiles and not self.point
            output = (member.distribution if spread else member)(newest(x), newest(calendar), **own)
            means.append(output.point if spread else output.swapaxes(1, 2))
            deciles.append(output.deciles if spread else None)
        deciles = with_borrowed_spread(means, deciles, self.surest)
        tilts: Array | None = self.get_variable("constants", "tilts")
        shift: Array | None = self.get_variable("constants", "shift")
        series, weights = context.get("series"), weights[:, None]
        if series is None and tilts is not None and tilts.shape[1] == x.shape[-1]:
            series = jnp.arange(x.shape[-1])[None]
        if series is not None and tilts is not None:
            weights = weights * jnp.asarray(tilts)[:, series, None]
            weights /= weights.sum(0)
        mean, blend = blended(means, deciles, weights, self.adaptive)
        if series is not None and shift is not None:
            mean, blend = shifted(mean, blend, jnp.asarray(shift)[series, None])
        return Distribution(mean[..., None] + jnp.zeros(9) if blend is None else blend, mean)


def blended(means: list[Any], deciles: list[Any], weights: Any, adaptive: bool) -> tuple[Any, Any]:
    """The weighted mean `[..., horizon]` and deciles `[..., horizon, 9]`, in NumPy or JAX.

    Args:
        deciles: For each member, or None if it has none.
        weights: `[members, ..., horizon]`, adding up to one.
    """
    xp = means[0].__array_namespace__()
    deciles = with_borrowed_spread(means, deciles)
    if adaptive and deciles:
        weights = weights * confidence(xp.stack([d[..., -1] - d[..., 0] for d in deciles]), 0)
        weights = weights / weights.sum(0)

    def total(values: list[Any], weights: Any) -> Any:
        """A member without weight adds nothing, even where it overflows."""
        return sum(xp.where(w == 0, 0, v * w) for v, w in zip(values, weights, strict=True))

    return total(means, weights), total(deciles, weights[..., None]) if deciles else None


def shifted(mean: Any, deciles: Any, shift: Any) -> tuple[Any, Any]:
    """Moved by at most half of the 80% band, so that a sure forecast stays where it is."""
    reach = (deciles[..., -1] - deciles[..., 0]) / 2
    shift = mean.__array_namespace__().clip(shift + 0 * reach, -reach, reach)
    return mean + shift, deciles + shift[..., None]


def with_borrowed_spread(means: list[Any], deciles: list[Any], surest: bool = True) -> list[Any]:
    """Every member's deciles, if any has some. One that has none takes the others' spread."""
    own = [d for d in deciles if d is not None]
    if len(own) in (0, len(deciles)):
        return own
    spreads = own[0].__array_namespace__().stack([d - d[..., MEDIAN, None] for d in own])
    shares = confidence(spreads[..., -1:] - spreads[..., :1], 0) ** (2 if surest else 0)
    spread = (spreads * shares).sum(0) / shares.sum(0)
    return [m[..., None] + spread if d is None else d for m, d in zip(means, deciles, strict=True)]
