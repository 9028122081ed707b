"""Training further from a run, splits of one's own, the callback, and spikes in validation."""

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import tsjax
from tests.helpers import assert_same_trees, changed, contents, quick_fit, waves
from tsjax.training.batch import Layout, Ragged, Table
from tsjax.training.spikes import without_spikes

OTHER = waves(noise=0.5, seed=1)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("run"), []
    fitted = quick_fit("timelinear", out=folder, callback=rows.append, tensorboard=True)
    return folder, fitted, rows


def test_the_callback_and_tensorboard_get_the_history(run):
    folder, fitted, rows = run
    names = ["step", "train_loss", "validation_mse", "learning_rate"]
    assert rows == [dict(zip(names, row, strict=True)) for row in fitted.history]
    events = EventAccumulator(str(folder)).Reload()
    for name in names[1:]:
        curve = [(event.step, event.value) for event in events.Scalars(name)]
        np.testing.assert_allclose(curve, [(row["step"], row[name]) for row in rows], rtol=1e-6)


def zero_shot(fitted, series):
    return tsjax.evaluate(fitted, series, part="validation", baselines=False)["mse"]


@pytest.mark.parametrize("rate", [0.005, 5.0])
def test_fine_tuning_starts_from_the_zero_shot_error_and_ends_no_higher(run, rate):
    folder, fitted, _ = run
    tuned = quick_fit(None, OTHER, {"learning_rate": rate}, init=folder)
    assert tuned.history[0, 0] == 0
    assert tuned.history[0, 2] == pytest.approx(zero_shot(fitted, OTHER), rel=1e-3)
    if rate < 1:
        assert zero_shot(tuned, OTHER) < 0.99 * tuned.history[0, 2]
    else:
        assert_same_trees(tuned.variables, fitted.variables)


def test_shared_weights_go_on_with_other_channels_and_a_head_is_solved_again():
    ridge = quick_fit("ridge")
    tuned = quick_fit("ridge", waves(channels=3, noise=0.5), init=ridge)
    assert tuned.history[:, 0].tolist() == [0, 0]
    assert tuned.history[1, 2] < tuned.history[0, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 12}, "has horizon 6, not 12"),
        ({"lookback": 48}, "has lookback 24, not 48"),
        ({"settings": {"kernel": "3"}}, "has kernel 5, not 3"),
        ({"model": "fets"}, "has model timelinear, not fets"),
        ({"model": tsjax.RLinear(6)}, "not the model of this run"),
        ({"series": waves(channels=3)}, "each of its 2 channels.* these 3"),
        ({"series": waves().select(["b", "a"])}, "in the same order"),
        ({"holidays": "US"}, "reads no inputs"),
    ],
)
def test_what_does_not_match_the_run_is_refused_by_name(run, options, message, tmp_path):
    with pytest.raises(tsjax.TsjaxError, match=message):
        quick_fit(**{"model": None, **options}, init=run[0], out=tmp_path)
    assert not contents(tmp_path)


def test_a_run_is_not_resumed_from_other_weights(run):
    with pytest.raises(tsjax.TsjaxError, match="init was None"):
        quick_fit(None, init=run[1], out=run[0], resume=True)


def test_held_out_rows_that_the_run_has_learned_are_named(run):
    tuned = quick_fit(None, settings={"steps": 0}, init=run[1], split=(0.5, 0.3, 0.2))
    assert "the scores flatter it" in tuned.notes[0]


@pytest.mark.parametrize(
    "split", [(0.6, 0.15, 0.25), ("60", "15", "25"), ("2024-01-11", "2024-01-13 12:00")]
)
def test_a_split_by_shares_or_dates(split):
    fitted = quick_fit("last-value", split=split)
    assert fitted.setup.split == (240, 300, 400)
    assert tsjax.evaluate(fitted, waves(), baselines=False)["windows"] == 100 - 6 + 1


@pytest.mark.parametrize(
    ("split", "message"),
    [
        ((0.8, 0.19, 0.01), "4 of the 400 rows .* for test"),
        ((0.8, 0, 0.2), "0 of the 400 rows .* for validation"),
        ((0.05, 0.5, 0.45), "for training, .* lookback of 24"),
        ((0.6, 0.2, 0.1), "add up to 1"),
        ((0.8, 0.2), "three shares"),
        (("01/11/2024", "01/13/2024"), "such as 2024-01-01"),
        (("2024-01-13", "2024-01-11"), "in order"),
        (("2024-01-11", "2025-01-01"), "within the data"),
    ],
)
def test_a_split_that_cannot_work_is_refused(split, message):
    with pytest.raises(tsjax.TsjaxError, match=message):
        quick_fit("rlinear", split=split)


@pytest.mark.parametrize(("row", "size"), [(281, 40), (300, 1e4), (310, -1e9)])
def test_a_spike_in_a_flat_channel_does_not_choose_the_others_weights(row, size):
    flat = changed(waves(), (slice(None), 1), 1 + 1e-2 * np.sin(np.arange(400) ** 2))
    settings = {"steps": 40, "validations": 4, "learning_rate": 0.02}
    calm, spiked = (
        quick_fit("rlinear", series, settings) for series in (flat, changed(flat, (row, 1), size))
    )
    before, after = (tsjax.evaluate(each, flat)["columns"]["a"]["mse"] for each in (calm, spiked))
    assert after <= before and spiked.history[:, 2].max() < 3
    assert [note.series for note in spiked.notes] == [("b",)] and not calm.notes


def test_among_series_end_to_end_the_windows_that_hold_a_spike_go():
    values = np.ones((1, 100), "f")
    values[0, [5, 50]] = 1000
    table = Table(values, values > 0, None, Ragged(None, None, None))
    watched = without_spikes(table, np.arange(30, 90), Layout(10, 3))
    assert watched.origins.tolist() == [*range(30, 48), *range(61, 90)]
    assert watched.spikes.tolist() == [[0, 50]]


@pytest.mark.parametrize("name", ["weather", "illness"])
def test_the_benchmarks_with_the_wildest_values_lose_no_window(name, data_dir):
    series = tsjax.load_dataset(name, data_dir)
    train, stop = int(0.7 * len(series)), int(0.8 * len(series))
    values = (series.values - series.values[:train].mean(0)) / series.values[:train].std(0)
    table = Table(values.T)
    assert without_spikes(table, range(train, stop - 23), Layout(36, 24)).table is table
