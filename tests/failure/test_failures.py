"""Each failure ends in a clear message or a right result, with the earlier run intact."""

import json
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.helpers import assert_same_trees, contents, waves

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def assert_same_run(first, second):
    first, second = tsjax.load(first), tsjax.load(second)
    assert_same_trees((first.variables, first.history), (second.variables, second.history))


# Each state in which a kill can leave a run, by the file operation that would have come next.
KILLS = {
    "no config": r"os.rename .*config.json.*",
    "the first checkpoint is not marked as whole": r"open .*latest-1/commit_success.txt",
    "the next one is begun": r"os.mkdir .*latest-2/state",
    "two are whole": r"os.remove .*latest-1/commit_success.txt",
    "the older one is half removed": r"shutil.rmtree .*latest-1",
    "the best weights are not marked as whole": r"open .*best/commit_success.txt",
    "the config does not yet say that it has finished": r"os.rename .*config.json.*",
}


def test_a_kill_at_each_stage_of_saving_then_a_resume_gives_the_unbroken_weights(
    start, train, finished, tmp_path
):
    for state, moment in KILLS.items():
        command = start(*train, "--out", tmp_path, "--resume", killed_at=moment)
        assert command.finish().code == -signal.SIGKILL, state
    assert start(*train, "--out", tmp_path, "--resume").finish().code == 0
    assert_same_run(tmp_path, finished)
    assert sorted(path.name for path in tmp_path.glob("checkpoints/*")) == ["best", "latest-3"]


def test_a_second_run_is_refused_and_ctrl_c_says_how_to_go_on(start, train, tmp_path):
    endless = [*train, "--set=steps=99999", "--set=validations=9999", "--set=patience=9999"]
    first = start(*endless, "--out", tmp_path).wait_for("validation MSE")
    assert "Another run is writing" in start(*endless, "--out", tmp_path, "--resume").refusal()
    assert "already holds a run" in start(*endless, "--out", tmp_path).refusal()
    os.kill(first.process.pid, signal.SIGINT)
    assert first.finish().code == 130
    assert "--resume" in first.output


def test_a_full_disk_stops_the_run_which_can_then_go_on(start, train, finished, tmp_path):
    """A limit on file size makes writes fail as a full disk does, and needs no privileges."""
    assert "could not be written" in start(*train, "--out", tmp_path, largest_file=2500).refusal()
    assert start(*train, "--out", tmp_path, "--resume").finish().code == 0
    assert_same_run(tmp_path, finished)


def test_a_foreign_folder_is_left_alone(start, train, tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    before = contents(tmp_path)
    assert "not a tsjax run" in start(*train, "--out", tmp_path, "--resume").refusal()
    assert contents(tmp_path) == before


def test_a_read_only_folder_is_refused(train, tmp_path):
    # Root writes anywhere, unless it gives that right up.
    humbly = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] * (
        os.getuid() == 0
    )
    if humbly and not (
        shutil.which("setpriv") and subprocess.run([*humbly, "true"]).returncode == 0
    ):
        pytest.skip("root cannot give up its right to write here")
    tmp_path.chmod(0o555)
    command = [*humbly, sys.executable, "-m", "tsjax", *train, "--out", tmp_path / "run"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert f"cannot be written: {tmp_path} is not a folder that you may write to" in done.stderr


def each_array_file(damage):
    return lambda run: [damage(path) for path in run.glob("checkpoints/best/**/d/*")]


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 0x40
    path.write_bytes(content)


def edit(run, **changes):
    config = json.loads((run / "config.json").read_text())
    (run / "config.json").write_text(json.dumps(config | changes))


def swap_checkpoints(run):
    shutil.rmtree(run / "checkpoints/best")
    (run / "checkpoints/latest-3").rename(run / "checkpoints/best")


DAMAGE = {
    "truncated checkpoint": (
        each_array_file(truncate),
        "damaged",
    ),
    "edited checkpoint": (
        each_array_file(flip_a_byte),
        "The checkpoint",
    ),
    "no checkpoint": (lambda run: shutil.rmtree(run / "checkpoints"), "damaged or incomplete"),
    "other checkpoint": (swap_checkpoints, "another run's"),
    "truncated config": (lambda run: truncate(run / "config.json"), "is damaged"),
    "edited config": (lambda run: edit(run, lookback=12), "was edited"),
    "newer format": (lambda run: edit(run, format_version=99), "Upgrade tsjax"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_run_is_named_and_not_touched(start, finished, kind, tmp_path):
    damage, message = DAMAGE[kind]
    run = shutil.copytree(finished, tmp_path / "run")
    damage(run)
    before = contents(run)
    assert message in start("evaluate", run).refusal()
    assert contents(run) == before


def test_a_run_folder_cannot_name_code_to_run(finished, tmp_path, monkeypatch):
    from tsjax.runs.config import checksum, read_config
    from tsjax.training.checkpoints import read_tree

    arrays = read_tree(finished / "checkpoints" / "best", read_config(finished)["checksum"])
    monkeypatch.setattr("tsjax.runs.folder.read_tree", lambda *_: arrays)  # As if sealed anew.

    run = shutil.copytree(finished, tmp_path / "run")
    config = json.loads((run / "config.json").read_text())
    config["result"]["model"] = {"name": "pathlib.Path", "fields": {}}
    edit(run, result=config["result"], checksum=checksum(config))
    with pytest.raises(tsjax.TsjaxError, match="no model named"):
        tsjax.load(run)


def test_sizes_that_cannot_fit_are_refused(start, train, tmp_path):
    huge = ["--model=fets", "--set=width=1000000", "--out", tmp_path / "run"]
    assert "These sizes need about" in start(*train, *huge).refusal()
    assert not (tmp_path / "run").exists()


def test_infinite_constant_and_empty_columns(start, tmp_path):
    frame = waves().to_frame().assign(constant=7.5, empty=np.nan)
    frame.iloc[[5, 399], 0] = [np.inf, -np.inf]
    frame.to_csv(tmp_path / "odd.csv", index_label="time")
    options = ["--model=ridge", "--horizon=6", "--out", tmp_path / "next.csv"]
    command = start("forecast", tmp_path / "odd.csv", *options).finish()
    assert command.code == 0
    assert "empty" in command.output
    table = pd.read_csv(tmp_path / "next.csv", index_col=["unique_id", "ds"])
    assert np.isfinite(table).all(axis=None)
    assert table.loc["constant"].eq(7.5).all(axis=None)
