"""The manual's two weeks, run as they are written."""

import io
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.test_docs import ROOT, blocks

PAGE = ROOT / "docs/tutorials/weekly-job.md"


@pytest.mark.slow
def test_the_two_weeks(cli):
    exec(blocks(PAGE, "python")[0], {})
    lines = [line for block in blocks(PAGE, "sh") for line in block.splitlines()]
    first, scored, flagged, _ = results = [cli(*shlex.split(line)[1:]) for line in lines]
    assert [each.code for each in results] == [0] * 4

    plan, promotions = pd.read_excel("plan.xlsx", engine="calamine"), pd.read_csv("promotions.csv")
    promoted = promotions["promo"][promotions["day"] < "2025-07-21"]
    np.testing.assert_allclose(plan["part-promo"], 25 * promoted, rtol=0.3, atol=1)
    season = plan.groupby(plan["ds"].dt.day_of_week == 5)["part-season"].mean()
    assert season[True] - season[False] == pytest.approx(30, abs=3)
    assert "On average it was off by" in first.err
    assert "Forecast of sales for 14 days" in Path("plan.html").read_text(encoding="utf-8")
    assert "against what came" in Path("scored.html").read_text(encoding="utf-8")

    assert "for the seasonal naive forecast" in scored.out
    assert "On 3 adjusted values, the plan was off by" in scored.out
    assert (plan["forecast"] - plan["baseline"]).sum() == pytest.approx(120, abs=0.01)
    assert "Festival" in Path("plan.html").read_text(encoding="utf-8")
    assert "'north' (MAE" in flagged.out
    for name in ("scored.csv", "flagged.csv"):
        table = pd.read_csv(name, index_col=["unique_id", "ds"])
        assert table["anomaly"]["north", "2025-07-10"] == -1
    watch = ["monitor", "week-2.csv", "--run", "model", "--fail-on"]
    assert cli(*watch, "anomaly").code == 3
    quiet = cli(*watch, "shift", "stale", "--last", 2)
    assert (quiet.code, len(pd.read_csv(io.StringIO(quiet.out)))) == (0, 4)
    assert "no rows that are newer" in cli("monitor", "week-1.csv", "--run", "model").refusal()

    table = pd.read_csv("next.csv").pivot(index="ds", columns="unique_id", values="forecast")
    assert (table.index[0], len(table)) == ("2025-07-14", 14)
    np.testing.assert_allclose(table["east"], table["north"], rtol=0.01)
    assert not [*Path().glob("runs"), *Path().glob("next.[hp]*")]
    for like, message in (("east=nort", "'nort'"), ("east", "takes NEW=OLD")):
        assert message in cli("forecast", "week-2.csv", "--like", like).refusal()
