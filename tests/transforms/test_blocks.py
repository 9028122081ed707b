"""A large panel is repaired a block of series at a time, with the result of the whole."""

import numpy as np
import pytest

from tests.panels import long_table, read
from tsjax.data import panel as panels
from tsjax.data.series import panel_of
from tsjax.transforms.repairs import repaired


@pytest.mark.parametrize("cells", [1, 100, 150])
def test_repairs_do_not_depend_on_the_blocks(cells, monkeypatch):
    rng = np.random.default_rng(0)
    values = {name: rng.normal(50, 1, 60 + 9 * i) for i, name in enumerate("abcdef")}
    values["b"][20] = values["f"][70] = 900
    values["c"][:30] = values["e"][-30:] = 0
    panel = panel_of(read(long_table(values, {"d": 12})))
    whole = repaired(panel, 7)
    assert (panel.total(whole.values != panel.values) > 0).sum() == 4

    monkeypatch.setattr(panels, "_BLOCK_CELLS", cells)
    assert len(list(panel.blocks())) > 2
    in_blocks = repaired(panel, 7)
    np.testing.assert_array_equal(in_blocks.values, whole.values)
