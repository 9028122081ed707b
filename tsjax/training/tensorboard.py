"""Training curves as TensorBoard's event files."""

import contextlib
import importlib.util
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tsjax.errors import TsjaxError
from tsjax.training.devices import is_leader
from tsjax.training.progress import Callback

_CURVES = ("train_loss", "validation_mse", "learning_rate")


def check_tensorboard(out: object) -> None:
    if out is None:
        raise TsjaxError("TensorBoard's files go into the run folder. Give `out` as well.")
    if importlib.util.find_spec("tensorboardX") is None:
        raise TsjaxError(
            "Event files need tensorboardX. Install tsjax with its extra `tensorboard`, or: "
            "pip install tensorboardX"
        )


@contextlib.contextmanager
def writing_events(run: Path, then: Callback | None) -> Iterator[Callback]:
    """A callback that writes into a run's folder, or a folder in it for each member of `auto`."""
    from tensorboardX import SummaryWriter

    writers: dict[str, Any] = {}

    def write(row: dict[str, Any]) -> None:
        if is_leader():
            if (member := row.get("member", "")) not in writers:
                writers[member] = held.enter_context(SummaryWriter(str(run / member)))
            for name in _CURVES:
                if row[name] is not None:
                    writers[member].add_scalar(name, row[name], row["step"])
            writers[member].flush()
        if then:
            then(row)

    with contextlib.ExitStack() as held:
        yield write
