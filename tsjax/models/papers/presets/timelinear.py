"""TimeLinear's recipes."""

from typing import NamedTuple

from tsjax.models.sizes import Settings, Sizes


class Published(NamedTuple):
    """A row of the authors' scripts. A hidden layer is as wide as the channels over its divisor."""

    calendar: str
    hidden1_divisor: int
    hidden2_divisor: int
    kernel: int
    beta: float
    batch: int
    learning_rate: float
    patience: int


# By data set and horizon.
_PUBLISHED = {
    ("ETTh1", 96): Published("hour", 1, 1, 5, 0.5, 128, 0.01, 3),
    ("ETTh1", 192): Published("hour", 1, 1, 5, 0.5, 64, 0.01, 3),
    ("ETTh1", 336): Published("hour", 1, 1, 5, 0.2, 128, 0.01, 3),
    ("ETTh1", 720): Published("hour", 1, 1, 3, 0.5, 64, 0.01, 3),
    ("ETTh2", 96): Published("hour", 1, 1, 3, 0.2, 128, 0.01, 3),
    ("ETTh2", 192): Published("hour", 1, 1, 7, 0.2, 128, 0.01, 3),
    ("ETTh2", 336): Published("hour weekday month", 1, 1, 5, 0.2, 64, 0.01, 3),
    ("ETTh2", 720): Published("hour month season", 1, 1, 5, 0.3, 128, 0.01, 3),
    ("ETTm1", 96): Published("minute hour", 1, 1, 7, 0.2, 128, 0.01, 3),
    ("ETTm1", 192): Published("minute hour", 1, 1, 5, 0.7, 128, 0.01, 3),
    ("ETTm1", 336): Published("minute hour", 1, 1, 5, 0.2, 128, 0.01, 3),
    ("ETTm1", 720): Published("minute hour", 1, 1, 5, 0.3, 128, 0.01, 3),
    ("ETTm2", 96): Published("hour", 1, 1, 7, 0.4, 64, 0.01, 3),
    ("ETTm2", 192): Published("hour", 1, 1, 7, 0.4, 64, 0.01, 3),
    ("ETTm2", 336): Published("hour", 1, 1, 7, 0.4, 64, 0.01, 3),
    ("ETTm2", 720): Published("hour", 1, 1, 7, 0.1, 64, 0.01, 3),
    ("weather", 96): Published("hour season", 4, 2, 3, 0.6, 128, 0.005, 3),
    ("weather", 192): Published("hour season", 4, 2, 3, 0.6, 128, 0.005, 3),
    ("weather", 336): Published("hour season", 4, 2, 3, 0.6, 128, 0.005, 3),
    ("weather", 720): Published("hour season", 4, 2, 3, 0.6, 128, 0.005, 3),
    ("electricity", 96): Published("hour weekday", 8, 1, 5, 0.1, 16, 0.01, 3),
    ("electricity", 192): Published("hour weekday", 8, 1, 5, 0.1, 16, 0.01, 3),
    ("electricity", 336): Published("hour weekday season", 8, 1, 5, 0.1, 16, 0.01, 3),
    ("electricity", 720): Published("hour weekday season", 8, 1, 5, 0.1, 16, 0.01, 3),
    ("traffic", 96): Published("hour weekday", 4, 1, 5, 0.3, 16, 0.005, 5),
    ("traffic", 192): Published("hour weekday", 4, 1, 5, 0.3, 16, 0.005, 5),
    ("traffic", 336): Published("hour weekday", 4, 1, 5, 0.3, 16, 0.005, 5),
    ("traffic", 720): Published("hour weekday", 4, 1, 5, 0.3, 16, 0.005, 5),
}


def fast(sizes: Sizes) -> Settings:
    batch, most = (128, 2000) if sizes.channels <= 64 else (16, 6000)
    return {
        "calendar": sizes.calendar,
        "batch": batch,
        "steps": sizes.steps(batch, epochs=12, most=most),
        "learning_rate": 5e-3,
    }


def paper(sizes: Sizes) -> Settings | None:
    row = _PUBLISHED.get((sizes.benchmark or "", sizes.horizon))
    if row is None:
        return None
    return {
        "calendar": tuple(row.calendar.split()),
        "hidden1": max(sizes.channels // row.hidden1_divisor, 1),
        "hidden2": max(sizes.channels // row.hidden2_divisor, 1),
        "kernel": row.kernel,
        "beta": row.beta,
        "batch": row.batch,
        "epochs": 20,
        "patience": row.patience,
        "learning_rate": row.learning_rate,
        "schedule": "halving",
    }


def space(usual: Settings) -> Settings:
    return {"beta": [0.1, 0.3, 0.5, 0.7, 0.9], "kernel": [3, 5, 7]} if usual["calendar"] else {}
