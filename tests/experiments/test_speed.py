"""The benchmarks compare like with like."""

import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import pytest

from benchmarks import growth
from benchmarks.speed_cases.processes import ROOT, has_package
from benchmarks.speed_cases.profiling import profile


def run(script, *arguments, **variables):
    command = [sys.executable, ROOT / "benchmarks" / script, *arguments]
    environment = os.environ | variables
    return subprocess.run(command, capture_output=True, text=True, env=environment, check=False)


@pytest.fixture(scope="module")
def peer_python():
    python = os.environ.get("TSJAX_PEER_PYTHON", sys.executable)
    if not has_package(python, "torch"):
        pytest.skip("needs PyTorch: install the extra `bench`, or set TSJAX_PEER_PYTHON")
    return python


@pytest.mark.parametrize("case", ["fets-etth1-infer", "timelinear-etth1-epoch", "acnet-etth1-fit"])
@pytest.mark.slow
def test_a_peer_gives_tsjaxs_outputs(case, peer_python):
    options = ["--quick", "--json", "--eager-only", "--rounds", "1", "--peer-python", peer_python]
    done = run("speed.py", "--cases", case, *options)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)[case]
    assert result["forecast_difference"] < 1e-5
    assert result["rounds"].keys() == {"tsjax", "eager"}
    assert result["gflop"] > 0  # The profile found the products.
    if "epoch" not in case:  # There the sides have trained for different numbers of steps.
        errors = result["last_error"]
        assert errors["eager"] == pytest.approx(errors["tsjax"], rel=0.02)


def test_a_missing_peer_is_explained(tmp_path):
    done = run("speed.py", "--peer-python", tmp_path / "python")
    assert done.returncode == 2
    assert "has no torch" in done.stderr


def test_growth_gives_each_command_s_own_slope():
    costs = {"series-1000": (30, 0.8), "series-100000": (125.04, 1.75), "weather": (15, 0.9)}
    results = {k: {"seconds": s, "cpu_seconds": s, "peak_gb": gb} for k, (s, gb) in costs.items()}
    slopes = [row.get("Each million more values") for row in growth._table(results)]
    assert slopes == [None, "20.0 s, 0.20 GB", None]


def test_the_profile_counts_every_pass_of_a_loop(tmp_path):
    @jax.jit
    def repeat(x, kernel, count):
        return jax.lax.fori_loop(0, count, lambda _, x: jnp.tanh(x @ kernel), x)

    x, kernel = jnp.ones((256, 128)), jnp.ones((128, 128))
    repeat(x, kernel, 1).block_until_ready()
    found = profile(lambda: repeat(x, kernel, 5).block_until_ready(), tmp_path)
    assert found["flops"] == 5 * 2 * 256 * 128 * 128
