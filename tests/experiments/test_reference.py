"""The reference matches the code, and the docstrings behind it describe every argument."""

import inspect
import re

import pytest

import tsjax
from docs.tools import blocks, reference


def test_the_reference_matches_the_code():
    block = f"<!-- reference -->\n{reference.reference()}<!-- end -->"
    page = (blocks.ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    assert block in page, "Run python docs/tools/reference.py"


def test_the_manual_lists_what_auto_tries():
    page = (blocks.ROOT / "docs/guides/auto.md").read_text(encoding="utf-8")
    tables = map(reference.candidates, (reference.PANELS, reference.LONG_SERIES))
    assert all(table in page for table in (*tables, reference.thresholds()))


@pytest.mark.parametrize("name", [name for name in tsjax.__all__ if reference.parameters(name)])
def test_every_argument_is_described(name):
    described = re.findall(r"^    (\w+): ", inspect.getdoc(getattr(tsjax, name)), re.MULTILINE)
    assert {parameter.name for parameter in reference.parameters(name)} <= set(described)
