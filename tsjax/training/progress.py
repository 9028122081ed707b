"""Progress on standard error: a line at each validation, and a live bar on a terminal."""

import contextlib
import contextvars
import time
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Any

from rich import progress
from rich.console import Console

# Takes `step`, `train_loss`, `validation_mse` and `learning_rate` after each validation.
Callback = Callable[[dict[str, Any]], object]
# Takes the share of the steps that is done and, after a validation, its error.
Watcher = Callable[[float, float | None], None]
_watcher = contextvars.ContextVar[Watcher]("watcher", default=lambda done, error: None)
_lines = contextvars.ContextVar("lines", default=True)


@contextlib.contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Within the block every training reports to `watcher`, which may end it by raising."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextlib.contextmanager
def without_lines() -> Iterator[None]:
    """Within the block, trainings show only their live bars."""
    token = _lines.set(False)
    try:
        yield
    finally:
        _lines.reset(token)


class Progress:
    """Shows one model's training if it is `shown`, and tells `callback` of each validation."""

    def __init__(self, title: str, shown: bool, callback: Callback | None = None) -> None:
        self._title, self._callback = title, callback
        self._console = Console(stderr=True, quiet=not shown, markup=False, highlight=False)
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            console=self._console,
            transient=True,
            disable=not (shown and self._console.is_terminal),
        )
        self._task = self._bar.add_task(title, total=None)
        self._first, self._total, self._started = 0, 0, 0.0
        self._running = False

    def __enter__(self) -> "Progress":
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def begin(self, step: int, total: int) -> None:
        self._total = total
        self._bar.update(self._task, completed=step, total=total or None)
        if step:
            self.say(f"resuming at step {step}")

    def advance(self, step: int, loss: float) -> None:
        if not self._running:  # The first call includes compiling, which says nothing of the pace.
            self._first, self._started, self._running = step, time.monotonic(), True
        self._bar.update(self._task, completed=step, description=f"{self._title}  loss {loss:.4f}")
        _watcher.get()(step / max(self._total, 1), None)

    def validated(self, step: int, loss: float | None, error: float, rate: float | None) -> None:
        text = f"step {step}/{self._total}  loss {loss:.4f}  " if step else ""
        text += f"validation MSE {error:.4f}"
        if step > self._first:
            left = (time.monotonic() - self._started) * (self._total - step) / (step - self._first)
            text += f"  {int(left // 60)}:{int(left % 60):02} left"
        self.say(text)
        if self._callback:
            errors = {"train_loss": loss, "validation_mse": error}
            self._callback({"step": step, **errors, "learning_rate": rate})
        _watcher.get()(step / self._total if self._total else 1.0, error)

    def say(self, text: str) -> None:
        if _lines.get():
            self._console.print(f"{self._title}: {text}", soft_wrap=True)
