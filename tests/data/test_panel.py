"""Ragged storage, and the `Series` that stands in front of it."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

from tests.panels import day, long_table, read
from tsjax.data.scaling import Scaler
from tsjax.data.series import panel_of

NAN = np.nan
TABLE = long_table({"a": [1, 2, NAN, 4, 5, 6], "b": [10, 20], "c": [7, 8]}, {"b": 1, "c": 4})
DENSE = [[1, 2, NAN, 4, 5, 6], [NAN] * 4 + [10, 20], [NAN] * 4 + [7, 8]]


@pytest.fixture
def series():
    return read(TABLE)


def test_memory_follows_the_values_present():
    values = {"long": np.arange(9000)} | {f"short {i}": [1, 2, 3] for i in range(500)}
    series = read(long_table(values))
    assert (len(series), len(panel_of(series).values)) == (9000, 9000 + 1500)
    assert len(pickle.dumps(series.select(series.columns[:400]).slice(1, None))) < 300_000


def test_until_hides_the_future_and_the_series_that_have_not_begun(series):
    panel = panel_of(series)
    seen = panel.until(panel.rows_until(day(1)), horizon=1)
    assert (seen.names, seen.history.tolist()) == (("a", "b"), [2, 1])
    np.testing.assert_array_equal(seen.values, [1, 2, NAN, 10, NAN])
    assert seen.stamp(seen.history).tolist() == [day(2), day(2)]
    assert panel.values[-3] == 20


def test_until_keeps_known_inputs_over_the_horizon_and_hides_past_ones(series):
    panel = panel_of(series).take(np.array([0]))
    panel = panel.replace(inputs=np.arange(12, dtype=np.float32).reshape(2, 6), past=1)
    seen = panel.until(np.array([2]), horizon=2)
    np.testing.assert_array_equal(seen.inputs, [[0, 1, 2, 3], [6, 7, NAN, NAN]])


def test_rows_are_counted_within_a_series_or_along_its_clock(series):
    panel = panel_of(series)
    assert panel.rows_until(day(100)).tolist() == [6, 2, 2]
    assert panel.rows_at(day(100)).tolist() == [101, 100, 97]
    assert panel.rows_until(day(-30)).tolist() == [0, 0, 0]
    assert panel.rows_at(day(-30)).tolist() == [-29, -30, -33]


def test_a_cut_may_reach_past_either_end(series):
    cut = panel_of(series).cut(np.array([-2, 1]), np.array([1, 4]), np.array([0, 2]))
    np.testing.assert_array_equal(cut.values, [NAN, NAN, 1, 8, NAN, NAN])
    assert cut.stamps[cut.places].tolist() == [day(n) for n in (-2, -1, 0, 5, 6, 7)]


@pytest.mark.parametrize(
    "copied",
    [copy.copy, copy.deepcopy, dataclasses.replace, lambda each: pickle.loads(pickle.dumps(each))],
)
def test_a_long_table_is_a_right_aligned_series_however_it_is_copied(series, copied):
    series = copied(series)
    assert (len(series), series.aligned, series.columns) == (6, False, ("a", "b", "c"))
    assert [series.future(1, channel)[0] for channel in range(3)] == [day(6), day(3), day(6)]
    assert series.times[1].tolist() == [day(n) for n in range(-3, 3)]
    np.testing.assert_array_equal(series.values.T, DENSE)
    np.testing.assert_array_equal(series.slice(3, 5).values.T, np.array(DENSE)[:, 3:5])
    assert series.select(["c", "a"]).aligned
    assert series.to_frame().to_numpy().tolist()[-3:] == TABLE.to_numpy().tolist()[-3:]


def test_an_edit_to_the_dense_values_counts(series):
    series.values[-1, 1] = 99
    assert panel_of(series).values.tolist()[6:8] == [10, 99]


def test_a_scaler_reads_only_the_rows_that_it_is_given():
    values = 1e9 + np.random.default_rng(0).normal(size=30)
    panel = panel_of(read(long_table({"a": values, "late": [NAN] * 25 + [50, 1, 2, 3, 4]})))
    scaler = Scaler.fit(panel, np.array([20, 20]))
    assert scaler.mean == pytest.approx((values[:20].mean(), 50), abs=1e-5)
    assert scaler.scale[0] == pytest.approx(values[:20].std(), rel=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_cuts_spans_and_grids_are_those_of_each_series_alone(seed):
    random = np.random.default_rng(seed)
    whole = panel_of(read(long_table({name: np.arange(1.0, 9) for name in "abcde"})))
    panel = whole.head(random.integers(1, 9, 5))
    panel.values[random.random(len(panel.values)) < 0.4] = NAN
    own = [dict(enumerate(values)) for values in np.split(panel.values, panel.offsets[1:-1])]

    def rows(first, stop):
        spans = zip(own, first, stop, strict=True)
        return [values.get(row, NAN) for values, *span in spans for row in range(*span)]

    first, stop = random.integers(-4, 12, (2, 5))
    for series in (None, np.arange(5)):
        np.testing.assert_array_equal(panel.cut(first, stop, series).values, rows(first, stop))
    np.testing.assert_array_equal(panel.dense(4).ravel(), rows(panel.lengths - 4, panel.lengths))
    seen = [[row for row, value in values.items() if value == value] for values in own]
    spans = [(at[0], at[-1] + 1) if at else (0, 0) for at in seen]
    assert list(zip(*panel.observed_span(), strict=True)) == spans
