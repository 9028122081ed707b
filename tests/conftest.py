import os
from pathlib import Path

import pytest

os.environ["JAX_PLATFORMS"] = "cpu"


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
