"""The runner resumes, the paired test is right, and each variant differs as its name says."""

import dataclasses
import re
import shutil

import jax
import numpy as np
import pandas as pd
import pytest
from flax.traverse_util import flatten_dict
from scipy import stats

import tsjax
from experiments import acnet_study, fets_study, main_table, plugins, runner, timelinear_study
from experiments.runner import Analysis, Run
from experiments.studies import comparing, dependence, figures, variants

STUDIES = (main_table, plugins, fets_study, timelinear_study, acnet_study)
VARIANTS = {run.model: run for study in STUDIES for run in study.RUNS if run.build}


@pytest.fixture
def trained(tmp_path, monkeypatch):
    """An empty checkout, in which a training only notes that it was asked for."""
    asked = []

    def measured(run):
        asked.append(run)
        blocks = np.arange(1, 11) * (1 + run.seed / 10)
        scores = {"mse": blocks.mean(), "mse_by_period": " ".join(map(str, blocks))}
        return dict(zip(runner._KEY, run.key, strict=True)) | scores | {"cpu_seconds": 0}

    (tmp_path / "docs").mkdir()
    for page in (comparing.PAGE, comparing.SUMMARY):
        shutil.copy(runner.ROOT / page, tmp_path / page)
    for name in ("ROOT", "RESULTS", "_WORK"):
        monkeypatch.setattr(runner, name, tmp_path)
    monkeypatch.setattr("docs.tools.blocks.ROOT", tmp_path)
    monkeypatch.setattr(runner, "_TABLE", tmp_path / "runs.csv")
    monkeypatch.setattr(runner, "_measured", measured)
    monkeypatch.setattr(figures, "FIGURES", tmp_path)
    return asked


def test_finished_runs_are_skipped(trained):
    first = Run("ridge", "sample")
    others = [comparing.changed(first, "lookback=48"), dataclasses.replace(first, seed=1)]
    runner.complete([first, first])
    runner.complete([first, *others])
    runner.complete(others)
    assert trained == [first, *others]
    assert len(runner.results()) == 3


def test_finished_analyses_are_skipped(trained):
    def measure(dataset):
        trained.append(dataset)
        return pd.DataFrame({"value": [1.5, 2.5]})

    runner.complete(Analysis("look", "ridge", dataset, measure) for dataset in "aba")
    assert trained == ["a", "b"]
    assert runner.findings("look")["dataset"].tolist() == ["a", "a", "b", "b"]


def test_a_mean_over_horizons_needs_them_all(trained):
    runs = main_table.runs_of("fets", "ETTh1")
    runner.complete(runs[:-1])
    assert main_table.seed_means(runs, "mse") == pytest.approx([5.5, 6.05])


def test_tables_hold_only_what_was_measured(trained, tmp_path):
    for study in STUDIES:
        study.write()
    runner.complete([fets_study.BASE])
    comparing.write_ablation("fets", fets_study.ABLATION, spread=True)
    pages = "".join(
        (tmp_path / page).read_text(encoding="utf-8")
        for page in (comparing.PAGE, comparing.SUMMARY)
    )
    assert "".join(re.findall(r"<!-- (?!end)\S+ -->\n(.*?)<!-- end -->", pages, re.DOTALL)) == (
        "|  | ETTh1 | ETTh2 |\n| --- | --- | --- |\n"
        "| FeTS (width 32, lookback 336, frozen scorer) | 5.500 |  |\n"
    )


def test_the_interval_is_that_of_a_paired_t_test(trained):
    base, other = np.random.default_rng(0).uniform(1, 2, (2, 10))
    change, half_width = comparing.paired_change(base, other)
    expected = np.array(stats.ttest_rel(other, base).confidence_interval()) / base.mean()
    assert [change - half_width, change + half_width] == pytest.approx(expected)

    first, second, _ = comparing.seeded(Run("ridge", "sample"))
    runner.complete([first, second])
    assert comparing.score(second, first) == "6.050 (**+10.0% ±3.9**)"


def test_overlapping_windows_do_not_make_chance_significant():
    """Two equally good models, whose difference in each window is a mean over 96 shared steps."""
    totals = np.random.default_rng(0).normal(size=(400, 2780 + 96)).cumsum(1)
    differences = (totals[:, 96:] - totals[:, :-96]) / 96
    blocks = differences.reshape(400, 10, -1).mean(2)
    tests = [comparing.paired_change(np.ones(10), 1 + each) for each in blocks]
    assert 0.02 < np.mean([abs(change) > half for change, half in tests]) < 0.1
    assert (stats.ttest_1samp(differences, 0, axis=1).pvalue < 0.05).mean() > 0.7


@pytest.fixture(scope="module")
def hourly():
    return dataclasses.replace(tsjax.load_dataset("sample").slice(0, 1500), benchmark="ETTh1")


@pytest.mark.parametrize("name", VARIANTS)
def test_every_variant_traces(name, hourly):
    model = VARIANTS[name].build(hourly, 96)
    x, calendar = np.ones((2, 96, 5), np.float32), np.zeros((2, 96, 1), np.float32)
    forecast, variables = jax.eval_shape(model.init_with_output, jax.random.key(0), x, calendar)
    assert forecast.shape == x.shape
    parts = {part for path in flatten_dict(variables) for part in path}
    gone = {
        "adafe-replaced": "scorer",
        "adafe-removed": "adafe",
        "dsffn-replaced": "fuse",
        "dsffn-removed": "dsffn",
        "no-deformable": "deformable",
        "no-temporal": "temporal",
        "neither": "params",
        "no-norm": "norm1",
        "no-conv": "conv",
        "one-layer": "hidden2",
        "no-layer": "hidden1",
        "added": "decode",
    }
    assert not parts & {part for ending, part in gone.items() if name.endswith(ending)}


def test_the_encoder_with_all_its_parts_is_timelinears():
    models = [
        kind(4, hidden1=3, hidden2=4) for kind in (tsjax.TimeLinear, variants.TimeLinearVariant)
    ]
    random = np.random.default_rng(0)
    inputs = random.standard_normal((2, 1, 16, 2), np.float32)
    shapes = jax.eval_shape(models[0].init, jax.random.key(0), *inputs)
    weights = jax.tree.map(lambda leaf: random.standard_normal(leaf.shape, np.float32), shapes)
    np.testing.assert_allclose(*(jax.jit(m.apply)(weights, *inputs) for m in models), atol=1e-3)


def test_future_hours_follow_the_window():
    hours = tsjax.calendar_features(pd.date_range("2024-01-01", periods=60, freq="h"), ["hour"])
    future = jax.jit(variants.hours_after, static_argnums=1)(hours[None, :29], 31)
    np.testing.assert_allclose(future[0], hours[29:], atol=1e-6)


def test_mutual_information_runs_from_nothing_to_the_entropy():
    first, second = np.random.default_rng(0).normal(size=(2, 32_000))
    assert dependence.mutual_information(first, second) < 0.01
    assert dependence.mutual_information(first, -first) == pytest.approx(np.log(16), abs=0.01)
