import json

import pytest
from flax import linen as nn

import tsjax
from tests.helpers import assert_same_trees, changed, contents, quick_fit, waves
from tsjax.runs import config as run_config
from tsjax.runs.migrations import migrated
from tsjax.runs.resume import changes


class Mine(nn.Module):
    horizon: int

    @nn.compact
    def __call__(self, x, calendar=None, *, train=False):
        return nn.Dense(self.horizon)(x.swapaxes(1, 2)).swapaxes(1, 2)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    quick_fit("timelinear", out=folder)
    return folder


def test_the_folder_holds_what_the_format_says(run):
    config = json.loads((run / "config.json").read_text())
    assert config["format_version"] == 4
    assert config["model"]["name"] == "timelinear"
    assert {"columns", "step", "scaler", "seed", "data_digest", "versions"} <= config.keys()
    assert config["versions"]["tsjax"] == tsjax.__version__
    assert sorted(path.name for path in (run / "checkpoints").iterdir()) == ["best", "latest-2"]
    assert (
        (run / "history.csv").read_text().startswith("step,loss,validation_mse,learning_rate\n2,")
    )
    assert "tsjax." not in json.dumps(config)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"resume": False}, "already holds a run"),
        ({"seed": 1}, "seed was 0, not 1"),
        ({"settings": {"beta": 0.1}}, "beta was 0.5, not 0.1"),
        ({"settings": {"steps": 9}}, "steps was 4, not 9"),
        ({"model": "ridge"}, "model was timelinear"),
        ({"series": changed(waves(), (399, 0), 1.0)}, "its data was 'made-up', with other values"),
    ],
)
def test_a_run_is_not_touched_by_another(run, arguments, message):
    before = contents(run)
    with pytest.raises(tsjax.TsjaxError, match=message):
        quick_fit(**{"model": "timelinear", "resume": True, **arguments}, out=run)
    assert contents(run) == before


def test_resuming_a_finished_run_opens_it(run):
    before = contents(run)
    resumed = quick_fit("timelinear", out=run, resume=True)
    assert_same_trees(resumed.variables, tsjax.load(run).variables)
    assert contents(run) == before


def test_a_module_of_one_s_own_is_passed_to_load(tmp_path):
    model = tsjax.TimeSter(Mine(6))
    fitted = quick_fit(model, out=tmp_path)
    assert "timester" in fitted.variables["params"]
    with pytest.raises(tsjax.TsjaxError, match="module of your own, Mine"):
        tsjax.load(tmp_path)
    with pytest.raises(tsjax.TsjaxError, match="not the model of"):
        tsjax.load(tmp_path, model=Mine(6))
    assert_same_trees(tsjax.load(tmp_path, model=model).variables, fitted.variables)


def test_a_run_opens_and_resumes_after_its_module_gains_a_field(tmp_path):
    fitted = quick_fit(Mine(6), out=tmp_path)
    grown = type("Mine", (Mine,), {"__annotations__": {"gain": float}, "gain": 1.0})
    opened = tsjax.load(tmp_path, model=grown(6)), quick_fit(grown(6), out=tmp_path, resume=True)
    for each in opened:
        assert_same_trees(each.variables, fitted.variables)
    with pytest.raises(tsjax.TsjaxError, match="not the model of"):
        tsjax.load(tmp_path, model=grown(6, gain=2.0))


def test_a_run_opens_and_resumes_without_the_settings_that_were_added_since(run):
    stored = run_config.read_config(run)
    added = ("schema", "features", "signed", "zero_floor", "cold_start")
    older = {key: value for key, value in stored.items() if key not in added}
    older["recipe"] = {k: v for k, v in stored["recipe"].items() if k != "penalty_folds"}
    setup = run_config.setup_of(migrated(older))
    assert setup.zero_floor and setup.recipe == tsjax.load(run).setup.recipe
    assert changes(older, run_config.planned(None, setup) | {"model": stored["model"]}, None) == []


def test_a_save_that_failed_can_be_repeated(tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError("No space left on device")

    series = tsjax.load_dataset("sample").slice(0, 300)
    fitted = tsjax.fit("last-value", series, horizon=4, progress=False)
    with monkeypatch.context() as patch:
        patch.setattr("tsjax.training.checkpoints._digest", full)
        with pytest.raises(tsjax.TsjaxError, match=r"Free some space, then save again\.$"):
            tsjax.save(fitted, tmp_path / "run")
    tsjax.save(fitted, tmp_path / "run")
    assert tsjax.load(tmp_path / "run").horizon == 4
