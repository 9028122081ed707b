import json

import numpy as np
import pandas as pd
import pytest
from flax import linen as nn

import tsjax
from tests.helpers import assert_same_trees, changed, contents, waves
from tsjax.models.registry import MODELS
from tsjax.training import trainer
from tsjax.tuning import search, space
from tsjax.tuning.problem import Problem
from tsjax.tuning.trials import FINISHED, Record, Trial

SERIES = waves()
FIXED = {"steps": 30, "validations": 3, "loss": "mse", "batch": 8, "calendar": "none"}
RATES = {"learning_rate": [1e-5, 0.003, 0.03]}


class Line(nn.Module):
    horizon: int
    fault: str = "none"

    @nn.compact
    def __call__(self, x, calendar=None, *, train=False):
        if self.fault == "raises":
            raise RuntimeError("no such luck")
        rows = x.swapaxes(1, 2)
        if self.fault == "huge":
            rows = nn.Dense(10**6)(nn.Dense(10**6)(rows))
        return nn.Dense(self.horizon)(rows).swapaxes(1, 2) / (self.fault != "nan")


def tune(model=Line, series=SERIES, **options):
    usual = {"lookback": 24, "horizon": 6, "settings": FIXED, "space": RATES, "progress": False}
    return tsjax.tune(model, series, **usual | options)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    out = tmp_path_factory.mktemp("search")
    return tune(out=out), out


def test_the_best_on_validation_is_kept_and_can_be_repeated(unbroken):
    tuned, out = unbroken
    table = pd.read_csv(out / "trials.csv")
    assert table["learning_rate"][0] == 1e-3 and len(table) == 4  # The default, then each once.
    assert tuned.settings["learning_rate"] == 0.03
    again = tsjax.fit(Line, SERIES, lookback=24, horizon=6, settings=tuned.settings, progress=False)
    assert_same_trees(again.variables, tsjax.load(out, model=again.model).variables)
    validation = tsjax.evaluate(again, SERIES, part="validation", baselines=False)
    assert validation["mse"] == pytest.approx(table["validation_mse"].min())
    assert tuned.scores["mse"] == tsjax.evaluate(again, SERIES)["mse"]
    assert (out / "trials.png").read_bytes().startswith(b"\x89PNG")
    assert not list(out.glob("trial-*"))


@pytest.mark.parametrize(("mse", "mae", "best"), [(0.99, 1.08, 0), (0.9, 1.02, 1), (1.01, 0.9, 1)])
def test_a_gain_in_one_error_must_outweigh_a_loss_in_the_other(mse, mae, best):
    trials = [Trial({}, FINISHED, 1.0, 1.0), Trial({}, FINISHED, mse, mae)]
    assert Record(None, {}, trials).best == best


def test_the_test_rows_decide_nothing(unbroken):
    other = tune(series=changed(SERIES, slice(330, None), 99.0))
    assert other.trials.drop(columns="seconds").equals(unbroken[0].trials.drop(columns="seconds"))
    assert other.scores["mse"] > 100 * unbroken[0].scores["mse"]


def test_other_numbers_compile_no_step_and_a_poor_trial_is_stopped(unbroken):
    compiled = trainer._summing_step.cache_info().misses
    rates = iter([0.02, 1e-7])
    trials = tune(
        settings=FIXED | {"steps": 33},
        space={"learning_rate": lambda _: next(rates), "weight_decay": [0]},
        trials=3,
    ).trials
    assert trainer._summing_step.cache_info().misses == compiled
    assert list(trials["state"]) == ["finished", "finished", "stopped"]


@pytest.mark.parametrize("killed", [False, True])
def test_an_interrupted_search_goes_on(unbroken, tmp_path, monkeypatch, killed):
    fit, calls, left = tsjax.fit, [], {}

    def interrupted(*arguments, **options):
        calls.append(options)
        if len(calls) == 3:
            left.update(contents(tmp_path))
            raise KeyboardInterrupt
        return fit(*arguments, **options)

    monkeypatch.setattr("tsjax.tuning.problem.fit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        tune(out=tmp_path)
    for path, content in left.items() if killed else ():  # A kill leaves no time to tidy up.
        path.write_bytes(content)
    found, wanted = tune(out=tmp_path, resume=True).trials, unbroken[0].trials
    assert list(found["learning_rate"]) == list(wanted["learning_rate"])
    if killed:
        assert (len(calls), found["state"][2]) == (4, "failed")
    else:
        assert len(calls) == 5 and found["validation_mse"].equals(wanted["validation_mse"])


def test_a_search_that_has_ended_is_never_changed(unbroken, monkeypatch):
    tuned, out = unbroken
    before = contents(out)
    monkeypatch.setattr(search, "measure", None)
    again = tune(out=out, resume=True, space={"learning_rate": [0.05]})
    assert (again.settings, again.scores) == (tuned.settings, json.loads(json.dumps(tuned.scores)))
    for options, message in [({}, "already holds"), ({"resume": True, "seed": 1}, "seed was 0")]:
        with pytest.raises(tsjax.TsjaxError, match=message):
            tune(out=out, **options)
    with pytest.raises(tsjax.TsjaxError, match="not a tsjax search"):
        tune(out=out / "checkpoints", resume=True)
    assert contents(out) == before


def test_trials_that_fail_are_passed_over():
    fixed = FIXED | {"learning_rate": 1e-3}
    tuned = tune(settings=fixed, space={"fault": ["raises", "huge", "nan"]})
    notes = tuned.trials.set_index("fault")["note"]
    assert "no such luck" in notes["raises"] and "GB" in notes["huge"] and "NaN" in notes["nan"]
    assert tuned.fitted.model == Line(6)


def test_the_budget_ends_a_trial_and_the_search(monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(search, "_now", lambda: next(ticks))
    fixed = {name: value for name, value in FIXED.items() if name != "steps"}
    monkeypatch.setattr(trainer, "_WORK_A_CALL", 1)  # The clock ticks at every step.
    trials = tune(settings=fixed, space={"steps": [10**6]}, budget=60, trials=9).trials
    assert list(trials["note"]) == ["", "the budget ran out"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": {"learning_rat": [1]}}, "Did you mean 'learning_rate'"),
        ({"space": {"learning_rate": (0.1, 0.01)}}, "a lower number and then a higher"),
        ({"space": {"learning_rate": "0..1"}}, "must be above 0"),
        ({"space": {"learning_rate": []}}, "values to try"),
        ({"space": {"lookback": [12]}}, "lookback is fixed"),
        ({"budget": 0}, "budget above 0"),
        ({"refit": True}, "cannot refit"),
        ({"model": "auto"}, "its own search"),
        ({"model": "chronos-2"}, "does not train chronos-2"),
        ({"model": np.resize}, "no settings to search"),
    ],
)
def test_what_cannot_be_searched_is_refused_at_once(options, message, tmp_path):
    with pytest.raises(tsjax.TsjaxError, match=message):
        tune(out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("name", MODELS)
def test_a_model_s_own_space_gives_new_settings_that_it_accepts(name):
    problem = Problem.of(name, SERIES, {"horizon": 6}, "auto")
    usual, declared = problem.usual, MODELS[name].spec.search_space or (lambda usual: {})
    own = problem.checked(space.general_space(usual, 280, True) | declared(usual))
    trials = [Trial({}, FINISHED, 1.0, 1.0)]
    with search._optuna_silenced():
        for _ in range(4):
            settings, _ = space.next_trial(own, usual, trials, trials[0], seed=0)
            assert all(usual | settings != usual | trial.settings for trial in trials)
            assert problem.module(settings).horizon == 6
            trials.append(Trial(settings, FINISHED, 2.0, 2.0))
