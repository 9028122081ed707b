"""The largest job that is taken on. Anything larger is refused before memory is set aside."""

import numbers

from tsjax.errors import TsjaxError

MOST_STEPS = 200_000
MOST_STEPS_FOR_AUTO = 110_000  # A year of 5-minute steps is 105,120.
MOST_FORECASTS = 50_000_000
MOST_PATHS, MOST_STEPS_A_PATH = 100_000, 10_000


def check_horizon(horizon: object, series: int = 1) -> None:
    """Refuse too many steps, for one series or over all. Its type is for the caller to check."""
    if not isinstance(horizon, numbers.Integral):
        return
    steps = int(horizon)
    if steps > MOST_STEPS:
        raise TsjaxError(
            f"The horizon can be at most {MOST_STEPS:,} steps, not {steps:,}. Use a shorter one, "
            "or longer steps with --step."
        )
    if steps * series > MOST_FORECASTS:
        raise TsjaxError(
            f"A horizon of {steps:,} for {series:,} series is more than the limit of "
            f"{MOST_FORECASTS:,} forecasts. Use a shorter horizon, or fewer series at a time."
        )


def check_horizon_for_auto(horizon: int) -> None:
    """It holds every member's deciles for every step at once."""
    if horizon > MOST_STEPS_FOR_AUTO:
        raise TsjaxError(
            f"For auto the horizon can be at most {MOST_STEPS_FOR_AUTO:,} steps, not {horizon:,}. "
            "Use a shorter one, longer steps with --step, or a single model such as ets."
        )


def check_paths(count: object, values: int) -> None:
    """Refuse more paths than fit in memory, each of so many values."""
    if not isinstance(count, numbers.Integral) or count < 1:
        raise TsjaxError(f"The number of paths is a whole number of at least 1, not {count!r}.")
    if int(count) > (most := min(MOST_PATHS, MOST_FORECASTS // values)):
        raise TsjaxError(
            f"{count:,} paths of {values:,} values each do not fit in memory. Ask for at most "
            f"{most:,}, or use a shorter horizon or fewer series."
        )
