"""The manual's examples run, its commands parse and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import tsjax
from tsjax.cli.main import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


EXAMPLES = {
    f"{page.stem}-{number}": code
    for page in PAGES
    for number, code in enumerate(blocks(page, "python"))
    if code.startswith("import")  # The others are fragments.
}


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.slow
def test_the_example_runs_and_forecasts_no_nan(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = tsjax.load_dataset("sample").slice(0, 400).to_frame()
    table.to_csv("load.csv", index_label="time")
    scope = {"__name__": "__main__"}
    exec(EXAMPLES[name], scope)
    found = [each for name, value in scope.items() if name[0] != "_" for each in numbers_in(value)]
    assert found or ".to_csv(" in EXAMPLES[name], "The example keeps no numbers to check."
    assert all(np.isfinite(each).all() for each in found)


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
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [line.split(">")[0] for line in lines if line.startswith("tsjax ")]
    assert len(commands) > 5
    for command in commands:
        assert build_parser().parse_args(shlex.split(command, comments=True)[1:]).command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link
    for link, anchor in re.findall(
        r"\]\(([\w./-]+\.md|)#([^)]+)", page.read_text(encoding="utf-8")
    ):
        text = (page.parent / (link or page.name)).read_text(encoding="utf-8").lower()
        headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
