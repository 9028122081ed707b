"""The studies can be run, each variant is as its name says, and the manual has their scores."""

import dataclasses
import shutil

import jax
import numpy as np
import pandas as pd
import pytest
from flax.traverse_util import flatten_dict

import tsjax
from docs.tools import blocks
from docs.tools import studies as tables
from experiments import analyses, designs, results, studies, variants
from tests.helpers import waves
from tsjax.comparing.entries import entries_of
from tsjax.forecasters.request import Request
from tsjax.pipeline.plan import plan


def test_the_manual_has_the_recorded_scores():
    for page, name, text in tables.blocks():
        block = f"<!-- {name} -->\n{text}<!-- end -->"
        assert block in (blocks.ROOT / page).read_text(encoding="utf-8"), (
            "Run docs/tools/studies.py"
        )


def test_every_recorded_run_belongs_to_a_study():
    asked = {
        (model, dataset, horizon, seed)
        for study in designs.STUDIES.values()
        for model in study.models
        for dataset in study.datasets
        for horizon in study.horizons
        for seed in range(study.seeds)
    }
    assert set(studies.recorded()[studies.KEY].itertuples(index=False, name=None)) <= asked


@pytest.fixture
def own_results(tmp_path, monkeypatch):
    shutil.copy(results.RESULTS / "runs.csv", tmp_path)
    monkeypatch.setattr(results, "RESULTS", tmp_path)
    monkeypatch.setattr(studies, "ROOT", tmp_path)
    yield
    results.recorded.cache_clear()


def test_a_comparison_s_rows_replace_their_earlier_ones(own_results):
    before = studies.recorded()
    comparison = tsjax.compare("last-value", {"illness": waves()}, horizons=24, progress=False)
    studies.record(comparison)
    after = studies.recorded()
    (changed,) = after[after["mse"] != before["mse"]].to_dict("records")
    assert changed["mse"] == pytest.approx(comparison.results["mse"].item(), rel=1e-5)
    assert list(after) == list(before) and not pd.isna(list(changed.values())).any()


def test_a_study_of_pems_prints_both_units_beside_the_published_row(
    own_results, monkeypatch, capsys
):
    series = dataclasses.replace(waves(), name="PEMS03")
    study = designs.STUDIES["pems"]._replace(datasets=("PEMS03",))
    comparison = tsjax.compare("last-value", series, horizons=study.horizons, progress=False)
    monkeypatch.setitem(designs.STUDIES, "pems", study)
    monkeypatch.setattr(studies, "run", lambda name: comparison)
    monkeypatch.setattr("sys.argv", ["studies.py", "pems"])
    assert studies.main() == 0
    *_, standardised, in_units = capsys.readouterr().out.strip().splitlines()
    test = comparison.metrics[0]["test"]
    assert f"{test['mae']:.3f} / {test['mape']:.3f} / {test['rmse']:.3f} | *0.145 /" in standardised
    assert f"{np.mean([own['mae'] for own in test['columns'].values()]):.3f} /" in in_units


# The parts that a setting takes out of a variant's weights.
GONE = {
    "adafe=replaced": "scorer",
    "adafe=removed": "adafe",
    "dsffn=replaced": "fuse",
    "dsffn=removed": "dsffn",
    "deformable=false": "deformable",
    "temporal=false": "temporal",
    "without=norm": "norm1",
    "without=conv": "conv_kernel",
    "layers=none": "hidden1",
    "joining=": "decode",
}


@pytest.mark.parametrize("name", designs.ABLATIONS)
def test_every_ablation_is_planned_and_its_variants_lack_what_they_say(name):
    toy = studies.toy_arguments(name)
    for entry in entries_of(toy["models"]):
        planned = plan(Request(**entry.arguments(96, {})), toy["datasets"])
        if "Variant" in entry.name:
            x, calendar = np.ones((2, 96, 5), np.float32), np.zeros((2, 96, 1), np.float32)
            made = jax.eval_shape(planned.model.init_with_output, jax.random.key(0), x, calendar)
            parts = {part for path in flatten_dict(made[1]) for part in path}
            assert made[0].shape == x.shape and entry.note is None
            assert not parts & {part for setting, part in GONE.items() if setting in entry.name}


@pytest.mark.parametrize(
    ("model", "variant"),
    [
        (tsjax.TimeLinear(4, hidden1=3, hidden2=4), variants.TimeLinearVariant),
        (tsjax.FeTS(4, patch=4, stride=2, width=8), variants.FeTSVariant),
        (tsjax.ACNet(4, hidden=4), variants.ACNetVariant),
    ],
    ids=["timelinear", "fets", "acnet"],
)
def test_a_variant_with_all_its_parts_is_its_model(model, variant):
    fields = {name: getattr(model, name) for name in type(model).__annotations__ if name != "spec"}
    random = np.random.default_rng(0)
    inputs = random.standard_normal((2, 1, 16, 2), np.float32)
    shapes = jax.eval_shape(model.init, jax.random.key(0), *inputs)
    weights = jax.tree.map(lambda leaf: random.standard_normal(leaf.shape, np.float32), shapes)
    wanted = jax.jit(model.apply)(weights, *inputs)
    if encoder := weights["params"].get("timester"):
        encoder |= {f"conv_{name}": leaf for name, leaf in encoder.pop("conv").items()}
    np.testing.assert_allclose(
        jax.jit(variant(**fields).apply)(weights, *inputs), wanted, atol=1e-3
    )


def test_future_hours_follow_the_window():
    hours = tsjax.calendar_features(pd.date_range("2024-01-01", periods=60, freq="h"), ["hour"])
    future = jax.jit(variants.hours_after, static_argnums=1)(hours[None, :29], 31)
    np.testing.assert_allclose(future[0], hours[29:], atol=1e-6)


def test_mutual_information_runs_from_nothing_to_the_entropy():
    first, second = np.random.default_rng(0).normal(size=(2, 32_000))
    assert analyses.mutual_information(first, second) < 0.01
    assert analyses.mutual_information(first, -first) == pytest.approx(np.log(16), abs=0.01)
