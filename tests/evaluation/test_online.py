import jax
import numpy as np
import pytest

import tsjax
from tests.helpers import assert_same_trees, quick_fit, series_of, waves
from tests.panels import SIZES, day, read, shops


@pytest.fixture(scope="module")
def shifting():
    """The period changes from 24 to 10 steps where the test rows begin."""
    time = np.arange(1500)
    noise = 0.05 * np.random.default_rng(0).normal(size=1500)
    return series_of(np.sin(2 * np.pi * time / np.where(time < 1200, 24, 10)) + noise)


@pytest.fixture(scope="module")
def acnet(shifting):
    return quick_fit("acnet", shifting, {"hidden": 16, "steps": 0})


def test_updates_clearly_lower_the_error_after_a_shift(acnet, shifting):
    replayed = tsjax.replay(acnet, shifting)
    static = tsjax.evaluate(acnet, shifting, baselines=False)["mse"]
    assert replayed["static"]["mse"] == pytest.approx(static, rel=1e-5)
    assert replayed["online"]["mse"] < static / 2
    assert replayed["updates"][0] == str(shifting.stamps()[1212])


def test_a_replay_scores_what_could_have_been_forecast_at_the_time(acnet, shifting):
    """Here `update` and the model are never handed a row that they forecast."""
    replayed = tsjax.replay(acnet, shifting, tolerance=-1)
    current, apply, errors = acnet, jax.jit(acnet.model.apply), []
    stamps = shifting.stamps()
    for origin in range(1200, 1495):
        known = shifting.slice(0, origin)
        if str(stamps[origin]) in replayed["updates"]:
            current = tsjax.update(current, known, tolerance=-1)
        truth = acnet.inputs(shifting.slice(0, origin + 6))[0][:, -6:]
        errors.append(np.asarray(apply(current.variables, *current.inputs(known))) - truth)
    assert len(replayed["updates"]) > 5
    assert replayed["online"]["windows"] == len(errors)
    assert replayed["online"]["mse"] == pytest.approx(np.square(errors).mean(), rel=1e-3)


def test_update_is_pure_skips_seen_rows_and_can_be_saved(acnet, shifting, tmp_path):
    kernel = acnet.variables["solved"]["head"]["kernel"].copy()
    updated = tsjax.update(acnet, shifting.slice(1200, 1400))
    np.testing.assert_array_equal(acnet.variables["solved"]["head"]["kernel"], kernel)
    assert updated.variables is not acnet.variables
    assert updated.memory["values"].shape == acnet.memory["values"].shape
    assert_same_trees(tsjax.update(acnet, shifting.slice(0, 1400)).variables, updated.variables)
    assert tsjax.update(updated, shifting.slice(0, 1400)) is updated

    tsjax.save(updated, tmp_path)
    rest = shifting.slice(1400, None)
    later = [tsjax.update(each, rest, tolerance=-1) for each in (updated, tsjax.load(tmp_path))]
    assert_same_trees(later[0].variables, later[1].variables)


def test_a_gap_counts_as_missing_and_a_good_model_is_left_alone(acnet, shifting):
    updated = tsjax.update(acnet, shifting.slice(1210, 1220), tolerance=1e6)
    assert updated.variables is acnet.variables
    assert np.isnan(updated.memory["values"][0, -21:]).tolist() == [0] + [1] * 10 + [0] * 10


def test_a_model_without_a_solved_head_is_not_replayed():
    with pytest.raises(tsjax.TsjaxError, match="Use acnet or ridge"):
        tsjax.replay(quick_fit("last-value"), waves())


def test_series_that_end_apart_are_updated_and_replayed_by_date():
    table = shops()
    fitted = tsjax.fit("ridge", read(table), **SIZES)
    updated = tsjax.update(fitted, read(table), tolerance=-1)
    assert updated.learned_until == str(day(79))
    remembered = updated.setup.scaler.restore(updated.memory["values"].T)
    gone = table.loc[table["unique_id"] == "gone", "y"]
    np.testing.assert_allclose(remembered[-len(gone) :, fitted.columns.index("gone")], gone, 1e-5)
    replayed = tsjax.replay(fitted, read(table), tolerance=-1)
    assert replayed["updates"][0] == str(day(fitted.setup.split.validation + 4))
