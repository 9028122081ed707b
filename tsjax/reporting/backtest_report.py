"""A backtest's picture, and its report: the leaderboards, the worst series and the notes."""

from pathlib import Path

import pandas as pd

from tsjax.data.series import Series
from tsjax.data.text import spelt_stamp
from tsjax.evaluation.leaderboard import Standings
from tsjax.files import write_atomically
from tsjax.reporting.curves import score_by_step
from tsjax.reporting.page import write_page
from tsjax.reporting.plots import picture_of
from tsjax.reporting.standings import spelt

_MOST_SERIES = 100


def backtest_picture(series: Series, table: pd.DataFrame, standings: Standings) -> bytes:
    errors = standings.across("unique_id")[standings.leader]
    return picture_of(
        series,
        table,
        errors=errors,
        models=list(dict.fromkeys([standings.leader, *standings.models])),
    ).png()


def write_backtest_report(
    series: Series, table: pd.DataFrame, standings: Standings, picture: Path, page: Path
) -> None:
    png = backtest_picture(series, table, standings)
    write_atomically(picture, png)
    by_series, cutoffs = standings.across("unique_id"), table["cutoff"]
    ranks = {name: rank for rank, name in enumerate(standings.by_model["model"])}
    by_step = standings.by_step.assign(rank=standings.by_step["model"].map(ranks))
    by_step = by_step.sort_values(["step", "rank"])[["step", *standings.by_model.columns]]
    write_page(
        page,
        "backtest",
        series,
        standings=standings,
        picture=png,
        notes=table.attrs.get("notes", ()),
        targets=table.attrs.get("target", ()),
        own_ends=table.attrs.get("cutoffs") == "own-end",
        windows=int(cutoffs.groupby(table["unique_id"]).nunique().max()),
        horizon=int(by_step["step"].max()),
        cutoffs=list(dict.fromkeys([spelt_stamp(cutoffs.min()), spelt_stamp(cutoffs.max())])),
        count=len(by_series),
        lost=int((by_series[standings.leader] > by_series[standings.baseline]).sum()),
        by_model=spelt(standings.by_model),
        by_step=spelt(by_step),
        by_level=None if standings.by_level is None else spelt(standings.by_level),
        curve=score_by_step(
            standings.across("step")[
                list(dict.fromkeys([*[standings.leader, *standings.models], standings.baseline]))
            ],
            standings.baseline,
        ),
        worst=spelt(standings.worst(_MOST_SERIES)),
        worth={name: each for name, each in table.attrs.get("input_worth", {}).items() if each},
    )
