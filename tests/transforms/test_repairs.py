from functools import partial

import numpy as np
import pytest

from tests.helpers import series_of
from tests.panels import long_table, read
from tests.transforms.stepping import through
from tsjax.data.series import panel_of
from tsjax.transforms.doubt import Settled
from tsjax.transforms.level_shift import level_shift
from tsjax.transforms.outliers import outliers
from tsjax.transforms.repairs import repaired
from tsjax.transforms.zero_runs import zero_runs


def hidden(values, step="D", season=7):
    panel = panel_of(series_of(values, step))
    mended = repaired(panel, season)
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
    assert hidden(np.where(days < 728, 0, 5.0), season=1) == []  # A slow mover.
    assert hidden(np.where(days < 728, 0, 500.0), season=1) == list(range(728))


@pytest.mark.parametrize("rows", [[191], [150, 151], [198, 199], [20, 90, 180], range(9, 200, 25)])
def test_several_wild_values_are_all_found(rows):
    values = sales(200)
    values[rows] = 3000 * (1 + np.arange(len(rows)) % 3)
    assert hidden(values) == list(rows)


def test_a_wild_value_is_found_in_a_flat_or_a_sparse_series():
    days = np.arange(200)
    assert hidden(np.where(days == 198, 50, 5.0), season=1) == [198]
    assert hidden(np.where(days == 150, 900, 1.0 * (days % 17 == 0)), season=1) == [150]


def test_a_surge_at_the_end_is_kept():
    assert hidden(sales(200) + 2.0 ** (np.arange(200) - 187), season=7) == []


def with_price(values, price):
    panel = panel_of(series_of(values, "D"))
    panel = panel.replace(inputs=np.float32([price]), input_names=("price",))
    seen, forecast = through(
        panel, partial(zero_runs, season=7, settled=Settled()), partial(outliers, season=7)
    )
    return seen, forecast.notes


def test_a_wild_input_is_a_typo_unless_the_target_followed_it():
    values, price = sales(200), np.resize([9.0, 10, 11, 10.5], 200)
    price[[50, 120]] = 100, 1
    values[120] = 700
    mended, notes = with_price(values, price)
    assert np.flatnonzero(np.isnan(mended.inputs[:, :200])).tolist() == [50]
    assert mended.values[120] == 700
    assert notes[0].startswith("The forecast ignores 1 wild value of 'price'")


def test_zeros_at_the_end_are_a_delisting_unless_a_flag_explains_them():
    days = np.arange(200)
    values = np.where(days < 170, sales(200), 0)
    assert "delisted" in with_price(values, days % 5 == 0)[1][0]
    assert with_price(values, days < 170)[1] == ()


def test_only_a_sudden_stop_raises_a_doubt():
    for last, doubted in (([100, 90, 110], True), ([20, 5, 1], False)):
        panel = panel_of(series_of(np.concatenate([sales(100).round(), last, [0] * 5]), "D"))
        assert (
            bool(through(panel, partial(zero_runs, season=7, settled=Settled()))[1].notes)
            == doubted
        )


@pytest.mark.parametrize("change", [lambda y: y + 150, lambda y: 3 * y, lambda y: y / 5])
def test_the_history_before_a_step_moves_to_the_new_level(change):
    values = np.where(np.arange(200) < 180, sales(200), change(sales(200)))
    levelled, forecast = through(panel_of(series_of(values, "D")), partial(level_shift, season=7))
    np.testing.assert_allclose(levelled.values[:200], change(sales(200)), rtol=0.03)
    assert "stepped to a new level" in forecast.notes[0]


@pytest.mark.parametrize(
    "added",
    [np.arange(200.0), np.arange(-170, 30).clip(0, 10) * 20, 150 * (np.arange(200) // 40 == 3)],
    ids=["trend", "ramp", "there and back"],
)
def test_other_moves_are_no_step(added):
    assert not through(
        panel_of(series_of(sales(200) + added, "D")), partial(level_shift, season=7)
    )[1].notes


@pytest.mark.parametrize("seed", range(5))
def test_rare_sales_are_no_step(seed):
    rng = np.random.default_rng(seed)
    parts = {str(part): rng.poisson(rng.uniform(0.03, 0.15), 48) for part in range(300)}
    panel = panel_of(read(long_table(parts, step="MS")))
    assert not through(panel, partial(level_shift, season=1))[1].notes


@pytest.mark.parametrize("seed", range(10))
def test_a_wild_value_is_measured_net_of_a_promotion(seed):
    rng = np.random.default_rng(seed)
    promoted = rng.choice(200, rng.integers(6, 50), replace=False)
    flag = np.isin(np.arange(200), promoted)
    clean = sales(200) * (1 + flag * rng.uniform(0.3, 2) * rng.uniform(0.8, 1.2, 200))
    np.testing.assert_array_equal(with_price(clean, flag)[0].values[:200], clean)

    row, spoilt = rng.choice(promoted if seed % 2 else np.flatnonzero(~flag)), clean.copy()
    spoilt[row] *= rng.choice([0.02, 6, 50])
    seen = with_price(spoilt, flag)[0].values[:200]
    assert np.flatnonzero(seen != spoilt).tolist() == [row]
    assert not abs(seen[row] / clean[row] - 1) > 0.4  # It may be left blank.


@pytest.mark.parametrize("seed", range(10))
def test_a_bulk_order_is_hidden_among_many_small_sales(seed):
    rng = np.random.default_rng(seed)
    values = (rng.random(90) < 0.35) * (1.0 + rng.poisson(2, 90))
    assert hidden(values, season=1) == []
    values[row := rng.integers(60, 90)] = 36
    assert hidden(values, season=1) == [row]


@pytest.mark.parametrize("weeks", [50, 52, 54])
def test_a_yearly_peak_may_move_by_two_weeks(weeks):
    values = np.random.default_rng(0).normal(100, 3, 140)
    values[[60, 60 + weeks]] = 250
    assert hidden(values, "W-FRI", 1) == []
    values[8] = 250
    assert hidden(values, "W-FRI", 52) == []
