"""Every threshold that decides what `auto` tries and keeps. docs/auto.md has the same table."""

from typing import NamedTuple


class Threshold(NamedTuple):
    value: float
    meaning: str
    reason: str


THRESHOLDS = {
    "zeros": Threshold(
        0.25,
        "Share of zeros from which data counts as intermittent",
        "Smoothing a level then describes no real step",
    ),
    "network": Threshold(
        3000, "Values that a network needs", "On fewer it learns the noise, and is slow to compile"
    ),
    "arima": Threshold(
        1000, "Values that ARIMA needs", "On fewer, compiling it would double the wait"
    ),
    "few series": Threshold(
        200,
        "Most series for which ARIMA is tried, and the step network on short ones",
        "A larger panel teaches the other networks the same lags",
    ),
    "skewed": Threshold(
        0.3,
        "Deviation over mean from which networks may work on logarithms",
        "Changes then grow with the level",
    ),
    "short": Threshold(
        300,
        "Rows under which a series is short, and smoothing is tried beside inputs",
        "A short series cannot teach a regression its trend",
    ),
    "steps": Threshold(
        400, "Longest horizon of the step network", "Its cost grows with every step ahead"
    ),
    "long": Threshold(
        3000, "Rows from which FeTS is tried", "It needs many windows of each series"
    ),
    "far": Threshold(
        96,
        "Horizon from which long series are blended on squared errors",
        "Quantile models grow slow with the horizon, and ridge does not",
    ),
    "fets": Threshold(
        20_000, "Training values that FeTS needs at a far horizon", "Its head has many weights"
    ),
    "ample": Threshold(
        100_000,
        "Training values from which FeTS needs no small network beside it",
        "Its errors are then no longer its own noise, which a second network would cancel",
    ),
    "behind": Threshold(
        1.5,
        "Times the best loss, on a sample, at which a member is dropped early",
        "It would get no weight. It stays if it is the best for a tenth of the series",
    ),
    "weight": Threshold(
        0.04, "Weight under which a member is dropped", "It would cost more than it changes"
    ),
}  # fmt: skip


def threshold(name: str) -> float:
    return THRESHOLDS[name].value
