"""`forecast --save`, and a user's own model on the command line."""

import io
import sys

import pandas as pd
import pytest

from tests.panels import day, shops

MINE = "import numpy\n\ndef week(past, horizon):\n    return numpy.resize(past[-7:], horizon)\n"


@pytest.fixture
def files(tmp_path, monkeypatch):
    table = shops().query("unique_id in ('full', 'gappy')")
    table[table["ds"] < day(79)].to_csv(tmp_path / "old.csv", index=False)
    table.to_csv(tmp_path / "new.csv", index=False)
    (tmp_path / "my_models.py").write_text(MINE)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    sys.modules.pop("my_models", None)


def test_a_saved_forecast_repeats_and_moves_on_without_training(cli, files, monkeypatch):
    first = cli("forecast", "old.csv", "--horizon=4", "--lookback=14", "--save=run")
    monkeypatch.setattr("tsjax.cli.forecasting.fit_plan", None)
    assert (first.code, cli("forecast", "old.csv", "--run=run").out) == (0, first.out)
    later = pd.read_csv(io.StringIO(cli("forecast", "new.csv", "--run=run").out))
    assert pd.Timestamp(later["ds"].min()) == day(80)
    assert "already holds a run" in cli("forecast", "new.csv", "--save=run").refusal()


def test_a_run_imports_the_user_s_code_only_when_it_is_named_again(cli, files):
    first = cli("forecast", "old.csv", "--horizon=4", "--model=my_models:week", "--save=run")
    del sys.modules["my_models"]
    assert "--model module:name" in cli("forecast", "old.csv", "--run=run").refusal()
    assert "my_models" not in sys.modules
    again = cli("forecast", "old.csv", "--run=run", "--model=my_models.py:week")
    assert (again.code, again.out) == (0, first.out)


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent:week", "could not be imported"), ("my_models:day", "has no 'day'")],
)
def test_a_name_that_leads_nowhere_is_refused(cli, files, name, message):
    assert message in cli("backtest", "old.csv", "--horizon=4", "--model", name).refusal()
