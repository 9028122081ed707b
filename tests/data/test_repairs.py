import numpy as np
import pytest

from tests.helpers import series_of
from tsjax.data.repairs import repaired
from tsjax.data.series import panel_of


def hidden(values, step="D", season=7):
    panel = panel_of(series_of(values, step))
    mended, _ = repaired(panel, season)
    np.testing.assert_array_equal(panel.values, values)
    return np.flatnonzero(mended.values != values).tolist()


def sales(rows):
    week = np.resize([100.0, 90, 95, 100, 120, 150, 60], rows)
    return week + np.random.default_rng(0).normal(size=rows)


@pytest.mark.parametrize("row", [0, 100, 199])
@pytest.mark.parametrize("value", [3000, -3000, 1e300])
def test_a_wild_value_is_hidden_wherever_it_lies(row, value):
    values = sales(200)
    values[row] = value
    assert hidden(values) == [row]


@pytest.mark.parametrize("rows", [[100, 465], list(range(15, 730, 30))], ids=["yearly", "monthly"])
def test_peaks_that_recur_are_kept(rows):
    values = sales(730)
    values[rows] = 3000
    assert hidden(values) == []


def test_a_level_shift_is_kept():
    assert hidden(sales(200) + 3000 * (np.arange(200) > 180)) == []


def test_only_zeros_that_the_selling_days_cannot_explain_are_a_launch():
    days = np.arange(730)
    assert hidden(np.where(days < 50, 0, sales(730))) == list(range(50))
    assert hidden(np.where(days % 365 < 120, 0, sales(730))) == []  # Shut every winter.
    assert hidden(np.where((days < 12) | (days % 5 > 0), 0, 1.0)) == []  # Sparse.
