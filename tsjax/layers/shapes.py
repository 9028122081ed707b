"""The shapes that every model takes and returns."""

from typing import TypeAlias

from jaxtyping import Array, Float

Window: TypeAlias = Float[Array, "batch lookback channels"]
Calendar: TypeAlias = Float[Array, "batch lookback features"]
Forecast: TypeAlias = Float[Array, "batch horizon channels"]
