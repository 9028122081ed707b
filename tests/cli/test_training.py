import json
import os
import shutil
from pathlib import Path

import pytest

from tsjax.cli import folders, training


def test_a_run_folder_is_complete(run_folder, load_file):
    names = {"config.json", "metrics.json", "history.csv", "report.html", "forecast.png"}
    assert names <= {path.name for path in run_folder.iterdir()}
    metrics = json.loads((run_folder / "metrics.json").read_text(), parse_constant=pytest.fail)
    assert set(metrics) == {"validation", "test", "baselines", "seconds"}
    assert set(metrics["baselines"]) == {"last_value", "seasonal_naive"}
    for scores in (metrics["validation"], metrics["test"], *metrics["baselines"].values()):
        assert {"mse", "mae", "rmse", "mape", "windows"} <= set(scores)
        assert list(scores["columns"]) == ["load", "price"]
    source = json.loads((run_folder / "source.json").read_text())
    assert source == {"dataset": str(load_file), "data_dir": None, "options": {"missing": ["77"]}}


def test_the_summary_says_when_the_model_loses(cli, train_flags):
    result = cli("train", *train_flags, "--model", "last-value")
    (folder,) = Path("runs").iterdir()
    test = json.loads((folder / "metrics.json").read_text())["test"]
    assert result.code == 0
    assert folder.name.startswith("last-value-load")
    assert f"Writing to {folder}" in result.err
    for expected in (
        f"{test['mse']:.4f}",
        f"{test['windows']} windows",
        "last-value loses to the seasonal naive baseline",
        "The 95% interval held",
        f"Run folder: {folder}",
    ):
        assert expected in result.out


def test_an_existing_run_is_refused_and_resuming_it_changes_nothing(cli, train_flags, run_folder):
    shutil.copytree(run_folder, "run")
    assert "--resume" in cli("train", *train_flags, "--out", "run").refusal()
    Path("run/report.html").unlink()
    assert cli("train", *train_flags, "--out", "run", "--resume").code == 0
    for name in ("metrics.json", "report.html"):
        assert Path("run", name).read_bytes() == (run_folder / name).read_bytes()


def test_resume_takes_the_newest_folder_and_an_interrupt_names_it(cli, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(training, "fit", interrupt)
    for age, name in enumerate(["ridge-sample-b", "ridge-sample-2", "ridge-sample-3"]):
        config = Path("runs", name, "config.json")
        config.parent.mkdir(parents=True)
        config.touch()
        os.utime(config, (1e9 - age, 1e9 - age))
    result = cli("train", "--model", "ridge", "--dataset", "SAMPLE", "--resume")
    assert result.code == 130
    assert "--resume --out" in result.err.splitlines()[-1]
    assert "ridge-sample-2" in result.err.splitlines()[-1]


def test_commands_started_together_get_a_folder_each(tmp_path):
    made = [folders.new_folder(tmp_path / "runs" / "a").name for _ in range(3)]
    assert made == ["a", "a-2", "a-3"]


def test_a_name_cannot_lead_out_of_the_runs_folder():
    assert folders.usual_folder("../fets", "my $(data)/..") == Path("runs", "fets-my-data")


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--model", "fest"], "fets"),
        (["--set", "stepz=3"], "Did you mean 'steps'"),
        (["--target", "lode"], "'lode'"),
        (["--budget", "1"], "auto"),
        (["--processes", "2"], "--distributed"),
    ],
)
def test_a_refused_run_leaves_no_folder(cli, train_flags, flags, expected):
    assert expected in cli("train", *train_flags, *flags).refusal()
    assert not list(Path().glob("runs/*"))
