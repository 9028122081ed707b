import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import tsjax
from tests.helpers import assert_same_trees, quick_fit
from tsjax.training import checkpoints
from tsjax.training.checkpoints import Snapshots, write_tree


def test_a_run_needs_no_folder_to_be_renamed(tmp_path, monkeypatch):
    """A bucket that is mounted without a hierarchical namespace renames only files."""

    def files_only(rename):
        def refusing(source, *arguments, **options):
            if Path(source).is_dir():
                raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))
            return rename(source, *arguments, **options)

        return refusing

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, files_only(getattr(os, name)))
    fitted = quick_fit("rlinear", out=tmp_path)
    assert_same_trees(tsjax.load(tmp_path).variables, fitted.variables)


@pytest.fixture
def two(tmp_path):
    """Snapshots as a kill between a write and the removal of the one before leaves them."""
    for number in (9, 10):
        write_tree(tmp_path / f"latest-{number}", {"number": np.array(number)}, "run")
    return Snapshots(tmp_path, "run")


def test_a_half_written_checkpoint_is_passed_over_and_then_replaced(two):
    assert two.read() == {"number": 10}
    (two.folder / "latest-10/commit_success.txt").unlink()
    assert two.read() == {"number": 9}
    two.write(10, {"number": np.array(11)})
    assert two.read() == {"number": 11}
    assert [path.name for path in two.folder.iterdir()] == ["latest-10"]


def test_a_damaged_checkpoint_gives_way_to_the_one_before_if_there_is_one(two):
    shutil.rmtree(two.folder / "latest-10/state")
    with pytest.warns(tsjax.TsjaxWarning, match="latest-10 is damaged"):
        assert two.read() == {"number": 9}
    shutil.rmtree(two.folder / "latest-9")
    with pytest.raises(tsjax.TsjaxError, match="damaged"):
        two.read()


def test_the_quick_reader_and_orbax_read_the_same(tmp_path):
    tree = {"a": {"b": np.arange(6.0).reshape(2, 3), "c": np.int32(0)}, "d": np.array([True])}
    path = tmp_path / "odd #? name"
    write_tree(path, tree, "seal")
    assert_same_trees(checkpoints._read_quickly(path, "seal"), checkpoints._read(path))
    assert checkpoints._read_quickly(path, "another") is None
