"""The cluster that a command works on."""

import contextlib
import logging
import tempfile
import warnings
from collections.abc import Iterator

import dask
from dask.distributed import Client, KilledWorker, LocalCluster
from dask.system import CPU_COUNT
from distributed.system import MEMORY_LIMIT

from tsjax.data.text import printable
from tsjax.errors import TsjaxError

_BYTES_A_WORKER = 3e9
_LOOPBACK = "127.0.0.1"


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[Client]:
    """A client of the scheduler at an address, or else of a cluster that lasts as long as it."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Sending large graph")  # It holds the model.
        cluster = address or stack.enter_context(_local_cluster())
        try:
            client = stack.enter_context(Client(cluster, timeout=10 if address else 60))
        except (OSError, ValueError) as error:
            raise TsjaxError(
                f"No Dask scheduler answers at {printable(str(address))}. Give an address such as "
                "tcp://host:8786, or none to start a cluster here."
            ) from error
        try:
            yield client
        except KilledWorker as error:
            raise TsjaxError(
                "Dask's workers kept dying on one block, probably for lack of memory. Give each "
                f"at least {_BYTES_A_WORKER / 1e9:g} GB and one thread."
            ) from error


@contextlib.contextmanager
def _local_cluster() -> Iterator[LocalCluster]:
    """Whoever reaches a scheduler can run code on it, so every port is on loopback."""
    settings = {
        # The scheduler waits for a worker that is busy in compiled code.
        "distributed.scheduler.worker-ttl": None,
        "distributed.nanny.environ.JAX_PLATFORMS": "cpu",  # Workers cannot share one accelerator.
    }
    with (
        dask.config.set(settings),
        tempfile.TemporaryDirectory(prefix="tsjax-dask-", ignore_cleanup_errors=True) as scratch,
        LocalCluster(
            n_workers=max(min(CPU_COUNT, int(MEMORY_LIMIT // _BYTES_A_WORKER) - 1), 1),
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=scratch,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster
