"""Real processes, forked from one that has done the slow imports."""

import multiprocessing

import pytest

from tests.failure import commands
from tests.helpers import waves


@pytest.fixture(scope="session")
def start():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(commands.SLOW_IMPORTS)
    return lambda *arguments, **limits: commands.Command(context, arguments, **limits)


@pytest.fixture(scope="session")
def train(tmp_path_factory):
    """The arguments of a training that saves often, short of `--out`."""
    file = tmp_path_factory.mktemp("data") / "waves.csv"
    waves().to_frame().to_csv(file, index_label="time")
    sizes = ["--lookback=24", "--horizon=6", "--set=steps=6", "--set=validations=3"]
    return ["train", "--model=rlinear", f"--dataset={file}", *sizes]


@pytest.fixture(scope="session")
def finished(start, train, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    assert start(*train, "--out", folder).finish().code == 0
    return folder
