import gc
import os
import tempfile
from importlib import metadata
from pathlib import Path

import pytest

# JAX reads these as it is imported, here and in every process that a test starts.
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
# The tests' programs take far longer to optimise than to run.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
if metadata.version("jaxlib").startswith("0.10."):  # XLA aborts on a flag that it does not know.
    os.environ.setdefault(
        "XLA_FLAGS",
        "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1",
    )
# Idle BLAS threads spin, on cores that the other workers need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Tracing makes millions of long-lived objects, which the collector would go through too often.
gc.set_threshold(100_000, 50, 100)


def pytest_configure(config):
    """One compilation cache for the run, which workers and child processes inherit."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="tsjax-compiled-")
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name


def pytest_collection_modifyitems(items):
    """Files with slow tests go first, so that the workers finish together, on quick ones."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)


def _outside_folder(variable, content):
    folder = os.environ.get(variable)
    if not folder or not Path(folder).is_dir():
        pytest.skip(f"needs {content}: set {variable}")
    return Path(folder)


@pytest.fixture(scope="session")
def data_dir():
    return _outside_folder("TSJAX_DATA", "the benchmark files")


@pytest.fixture(scope="session")
def user_files():
    return _outside_folder("TSJAX_USER_FILES", "the folder of real users' files")


@pytest.fixture(scope="module")
def optimised():
    """Compile with LLVM's optimiser, as for users: to check its numbers, or to train at length."""
    import jax

    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
