"""TimeLinear, from "How Much Can Time-related Features Enhance Time Series Forecasting?"."""

from typing import ClassVar

from flax import linen as nn

from tsjax.layers.basic import Dense
from tsjax.layers.instance_norm import instance_norm
from tsjax.layers.shapes import Calendar, Forecast, Window
from tsjax.layers.timester import blend_with_calendar
from tsjax.models.task import Settings, Task


class TimeLinear(nn.Module):
    """One linear map of the window, blended with TimeSter's forecast from the calendar.

    Without a calendar it is the linear map alone. The other fields are those of `TimeSter`.

    >>> import jax, jax.numpy as jnp, tsjax
    >>> model = tsjax.TimeLinear(horizon=24)
    >>> x, calendar = jnp.ones((8, 96, 3)), jnp.zeros((8, 96, 2))
    >>> variables = jax.jit(model.init)(jax.random.key(0), x, calendar)
    >>> jax.jit(model.apply)(variables, x, calendar).shape
    (8, 24, 3)
    """

    horizon: int
    beta: float = 0.5
    hidden1: int | None = None
    hidden2: int | None = None
    kernel: int = 5

    encodes_calendar: ClassVar[bool] = True

    @nn.compact
    def __call__(
        self, x: Window, calendar: Calendar | None = None, *, train: bool = False
    ) -> Forecast:
        rows, restore = instance_norm(x, ddof=1)
        history = Dense(self.horizon, name="history")(rows)
        return restore(blend_with_calendar(self, history, calendar))

    @staticmethod
    def fast_settings(task: Task) -> Settings:
        batch = 128 if task.channels <= 64 else 16
        return {
            "calendar": task.calendar,
            "batch": batch,
            "steps": task.steps(batch, epochs=12, most=2000),
            "learning_rate": 5e-3,
        }

    @staticmethod
    def paper_settings(task: Task) -> Settings | None:
        published = _PUBLISHED.get((task.benchmark or "", task.horizon))
        if published is None:
            return None
        calendar, divisor1, divisor2, kernel, beta, batch, learning_rate, patience = published
        return {
            "calendar": tuple(calendar.split()),
            "hidden1": max(task.channels // divisor1, 1),
            "hidden2": max(task.channels // divisor2, 1),
            "kernel": kernel,
            "beta": beta,
            "batch": batch,
            "epochs": 20,
            "patience": patience,
            "learning_rate": learning_rate,
            "schedule": "halving",
        }


_PUBLISHED = {
    ("ETTh1", 96): ("hour", 1, 1, 5, 0.5, 128, 0.01, 3),
    ("ETTh1", 192): ("hour", 1, 1, 5, 0.5, 64, 0.01, 3),
    ("ETTh1", 336): ("hour", 1, 1, 5, 0.2, 128, 0.01, 3),
    ("ETTh1", 720): ("hour", 1, 1, 3, 0.5, 64, 0.01, 3),
    ("ETTh2", 96): ("hour", 1, 1, 3, 0.2, 128, 0.01, 3),
    ("ETTh2", 192): ("hour", 1, 1, 7, 0.2, 128, 0.01, 3),
    ("ETTh2", 336): ("hour weekday month", 1, 1, 5, 0.2, 64, 0.01, 3),
    ("ETTh2", 720): ("hour month season", 1, 1, 5, 0.3, 128, 0.01, 3),
    ("ETTm1", 96): ("minute hour", 1, 1, 7, 0.2, 128, 0.01, 3),
    ("ETTm1", 192): ("minute hour", 1, 1, 5, 0.7, 128, 0.01, 3),
    ("ETTm1", 336): ("minute hour", 1, 1, 5, 0.2, 128, 0.01, 3),
    ("ETTm1", 720): ("minute hour", 1, 1, 5, 0.3, 128, 0.01, 3),
    ("ETTm2", 96): ("hour", 1, 1, 7, 0.4, 64, 0.01, 3),
    ("ETTm2", 192): ("hour", 1, 1, 7, 0.4, 64, 0.01, 3),
    ("ETTm2", 336): ("hour", 1, 1, 7, 0.4, 64, 0.01, 3),
    ("ETTm2", 720): ("hour", 1, 1, 7, 0.1, 64, 0.01, 3),
    ("weather", 96): ("hour season", 4, 2, 3, 0.6, 128, 0.005, 3),
    ("weather", 192): ("hour season", 4, 2, 3, 0.6, 128, 0.005, 3),
    ("weather", 336): ("hour season", 4, 2, 3, 0.6, 128, 0.005, 3),
    ("weather", 720): ("hour season", 4, 2, 3, 0.6, 128, 0.005, 3),
    ("electricity", 96): ("hour weekday", 8, 1, 5, 0.1, 16, 0.01, 3),
    ("electricity", 192): ("hour weekday", 8, 1, 5, 0.1, 16, 0.01, 3),
    ("electricity", 336): ("hour weekday season", 8, 1, 5, 0.1, 16, 0.01, 3),
    ("electricity", 720): ("hour weekday season", 8, 1, 5, 0.1, 16, 0.01, 3),
    ("traffic", 96): ("hour weekday", 4, 1, 5, 0.3, 16, 0.005, 5),
    ("traffic", 192): ("hour weekday", 4, 1, 5, 0.3, 16, 0.005, 5),
    ("traffic", 336): ("hour weekday", 4, 1, 5, 0.3, 16, 0.005, 5),
    ("traffic", 720): ("hour weekday", 4, 1, 5, 0.3, 16, 0.005, 5),
}
