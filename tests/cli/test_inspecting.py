import argparse
import inspect
import json

import pytest

from tsjax.cli import inspecting
from tsjax.cli.parser import build_parser
from tsjax.cli.source import Source
from tsjax.io import read


def parse(*words):
    return build_parser().parse_args(["inspect", *map(str, words)])


def reading_options(args):
    return Source.given(args, "f").options


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "load.csv"
    path.write_text(
        "day;[red]a[/b] :smile:;b\x1b[2J\n1/3/2024;1,5;7\n2/3/2024;2,5;8\n4/3/2024;3,5;"
    )
    return path


def test_json(file, capsys):
    inspecting.run(parse(file, "--json", "--dayfirst"))
    summary = json.loads(capsys.readouterr().out)
    assert (summary["start"], summary["end"]) == ("2024-03-01T00:00:00", "2024-03-04T00:00:00")
    assert (summary["step"], summary["rows"]) == ("D", 4)
    columns = summary["columns"].values()
    assert [(column["missing"], column["last"]) for column in columns] == [(1, 3.5), (2, 8)]
    assert any("absent" in note for note in summary["notes"])


def test_names_are_shown_as_text(file, capsys):
    inspecting.run(parse(file, "--dayfirst"))
    output = capsys.readouterr().out
    assert "[red]a[/b] :smile:" in output
    assert "b\\x1b[2J" in output
    assert "\x1b[2J" not in output


def test_cycles_and_calendar(capsys):
    inspecting.run(parse("sample"))
    output = capsys.readouterr().out
    assert "24 rows (day" in output
    assert "hour" in output


def test_only_given_options_are_passed_on():
    assert reading_options(parse("f", "--data-dir", "d")) == {}
    given = parse("f", "--monthfirst", "--undated", "--missing", "-200", "x", "--header=0")
    expected = {"dayfirst": False, "time": False, "missing": ["-200", "x"], "header": 0}
    assert reading_options(given) == expected
    assert reading_options(parse("f", "--missing")) == {"missing": []}


def test_every_option_of_read_has_a_flag():
    # `inputs` is filled from the flags that give columns their roles.
    names = [name for name in list(inspect.signature(read).parameters)[1:] if name != "inputs"]
    flags = argparse.Namespace(data_dir=None, **dict.fromkeys(names, 1))
    assert list(reading_options(flags)) == names
    assert set(names) <= set(vars(parse("f")))
