"""`compare` gives `fit`'s own figures, goes on after a kill, and overwrites nothing."""

import dataclasses
import logging

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from flax import linen as nn

import tsjax
from tests.helpers import QUICK, contents, quick_fit, waves
from tsjax.comparing.entries import entries_of
from tsjax.comparing.jobs import jobs_of
from tsjax.forecasters.request import Request
from tsjax.pipeline.plan import plan

MODELS = ["rlinear", "rlinear[learning_rate=0.1,lookback=24]"]


def compare(models=MODELS, datasets=None, **options):
    usual = {"horizons": 6, "seeds": 2, "lookback": 24, "settings": QUICK, "progress": False}
    return tsjax.compare(models, datasets or waves(), **usual | options)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("comparison")
    return folder, compare(out=folder)


def test_each_row_is_what_fit_and_evaluate_give(finished):
    folder, comparison = finished
    rows = pd.read_csv(folder / "results.csv")
    assert " ".join(rows) == "model dataset horizon seed lookback mse mae seconds parameters"
    alone = quick_fit("rlinear", settings={"learning_rate": 0.1}, seed=1)
    scores = tsjax.evaluate(alone, waves())
    weights = sum(leaf.size for leaf in jax.tree.leaves(alone.variables))
    wanted = [MODELS[1], "made-up", 6, 1, 24, scores["mse"], scores["mae"], weights]
    last = rows.drop(columns="seconds").iloc[-1].tolist()
    assert last[:2] == wanted[:2]
    assert last[2:] == pytest.approx(wanted[2:], rel=1e-12)
    assert tsjax.evaluate(tsjax.load(comparison.folders[-1]), waves())["mse"] == scores["mse"]
    assert (folder / "table.md").read_text(encoding="utf-8") == comparison.markdown


def test_killed_and_repeated_it_trains_what_is_missing_and_gives_the_same_table(finished, tmp_path):
    steps = []

    def kill(row):
        steps.append(row["step"])
        if len(steps) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compare(out=tmp_path, callback=kill)
    assert pd.read_csv(tmp_path / "results.csv")["mse"].count() == 1
    again = compare(out=tmp_path, callback=kill)
    assert steps[4:] == [2, 4, 2, 4, 4]
    assert (again.markdown, again.latex) == (finished[1].markdown, finished[1].latex)


def test_further_seeds_compile_nothing(finished, caplog):
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        compare(MODELS[:1], seeds=[5, 6])
    assert not [line for line in caplog.messages if line.startswith("Compiling")]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": [*MODELS, "rlinear[widht=3]"]}, r"rlinear\[widht=3\] on .* no setting 'widht'"),
        ({"models": [*MODELS, "rlinear[steps]"]}, "not a variant"),
        ({"models": [*MODELS, "rlinear[steps=3"]}, "not a variant"),
        ({"models": [*MODELS, "rlinear"]}, "Two models are named"),
        ({"models": MODELS[:1]}, "another comparison, with rlinear"),
        ({"seeds": 1}, "another comparison, .* seed 1"),
        ({"seeds": 0}, "seeds must be at least 1"),
        ({"settings": QUICK | {"batch": 4}}, "another comparison: .* other settings"),
        ({"datasets": waves(seed=1)}, "another comparison: .* other data"),
        ({"horizons": [6, 300]}, "too few"),
        ({"split": (0.9, 0.09, 0.01)}, "That split leaves 4"),
    ],
)
def test_bad_input_is_refused_before_any_training_and_overwrites_nothing(
    finished, options, message
):
    before = contents(finished[0])
    with pytest.raises(tsjax.TsjaxError, match=message):
        compare(out=finished[0], callback=pytest.fail, **options)
    assert contents(finished[0]) == before


def repeat(history, horizon):
    return np.full(horizon, history[-1])


def test_a_failed_run_stops_no_other_and_its_mended_code_may_come_back(tmp_path):
    def attempt(mine):
        models = {"mine": mine, "repeat": repeat}
        return compare(models, out=tmp_path, seeds=1, settings=None)

    failed = attempt(lambda history, horizon: 1 / 0)
    assert failed.results["mse"].isna().tolist() == [True, False]
    assert "ZeroDivisionError" in failed.failures[0] and "Failed: mine on" in failed.markdown
    mended = attempt(repeat)
    assert mended.results["mse"].nunique() == 1 and not mended.failures
    with pytest.raises(
        tsjax.TsjaxError, match=r"mine on .* other settings or code.* delete .*runs.mine"
    ):
        attempt(lambda history, horizon: 2 * repeat(history, horizon))


def test_what_a_function_logs_is_not_taken_for_an_edit():
    calls = []

    def logging_model(history, horizon):
        calls.append(horizon)

    def digests():
        return jobs_of(entries_of(logging_model), waves(), 6, 1, {})[0].run.digests

    before = digests()
    logging_model(None, 6)
    assert digests() == before


def test_a_budget_goes_to_auto_alone():
    jobs = jobs_of(entries_of(["auto", "ridge"]), waves(), 6, 1, {"budget": 0.5})
    assert [job.arguments.get("budget") for job in jobs] == [0.5, None]
    with pytest.raises(tsjax.TsjaxError, match="A budget is for"):
        compare(budget=0.5)


class Wider(tsjax.FeTS):
    activation: object = jnp.tanh
    name_of_block: str = "plain"


class Bare(nn.Module):
    horizon: int


def planned(model):
    (entry,) = entries_of(model)
    result = plan(Request(**entry.arguments(6, {})), waves())
    return entry, result.model, result.setup.recipe


@pytest.mark.parametrize(
    "model",
    [
        (Wider, {"width": 64, "activation": jnp.sin}),
        Wider(96, width=64, activation=jnp.sin),
        tsjax.FeTS(96, width=64),
    ],
)
def test_a_subclass_or_an_instance_gets_its_parent_s_preset(model):
    _, parent, recipe = planned("fets[width=64]")
    entry, module, its_recipe = planned(model)
    assert (
        parent.zero_head
        and dataclasses.asdict(parent).items() <= dataclasses.asdict(module).items()
    )
    assert its_recipe == recipe and entry.note is None and "width=64" in entry.name
    assert getattr(module, "activation", jnp.sin) is jnp.sin


@pytest.mark.parametrize(
    ("model", "note"),
    [
        (tsjax.TimeSter(tsjax.FeTS(96)), "did not come from a preset"),
        (Wider(96, name_of_block="Capitals"), "did not come from a preset"),
        (Bare, "has no preset"),
    ],
)
def test_the_table_says_when_a_model_got_no_preset(model, note):
    entry, module, _ = planned(model)
    assert note in entry.note and module.horizon == 6


def test_a_variant_s_values_may_hold_commas():
    (entry,) = entries_of("timelinear[calendar=hour,weekday, beta=0,preset=paper]")
    arguments = entry.arguments(6, {"preset": "fast", "settings": {"beta": 1, "steps": 5}})
    assert arguments["preset"] == "paper"
    assert arguments["settings"] == {"calendar": "hour,weekday", "beta": "0", "steps": 5}
