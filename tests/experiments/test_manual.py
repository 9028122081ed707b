"""The manual's lists match the code, and the docstrings behind it describe every argument."""

import inspect
import re

import pytest

import tsjax
from docs.tools import auto_tables, blocks


def parameters(name):
    """What a caller passes, without the two fields that Flax gives every module."""
    value = getattr(tsjax, name)
    if name in ("Fitted", "Panel", "Forecaster", "Predictor", "TsjaxError", "TsjaxWarning"):
        return set()  # Only tsjax makes these, or they are protocols.
    names = set(inspect.signature(value).parameters)
    return names - ({"parent", "name"} if "parent" in names else {"_origin"})


def test_the_reference_has_every_public_name():
    page = (blocks.ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: tsjax\.(?:\S+\.)?(\w+)$", page, re.MULTILINE)) == tsjax.__all__


def test_the_manual_lists_what_auto_tries():
    page = (blocks.ROOT / "docs/reference/members.md").read_text(encoding="utf-8")
    tables = map(auto_tables.candidates, (auto_tables.PANELS, auto_tables.LONG_SERIES))
    for table in (*tables, auto_tables.thresholds()):
        assert table in page, "Run python docs/tools/auto_tables.py"


@pytest.mark.parametrize("name", [name for name in tsjax.__all__ if parameters(name)])
def test_every_argument_is_described(name):
    described = re.findall(r"^    (\w+): ", inspect.getdoc(getattr(tsjax, name)), re.MULTILINE)
    assert parameters(name) <= set(described)
