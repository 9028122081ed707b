"""Traces that outlast a command."""

import contextvars

import jax
import numpy as np
import pytest

from tests.helpers import Normed
from tsjax.forecasters.neural.network import _name
from tsjax.models.statistical.ets import Theta
from tsjax.training import traces

VALUES = {"x": np.arange(3, dtype=np.float32)}


@pytest.fixture
def command(tmp_path):
    """Run something as a command that keeps its traces in the test's folder."""
    context = contextvars.copy_context()
    context.run(traces._folder.set, tmp_path / "traced")
    return context.run


def doubling(calls):
    return traces.jitted(lambda tree: calls.append(1) or 2 * tree["x"], "double")


def test_a_later_command_does_not_trace_again(command):
    calls = []
    for _ in range(2):
        assert list(command(doubling(calls), VALUES)) == [0, 2, 4]
    assert len(calls) == 1


def test_other_shapes_settings_or_code_are_traced_anew(command, monkeypatch):
    calls = []
    command(doubling(calls), VALUES)
    assert list(command(doubling(calls), {"x": np.ones(2, np.float32)})) == [2, 2]
    monkeypatch.setenv("TSJAX_FORMS", "plain")
    command(doubling(calls), VALUES)
    monkeypatch.setattr(traces, "_installation", lambda: "edited")
    command(doubling(calls), VALUES)
    assert len(calls) == 4


def test_a_damaged_trace_is_replaced(command, tmp_path):
    calls = []
    command(doubling(calls), VALUES)
    (path,) = (tmp_path / "traced").iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    for _ in range(2):
        assert list(command(doubling(calls), VALUES)) == [0, 2, 4]
    assert len(calls) == 2


def test_a_folder_that_cannot_be_written_only_costs_time(command, tmp_path):
    (tmp_path / "traced").write_text("a file")
    assert list(command(doubling([]), VALUES)) == [0, 2, 4]


def test_only_tsjax_s_own_models_are_kept_and_only_by_commands(command):
    assert command(_name, Theta(4)) not in (None, command(_name, Theta(5)))
    assert command(_name, Normed(4)) is None
    assert _name(Theta(4)) is None


def test_nothing_is_kept_without_jax_s_cache():
    def keeps():
        traces.keep_traces()
        return traces.keeping()

    assert contextvars.copy_context().run(keeps)
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        assert not contextvars.copy_context().run(keeps)
    finally:
        jax.config.update("jax_enable_compilation_cache", True)
