import json
import os
import subprocess
import sys

import pytest

from experiments import check_device
from experiments.device_checks.check import Check


@pytest.mark.slow
def test_every_part_passes_on_simulated_devices(tmp_path):
    command = [sys.executable, check_device.__file__, "--quick", "--models", "timelinear", "ridge"]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "no GPU or TPU" in done.stdout
    report = json.loads((tmp_path / "device.json").read_text())
    assert report["passed"] and report["device"]["count"] == 2
    names = "\n".join(check["name"] for check in report["checks"])
    for words in ("gradients under pmap", "in bfloat16", "ridge: solve", "resumed under pmap"):
        assert words in names
    for words in ("auto", "pmap, float32, a step", "compiling", "peak memory"):
        assert words in names


@pytest.mark.parametrize("measure", [lambda: 2.0, lambda: float("nan"), lambda: 1 / 0])
def test_a_check_fails_past_its_limit_and_on_any_error(measure):
    assert not Check("a check", measure, limit=1).run()["passed"]


def test_a_job_that_hangs_or_crashes_is_a_failure(tmp_path):
    (hung,) = check_device._run(sys.executable, "models", {}, tmp_path, minutes=1e-5)
    (crashed,) = check_device._run(sys.executable, "absent", {}, tmp_path, minutes=1)
    assert "had not ended" in hung["error"] and "status 1" in crashed["error"]
