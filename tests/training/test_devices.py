"""Four simulated devices, and two real processes, against one device.

JAX fixes its device count when it starts, so this file runs itself as a script for those.
"""

import contextlib
import json
import os
import pickle
import shutil
import socket
import subprocess
import sys
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import optax
import pandas as pd
import pytest

import tsjax
from tests.helpers import Normed, assert_same_trees, quick_fit, waves
from tsjax.training import devices, loop
from tsjax.training.batch import Table
from tsjax.training.feed import Feed
from tsjax.training.progress import Progress
from tsjax.training.recipe import Recipe

MODELS = {
    "fets": tsjax.FeTS(6, patch=8, stride=4, width=8, dropout=0.3),
    "timelinear": tsjax.TimeLinear(6),
    "acnet": tsjax.ACNet(6, hidden=8),
    "batch-norm": Normed(),
}
MODES = ("jit", "pmap")


def one_step(name, parallel):
    """With SGD at rate 1, a step's change is the gradient. Seven windows do not divide by four.

    FeTS has dropout and `augment`, whose draws must not depend on the devices. Padding would
    count among batch statistics, so that model gets eight.
    """
    values = waves().values.T.astype("f")
    feed = Feed(Table(values, None, values[:1] / 9), devices.Devices.choose(parallel))
    job = loop.Job(
        MODELS[name],
        Recipe(batch=8 if name == "batch-norm" else 7, average=0, augment=name == "fets"),
        24,
        range(24, 125),
        range(200, 251),
        optimizer=optax.sgd(1.0),
    )
    trainer = loop.Trainer(job, feed)
    before = trainer.solve(trainer.fresh_state())
    after, loss = trainer.advance(before, 1, Progress("", False))
    gradients = jax.tree.map(np.subtract, before.params, after.params)
    error = trainer.validate(before.variables)
    kept = after.frozen.get("batch_stats")
    return {"gradients": gradients, "loss": loss, "mse": error, "statistics": kept}


def public_steps(make):
    return [public_step(make, model) for model in (MODELS["timelinear"], tsjax.Ridge(6))]


def public_step(make, model):
    optimizer = optax.sgd(1.0)
    windows = waves(210).values.reshape(7, 30, 2).astype("f")
    batch = tsjax.Batch(windows[:, :24], windows[:, 24:])
    state = tsjax.init_state(model, optimizer, jax.random.key(0), batch)
    state, loss = jax.device_get(make(model, optimizer)(state, batch))
    return state.params, state.frozen.get("moments"), loss


def train(out=None, parallel="auto", model="timelinear"):
    fitted = quick_fit(model, settings={"batch": 7}, out=out, resume=bool(out), parallel=parallel)
    scores = tsjax.evaluate(fitted, waves(), baselines=False, parallel=parallel)
    return {"variables": fitted.variables, "calibration": fitted.calibration, "mse": scores["mse"]}


def train_halfway(out):
    advance = loop.Trainer.advance

    def first_half(self, state, stop, progress):
        if stop > 2:
            raise KeyboardInterrupt
        return advance(self, state, stop, progress)

    with (
        mock.patch.object(loop.Trainer, "advance", first_half),
        contextlib.suppress(KeyboardInterrupt),
    ):
        train(out)


def start(*arguments, count):
    environment = {
        **os.environ,
        "JAX_NUM_CPU_DEVICES": str(count),
        "PYTHONPATH": str(Path(__file__).parents[2]),
    }
    return subprocess.Popen([sys.executable, __file__, *map(str, arguments)], env=environment)


@pytest.fixture(scope="module")
def four(tmp_path_factory):
    folder = tmp_path_factory.mktemp("four")
    train_halfway(folder / "begun-on-one")
    assert start("four", folder, count=4).wait() == 0
    return folder, pickle.loads((folder / "results").read_bytes())


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_jit_and_pmap_give_one_device_s_gradients_and_scores(four, name):
    one = one_step(name, "jit")
    largest = max(np.abs(leaf).max() for leaf in jax.tree.leaves(one["gradients"]))
    assert largest > 1e-4
    for parallel in MODES:
        assert_same_trees(four[1][name, parallel], one, atol=min(largest / 50, 5e-5))


def test_the_public_pmapped_step_pads_its_batch(tmp_path):
    assert start("public", tmp_path, count=4).wait() == 0
    one = public_steps(lambda *arguments: jax.jit(tsjax.make_train_step(*arguments)))
    assert_same_trees(pickle.loads((tmp_path / "results").read_bytes()), one, atol=1e-4)


@pytest.mark.slow
def test_a_checkpoint_resumes_on_another_device_count(four):
    folder, results = four
    unbroken = train()
    assert_same_trees(results["resumed"], unbroken, atol=1e-4)
    assert list((folder / "begun-on-four").glob("checkpoints/latest-1"))
    assert_same_trees(train(folder / "begun-on-four"), unbroken, atol=1e-4)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.slow
def test_two_processes_train_and_save_as_one(tmp_path):
    port = free_port()
    processes = [start("hosts", tmp_path, port, i, count=1) for i in range(2)]
    try:
        assert [process.wait(timeout=600) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    shutil.copytree(tmp_path / "jit", tmp_path / "copy")
    assert_same_trees(tsjax.load(tmp_path / "copy").variables, train()["variables"], atol=1e-4)
    assert_same_trees(
        tsjax.load(tmp_path / "pmap").variables, train(model="ridge")["variables"], atol=1e-3
    )


@pytest.mark.slow
def test_the_command_on_two_hosts_prints_once_and_scores_as_one(tmp_path):
    series = waves()
    pd.DataFrame(series.values, series.stamps(), series.columns).to_csv(tmp_path / "waves.csv")
    command = "-m tsjax train --model ridge --dataset waves.csv --lookback 24 --horizon 6 --out run"
    command += " --deterministic"  # XLA aborts on a flag that it does not know.
    hosts = f"--distributed --coordinator 127.0.0.1:{free_port()} --processes 2 --process-id"
    processes = [
        subprocess.Popen(
            [sys.executable, *f"{command} {hosts} {i}".split()],
            cwd=tmp_path,
            env={**os.environ, "JAX_NUM_CPU_DEVICES": "1"},
            stdout=subprocess.PIPE,
            text=True,
        )
        for i in range(2)
    ]
    try:
        first, second = (process.communicate(timeout=600)[0] for process in processes)
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0]
    assert "MSE" in first
    assert "MSE" not in second
    alone = tsjax.fit("ridge", series, lookback=24, horizon=6, progress=False)
    scores = json.loads((tmp_path / "run" / "metrics.json").read_text())
    assert scores["test"]["mse"] == pytest.approx(tsjax.evaluate(alone, series)["mse"], rel=1e-3)


@pytest.fixture
def asked_of_jax(monkeypatch):
    """The options that `join_hosts` hands to JAX, which is not started."""
    options = {}
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **given: options.update(given))
    monkeypatch.setattr(os, "environ", {})
    return options


@pytest.mark.parametrize(
    ("host", "address", "bound"),
    [
        ("host0", "127.0.1.1", None),
        ("host0", "192.0.2.7", "host0:1234"),
        ("localhost", "127.0.0.1", "localhost:1234"),
        ("127.0.0.1", "127.0.0.1", "127.0.0.1:1234"),
    ],
)
def test_the_coordinator_listens_where_it_is_reached(
    host, address, bound, asked_of_jax, monkeypatch
):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: [(0, 0, 0, "", (address, 0))])
    devices.join_hosts(f"{host}:1234", 2, 0)
    assert asked_of_jax["coordinator_bind_address"] == bound


@pytest.mark.parametrize(("tasks", "wanted"), [("2", {"local_device_ids": []}), ("8", {})])
def test_a_slurm_task_that_has_its_host_to_itself_takes_every_gpu(tasks, wanted, asked_of_jax):
    os.environ.update(SLURM_NTASKS=tasks, SLURM_STEP_NUM_NODES="2")
    devices.join_hosts(None, None, None)
    assert asked_of_jax == wanted


if __name__ == "__main__":
    folder = Path(sys.argv[2])
    if sys.argv[1] == "hosts":
        devices.join_hosts(f"127.0.0.1:{sys.argv[3]}", 2, int(sys.argv[4]))
        assert jax.device_count() == 2
        train(folder / "jit", "jit")
        train(folder / "pmap", "pmap", "ridge")
    elif sys.argv[1] == "public":
        assert jax.device_count() == 4
        (folder / "results").write_bytes(pickle.dumps(public_steps(tsjax.make_pmapped_step)))
    else:
        assert jax.device_count() == 4
        results = {(name, mode): one_step(name, mode) for name in MODELS for mode in MODES}
        results["resumed"] = train(folder / "begun-on-one")
        train_halfway(folder / "begun-on-four")
        (folder / "results").write_bytes(pickle.dumps(results))
