import os
import re
import warnings
from pathlib import Path

import jax
import pytest

import tsjax
from docs.tools.flags import on_page_markdown
from tsjax.cli import exporting
from tsjax.cli.main import main
from tsjax.models.registry import MODELS

ROOT = Path(__file__).parents[2]
COMMANDS = ["train", "evaluate", "forecast", "backtest", "inspect", "export"]
EXPORT = ["export", "run", "--out", "file"]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["-m", "tsjax", "--help"], "forecast"),
        (["-m", "tsjax", "--version"], f"tsjax {tsjax.__version__}"),
        ([ROOT / "experiments" / "train.py", "--help"], "usage: tsjax train"),
    ],
)
def test_help_imports_nothing_heavy(python, arguments, expected):
    result = python("-X", "importtime", *arguments)
    imported = {line.rpartition("|")[2].strip() for line in result.err.splitlines()}
    assert result.code == 0
    assert expected in result.out
    assert "tsjax.cli.main" in imported
    assert not imported & {"jax", "pandas", "numpy", "matplotlib"}


def test_an_unknown_model_lists_them_all(cli):
    message = cli("forecast", "sample", "--model", "best").refusal()
    assert all(name in message for name in ("auto", *MODELS))


@pytest.mark.parametrize("command", COMMANDS)
def test_the_manual_has_every_flag(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags = set(re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, re.MULTILINE))
    page = (ROOT / "docs/reference/cli.md").read_text(encoding="utf-8")
    manual = on_page_markdown(page)
    assert flags
    assert flags <= set(re.findall(r"--[a-z-]+", manual))


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["fly"], "invalid choice"),
        (["train", "--model", "ridge"], "--dataset"),
        (["forecast", "sample", "--pred_len", "3"], "--pred_len 3. See `tsjax forecast --help`"),
        (["forecast", "sample", "--horizon", "soon"], "--horizon"),
        (["forecast", "sample", "--set", "steps"], "KEY=VALUE"),
        (["forecast", "sample", "--distributed"], "give --out"),
        (["forecast", "absent.csv"], "neither a file nor a data set"),
    ],
)
def test_a_wrong_command_gets_one_line(cli, arguments, expected):
    assert expected in cli(*arguments).refusal()


def fail_with(monkeypatch, error):
    def run(args):
        raise error

    monkeypatch.setattr(exporting, "run", run)


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        (tsjax.TsjaxError("No [red]\x1b[2J."), r"error: No [red]\x1b[2J."),
        (PermissionError(13, "Permission denied", "a.csv"), "a.csv: Permission denied"),
        (MemoryError(), "not enough memory"),
        (jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: 9 TB"), "not enough memory"),
    ],
)
def test_a_failure_gets_one_line(cli, monkeypatch, error, expected):
    fail_with(monkeypatch, error)
    assert expected in cli(*EXPORT).refusal()


def test_a_bug_keeps_its_traceback(cli, monkeypatch):
    fail_with(monkeypatch, ZeroDivisionError())
    with pytest.raises(ZeroDivisionError):
        cli(*EXPORT)


def test_a_warning_is_one_line_once(cli, monkeypatch):
    def run(args):
        for _ in range(2):
            warnings.warn("Rough.", tsjax.TsjaxWarning, stacklevel=1)

    monkeypatch.setattr(exporting, "run", run)
    assert cli(*EXPORT) == (0, "", "warning: Rough.\n")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_is_quiet(python):
    reader, writer = os.pipe()
    os.close(reader)
    result = python("-m", "tsjax", "inspect", "sample", "--json", stdout=writer)
    os.close(writer)
    assert (result.code, result.err) == (141, "")
