import json
import shutil
from pathlib import Path

import pytest

import tsjax
from tsjax.cli.source import Source
from tsjax.data.schema import Schema


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def run(cli, run_folder):
    """A copy that a test may damage."""
    return Path(shutil.copytree(run_folder, "moved"))


def point_at(run, dataset):
    source = json.loads((run / "source.json").read_text())
    (run / "source.json").write_text(json.dumps(source | {"dataset": str(dataset)}))


def test_a_new_process_reproduces_the_metrics_and_writes_nothing(python, run_folder):
    before = contents(run_folder)
    result = python("-m", "tsjax", "evaluate", run_folder, "--json")
    stored, again = json.loads((run_folder / "metrics.json").read_text()), json.loads(result.out)
    assert set(again) == set(stored)
    for part in ("validation", "test"):
        for name in ("mse", "mae", "windows", "mse_by_step"):
            assert again[part][name] == pytest.approx(stored[part][name], rel=1e-5)
    assert all(line.startswith("note: ") for line in result.err.splitlines())
    assert contents(run_folder) == before


def test_online_reports_the_error_with_and_without_updates(cli, run_folder):
    metrics = json.loads(cli("evaluate", run_folder, "--online", "--json").out)
    online = metrics["online"]
    assert online["static"]["mse"] == pytest.approx(metrics["test"]["mse"], rel=1e-4)
    text = cli("evaluate", run_folder, "--online").out
    assert f"{online['online']['mse']:.4f}" in text
    assert text.count("Updated at") == len(online["updates"])


def test_moved_data_is_asked_for(cli, run, load_file, tmp_path):
    point_at(run, tmp_path / "gone.csv")
    assert "--dataset" in cli("evaluate", run).refusal()
    assert "ridge beats both baselines" in cli("evaluate", run, "--dataset", load_file).out


def test_changed_data_is_pointed_out(cli, run, load_file, tmp_path):
    (tmp_path / "changed.csv").write_text(load_file.read_text().replace(",77.0,", ",99.0,"))
    point_at(run, tmp_path / "changed.csv")
    result = cli("evaluate", run)
    assert result.code == 0
    assert "has changed since the run" in result.err


@pytest.mark.parametrize(
    "content",
    [
        "",
        "[]",
        '{"dataset": 3, "data_dir": null, "options": {}}',
        '{"dataset": "sample", "data_dir": null, "options": {"colour": 1}}',
    ],
)
def test_a_damaged_source_asks_for_the_data(cli, run, content):
    (run / "source.json").write_text(content)
    assert "--dataset" in cli("evaluate", run).refusal()


def test_a_run_from_python_finds_its_benchmark_only_if_it_was_whole(cli):
    series = tsjax.load_dataset("sample").select("wind_mph")
    for out, data in (("whole", series), ("part", series.slice(0, 500))):
        tsjax.fit("last-value", data, lookback=4, horizon=2, out=out, progress=False)
    assert "last-value on sample" in cli("evaluate", "whole").out
    assert "--dataset" in cli("evaluate", "part").refusal()


def test_an_older_run_says_how_to_read_only_in_its_source_file(run, load_file):
    for file in (load_file, shutil.copy(load_file, "newer.csv")):
        source = Source(str(file), None, {})
        assert 77 in source.open().values
        assert 77 not in source.as_for(str(run), Schema()).open().values
