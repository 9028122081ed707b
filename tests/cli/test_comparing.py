import json

import pandas as pd
import pytest

BROKEN = """
import tsjax

class Broken(tsjax.RLinear):
    def __call__(self, x, calendar=None, *, train=False):
        raise RuntimeError("not written yet")
"""


def test_compare_gives_train_s_figures_and_outlives_a_failure(
    cli, train_flags, run_folder, tmp_path
):
    (tmp_path / "my_net.py").write_text(BROKEN)
    result = cli("compare", "--model", "my_net.py:Broken", *train_flags, "--out", "study")
    assert result.code == 1 and "| Lookback |" in result.out
    assert "[2/2] Ridge on load, horizon 6, seed 0" in result.err
    assert "error: my_net.py:Broken on load, horizon 6, seed 0 failed. RuntimeError" in result.err
    rows = pd.read_csv("study/results.csv")
    trained = json.loads((run_folder / "metrics.json").read_text())["test"]
    assert rows.loc[1, ["mse", "mae"]].tolist() == pytest.approx(
        [trained["mse"], trained["mae"]], 1e-12
    )
    assert cli("evaluate", "study/runs/Ridge/load-h6-seed0").code == 0


def test_train_goes_on_from_a_run_with_a_split_and_event_files(
    cli, load_file, run_folder, tmp_path
):
    flags = ["train", "--init", run_folder, "--dataset", load_file, "--missing", 77]
    assert "has horizon 6, not 12" in cli(*flags, "--horizon", 12).refusal()
    assert cli(*flags, "--split", 0.75, 0.1, 0.15, "--tensorboard").code == 0
    (run,) = (tmp_path / "runs").iterdir()
    config = json.loads((run / "config.json").read_text())
    assert (config["name"], config["lookback"], config["split"]) == ("ridge", 24, [300, 340, 400])
    assert list(run.glob("events.out.tfevents.*"))
