"""The scores of a forecast, a backtest or a monitoring, in the one shape that the page shows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from tsjax.data.hierarchy import ALL
from tsjax.data.panel import Panel
from tsjax.data.text import counted
from tsjax.evaluation.leaderboard import Standings
from tsjax.pipeline.coverage import held_out_coverage
from tsjax.pipeline.fitted import Fitted
from tsjax.probabilistic.naive import LAST_VALUE, SEASONAL_NAIVE
from tsjax.probabilistic.verdict import Verdict
from tsjax.reporting.catalogue import Catalogue
from tsjax.reporting.scorecard import Scorecard
from tsjax.reporting.wording import Pace

_RULE = "the simple rule"
_SHORTFALL = 10  # Points of coverage. A short test misses by fewer through chance alone.
_SUMMED_RULE = "repeat the last season or, without one, the last value, and add those up."


@dataclass(frozen=True, eq=False)
class Accuracy:
    """Nothing is scored here: the numbers are those that the command prints.

    Attributes:
        judged: The model against the best naive forecast, which the page calls the simple rule.
        finding: The same for analysts, with its figures.
        rule: What the simple rule is, to follow "to".
        pace: That of the scored values.
        miss: The mean absolute error of single series, as a share of their values.
        naive_miss: The simple rule's.
        by_series: By name: `mae`, `naive_mae`, the values' mean `size`, and perhaps `bias`.
        by_step: The verdict's metric, with a row for each step ahead and a column a forecaster.
        coverage: For each level in percent, the share of the values that its band held.
        boards: Tables of scores, by title.
        rough: The levels that could not be calibrated.
        bias: The mean error, as a share like `miss`.
    """

    judged: Verdict
    finding: str
    rule: str
    pace: Pace
    miss: float
    naive_miss: float
    by_series: pd.DataFrame
    by_step: pd.DataFrame
    coverage: Mapping[float, float]
    boards: Mapping[str, pd.DataFrame]
    rough: list[float] = field(default_factory=list)
    bias: float = math.nan

    @property
    def verdict(self) -> str:
        judged = self.judged
        if not judged.baselines and judged.name in (SEASONAL_NAIVE, LAST_VALUE):
            return f"The forecast is {_RULE} itself."
        if not judged.baselines or math.isnan(best := judged.baselines[judged.baseline]):
            return f"The forecast was not compared with {_RULE}."
        sentence = replace(judged, name="the forecast", baselines={_RULE: best}).sentence(False)
        gain = self.naive_miss - self.miss  # The verdict goes by another metric.
        if (judged.wins and gain < 0) or (judged.loses and gain > 0):
            sentence = f"{sentence[:-1]}, though not by its typical miss."
        return sentence[0].upper() + sentence[1:]

    @property
    def doubts(self) -> list[str]:
        """What in these scores should make a reader careful."""
        loss = f"{self.verdict} Compare the two before you rely on it."
        return [loss] * self.judged.loses + too_narrow(self.coverage)

    @classmethod
    def of_scorecard(
        cls, card: Scorecard, fitted: Fitted, panel: Panel, single: Panel, levels: Sequence[float]
    ) -> "Accuracy":
        """`panel` may have totals, and `single` has none. `levels` are the forecast's bands."""
        bands = card.intervals
        pace, rule = Pace.of(single), "repeat the last value."
        if len(card.board) > 2:
            season = pace.span(fitted.setup.season)
            rule = f"repeat the last {season} or the last value, whichever did better."
        boards = {"On standardised values": card.board}
        if len(bands):
            board = bands.rename("{:g}%".format).reset_index().iloc[:, :3]
            boards["Intervals"] = board.set_axis(["level", "coverage", "mean width"], axis=1)
        return cls(
            card.by("MSE"),
            f"{card.verdict()} The scores cover {counted(card.windows, 'window')}.",
            rule,
            pace,
            *card.errors(single).shares,
            card.errors(panel).by_series,
            card.by_step,
            coverage_of(card, fitted, levels or [80]),
            boards,
            list(bands.index[bands["calibrated"] == 0]),
        )

    @classmethod
    def of_standings(cls, standings: Standings, catalogue: Catalogue) -> "Accuracy":
        pace = Pace.of(catalogue.panel)
        leader, baseline, rows = standings.leader, standings.baseline, standings.result.rows
        sizes = rows["y"].abs().groupby(rows["unique_id"]).mean()
        by_series = standings.by_series.assign(size=sizes)
        # The first rows are those of the single series, unless there are only totals.
        single = standings.board("is_total").sort_values("is_total").groupby("model").head(1)
        single = single.set_index("model")
        miss, naive_miss = single["WAPE"][[leader, baseline]]
        bias = miss * single["bias"][leader] / (single["MAE"][leader] or math.inf)
        if not catalogue.same_units:
            shares = by_series.div(sizes.where(sizes > 0), axis=0).median()
            miss, naive_miss, bias = shares[["mae", "naive_mae", "bias"]]
        repeated = "value" if standings.season == 1 else pace.span(standings.season)
        boards = {"By model": standings.by_model}
        if (by_level := standings.by_level) is not None:
            boards["By level"] = by_level.assign(
                level=by_level["level"].astype(str).replace(ALL, "Total")
            )
        return cls(
            standings.verdict,
            standings.finding,
            _SUMMED_RULE if standings.result.sum_over else f"repeat the last {repeated}.",
            pace,
            miss,
            naive_miss,
            by_series,
            standings.by_step[list(dict.fromkeys([leader, *standings.models[:4], baseline]))],
            {n: single[f"coverage {n:g}"][leader] for n in standings.result.bands},
            boards,
            bias=bias,
        )


def coverage_of(card: Scorecard, fitted: Fitted, levels: Sequence[float]) -> dict[float, float]:
    """How often the bands held on rows that they were not calibrated with."""
    if card.part == "validation":
        return held_out_coverage(fitted, levels)
    return card.intervals["coverage"].to_dict()


def too_narrow(coverage: Mapping[float, float]) -> list[str]:
    """A warning, if a band held far less than it should."""
    return [
        f"The {level:g}% range held only {share:.1%} of the values that tested it. Allow for "
        "larger misses than the ranges show."
        for level, share in coverage.items()
        if 100 * share < level - _SHORTFALL
    ][:1]
