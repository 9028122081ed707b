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
from tsjax.cli.source import Source
from tsjax.data.series import relabelled
from tsjax.models.registry import MODELS
from tsjax.notes import Note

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


@pytest.mark.parametrize(
    "command", ["train", "tune", "compare", "evaluate", "forecast", "backtest"]
)
def test_a_command_says_a_handful_of_notes_with_the_warning_first(
    cli, monkeypatch, load_file, run_folder, command
):
    notes = (*(f"Remark {number}." for number in range(9)), Note("Remark to heed.", warning=True))
    series = relabelled(tsjax.read(load_file, missing=77), notes=notes)
    monkeypatch.setattr(Source, "open", lambda source: series)
    flags = ["--model=last-value", "--lookback=24", "--horizon=6"]
    arguments = {
        "evaluate": [run_folder],
        "forecast": [load_file, *flags, "--no-report"],
        "backtest": [load_file, *flags, "--no-report"],
        # These three have said their notes before they refuse the model.
        "train": ["--dataset", load_file, "--model=none"],
        "tune": ["--dataset", load_file, "--model=none"],
        "compare": ["--dataset", load_file, "--model=none"],
    }[command]
    few, every = (cli(command, *arguments, *more).err for more in ([], ["--verbose"]))
    assert re.match("warning: (load: )?Remark to heed", few)
    assert (few.count("Remark"), every.count("Remark")) == (5, 10)
    assert "--verbose prints them" in few
    assert ("The report has them" in few) == (command in ("train", "tune"))
