"""What a TPU would be given, read off the programs on a CPU.

To see every program, `jax.jit` is wrapped before tsjax is imported: this file runs as a script.
"""

import functools
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import tsjax

DECOMPOSITION = re.compile(r"f32\[(\d+),\d+\][^=\n]*= (?:svd|eigh)\[")


@pytest.fixture(scope="module")
def programs():
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, __file__]
    return json.loads(subprocess.check_output(command, env=environment))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["acnet", "ridge", "auto"])
def test_a_fit_leaves_its_decompositions_to_the_host(programs, model):
    on_device = [program for program in programs[model] if not program["on_host"]]
    assert len(on_device) >= 3
    assert not [program for program in on_device if program["rows"] or program["eigh"]]
    assert max(program["rows"] for program in programs[model]) > 256


@pytest.mark.slow
def test_acnet_s_preset_trains_without_a_scatter(programs):
    assert not [program for program in programs["acnet"] if program["scatter"]]
    assert programs["free taps"][-1]["scatter"]


@pytest.mark.slow
def test_the_public_step_solves_without_a_decomposition(programs):
    step = programs["public step"][-1]
    assert step == {"on_host": False, "rows": 0, "eigh": False, "scatter": False}


def test_a_solve_without_a_cpu_warns_and_goes_on(monkeypatch):
    def local_devices(backend=None):
        if backend == "cpu":
            raise RuntimeError("Unknown backend cpu")
        return jax.devices()

    monkeypatch.setattr(jax, "local_devices", local_devices)
    with pytest.warns(tsjax.TsjaxWarning, match="JAX_PLATFORMS=tpu,cpu"):
        kernel = tsjax.least_squares([(2 * np.eye(2), np.ones((2, 1)))])
    np.testing.assert_allclose(kernel, 0.5, rtol=1e-5)


def test_least_squares_is_still_part_of_a_caller_s_program():
    solve = jax.jit(jax.vmap(lambda scale: tsjax.least_squares([(scale * np.eye(2), np.eye(2))])))
    np.testing.assert_allclose(solve(np.float32([2, 4]))[:, 0, 0], [0.5, 0.25], rtol=1e-5)


def recording_jit(seen, jit, function=None, **options):
    """`jax.jit`, which adds to `seen` what each program holds when it is lowered for a TPU."""
    if function is None:
        return functools.partial(recording_jit, seen, jit, **options)
    compiled = jit(function, **options)

    def call(*arguments, **keywords):
        if any(isinstance(a, jax.core.Tracer) for a in jax.tree.leaves((arguments, keywords))):
            return compiled(*arguments, **keywords)
        traced = compiled.trace(*arguments, **keywords)
        if traced.jaxpr not in seen:
            on_host = jax.config.values["jax_default_device"] is not None
            text = "" if on_host else traced.lower(lowering_platforms=("tpu",)).as_text()
            seen[traced.jaxpr] = {
                "on_host": on_host,
                "rows": max(map(int, DECOMPOSITION.findall(str(traced.jaxpr))), default=0),
                "eigh": "@Eigh" in text,
                "scatter": "stablehlo.scatter" in text,
            }
        return compiled(*arguments, **keywords)

    return functools.wraps(function)(call)


def survey():
    import optax

    seen = {}
    jax.jit = functools.partial(recording_jit, seen, jax.jit)
    jax.default_backend = lambda: "tpu"
    from tests.helpers import quick_fit, waves
    from tsjax.training.devices import Devices

    Devices.on_cpu = False

    def step(model):
        batch = tsjax.Batch(np.ones((2, 16, 2), "f"), np.ones((2, 6, 2), "f"))
        state = tsjax.init_state(model, optax.sgd(0.1), jax.random.key(0), batch)
        jax.jit(tsjax.make_train_step(model, optax.sgd(0.1)))(state, batch)

    work = {
        "acnet": lambda: quick_fit("acnet", settings={"hidden": 256, "validations": 1}),
        "ridge": lambda: quick_fit("ridge", waves(1000), lookback=300),
        "auto": lambda: tsjax.fit("auto", waves(5000), horizon=24, budget=0.3, progress=False),
        "public step": lambda: step(tsjax.ACNet(6, nearby_taps=True)),
        "free taps": lambda: step(tsjax.ACNet(6, hidden=4)),
    }
    for name, run in work.items():
        seen.clear()
        run()
        yield name, list(seen.values())


if __name__ == "__main__":
    print(json.dumps(dict(survey())))
