"""The manual's examples run and its commands parse. `make docs` checks the site's own links."""

import re
import shlex
import warnings
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import tsjax
from tsjax.cli import startup
from tsjax.cli.main import main
from tsjax.cli.parser import build_parser
from tsjax.io import formats
from tsjax.io.formats.files import File

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("tsjax ")]


@pytest.fixture
def reader(tmp_path, monkeypatch):
    """A reader in an empty folder, who runs a page's Python and then its commands."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(startup, "start_jax", lambda *arguments: None)

    def follow(name):
        page = ROOT / "docs/tutorials" / name
        for code in blocks(page, "python"):
            exec(code, {})
        for command in commands(page):
            assert main(command) == 0

    return follow


# The weekly job is followed in tests/cli/test_weekly_job.py.
@pytest.mark.slow
def test_a_first_forecast(reader, capsys):
    reader("first-forecast.md")
    table = pd.read_csv("next.csv")
    assert len(table) == 14 and table["forecast"].between(table["lo-80"], table["hi-80"]).all()
    assert Path("next.html").exists() and Path("next.png").exists()
    assert pd.read_csv("past.csv")["cutoff"].nunique() == 4
    assert "MAE" in capsys.readouterr().out


@pytest.mark.slow
def test_from_an_idea_to_a_table(reader, capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("always", tsjax.TsjaxWarning)
        reader("idea-to-table.md")
    errors = pd.read_csv("study/results.csv").groupby("model")["mse"]
    assert errors.count().tolist() == [2, 2] and errors.mean().nunique() == 2
    assert "fast form" in capsys.readouterr().err
    assert Path("study/table.md").exists() and Path("study/table.tex").exists()


def write_the_guides_files():
    tsjax.load_dataset("sample").slice(0, 400).to_frame().to_csv("load.csv", index_label="time")
    shops = pd.DataFrame({"region": ["north", "north", "south"], "shop": [1, 2, 3]})
    sales = shops.merge(pd.DataFrame({"date": pd.date_range("2024-01-01", periods=300)}), "cross")
    random = np.random.default_rng(0)
    sales["promotion"] = random.binomial(1, 0.2, len(sales))
    sales["units"] = random.poisson(8 + 4 * sales["promotion"])
    sales.to_csv("sales.csv", index=False)
    sales.drop(columns="promotion").to_parquet("sales", partition_cols=["region"])


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if p.parent.name not in ("tutorials", "reference") and blocks(p, "python")],
    ids=lambda page: page.stem,
)
@pytest.mark.slow
@pytest.mark.usefixtures("reader")
def test_the_examples_run_and_forecast_no_nan(page):
    write_the_guides_files()
    scope = {"__name__": "__main__"}
    for code in blocks(page, "python"):  # Each goes on from the one before.
        exec(code, scope)
        values = [value for name, value in scope.items() if name[0] != "_"]
        numbers = [array for value in values for array in numbers_in(value)]
        assert numbers, "The example keeps no numbers to check."
        assert all(np.isfinite(array).all() for array in numbers)


# The page's other examples run in test_contract.py and test_report.py.
def test_a_file_format_is_one_file_and_one_line(tmp_path, monkeypatch):
    scope = {"File": File, "pa": pa}
    exec(blocks(ROOT / "docs/reference/architecture.md", "python")[-1], scope)
    feather = SimpleNamespace(**scope)
    monkeypatch.setattr(formats, "FORMATS", (feather, *formats.FORMATS))
    table = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=3), "y": [4.0, 1.0, 7.0]})
    table.to_feather(tmp_path / "table")
    assert tsjax.read(tmp_path / "table").values.ravel().tolist() == [4, 1, 7]


def numbers_in(value):
    """The forecasts, scores and weights that an example has left in a variable."""
    if isinstance(value, pd.DataFrame):
        made = value.filter(regex=r"^(forecast|MASE|(lo|hi|part|path)-.*|0\.\d+)$")
        return [made.to_numpy(float)] if made.size else []
    if isinstance(value, tsjax.Forecast):
        return [value.mean]
    if isinstance(value, tsjax.Fitted):
        return jax.tree.leaves((value.variables, value.calibration))
    if isinstance(value, dict | tuple | jax.Array | float):
        return [each for each in jax.tree.leaves(value) if isinstance(each, jax.Array | float)]
    return []


def test_the_commands_parse():
    written = [command for page in PAGES for command in commands(page)]
    assert len(written) > 5
    assert all(build_parser().parse_args(command).module for command in written)


def test_the_readme_and_the_code_name_pages_that_exist():
    folders = ("tsjax", "benchmarks", "experiments", "docs/tools")
    files = [ROOT / "README.md", *(f for name in folders for f in (ROOT / name).rglob("*.py"))]
    text = "".join(file.read_text(encoding="utf-8") for file in files)
    named = re.findall(r"\b(docs/[\w/-]+\.\w+)(?:#([\w-]+))?", text)
    assert len(named) > 20
    for path, anchor in named:
        assert (ROOT / path).exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", (ROOT / path).read_text(encoding="utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
