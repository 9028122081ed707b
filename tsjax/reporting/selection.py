"""Which series a picture shows: a few of them, or a panel's total, typical and worst ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import levels_of
from tsjax.data.panel import Panel
from tsjax.data.text import listing
from tsjax.errors import TsjaxError
from tsjax.probabilistic.result import Result

MOST_CHARTS = 6
# Where in the order of size the typical series stand.
_SIZES = {"large": 0.1, "middling": 0.5, "small": 0.9}
_WORST = ("largest error", "second largest error", "third largest error")


class Trace(NamedTuple):
    """One chart's content: what was observed, by stamp, and the table's rows for it."""

    title: str
    observed: pd.Series
    rows: pd.DataFrame
    remark: str = ""


class Catalogue:
    """The series that a forecast's or a backtest's table holds, matched to their data."""

    def __init__(self, panel: Panel, table: pd.DataFrame) -> None:
        self.panel, self.table = panel, table.reset_index(drop=True)
        self.table.attrs = {}  # pandas copies them at every step.
        self.codes, names = pd.factorize(table["unique_id"].astype(str))
        self.names = pd.Index(names)
        self.places = Result.of(table.drop_duplicates("unique_id")).series_index(panel)

    def __len__(self) -> int:
        return len(self.names)

    def named(self, names: Sequence[str]) -> list[Trace]:
        chosen = self.names.get_indexer(list(map(str, names)))
        if not len(chosen) or (chosen < 0).any():
            raise TsjaxError(f"Choose columns that the forecast has: {listing(self.names, 30)}.")
        return [self._trace(each) for each in chosen]

    def spread(self, errors: pd.Series | None) -> tuple[list[Trace], list[Trace]]:
        """Typical series of three sizes, and the worst by `errors`, which is indexed by name.

        Without errors, three sizes in between take the place of the worst.
        """
        sizes = self.table["forecast"].abs().groupby(self.codes).mean()
        worst = [] if errors is None else self.by_code(errors).nlargest(len(_WORST)).index
        if self.panel.totals:  # The grand total has a chart of its own.
            sizes = sizes[levels_of(self.panel)[self.places] != ""]
        order = sizes.drop(worst, errors="ignore").sort_values(ascending=False, kind="stable").index
        if not len(worst):
            ranks = np.linspace(0, len(order) - 1, MOST_CHARTS).round().astype(int)
            traces = [self._trace(order[rank], f"number {rank + 1:,} by size") for rank in ranks]
            return traces[::2], traces[1::2]
        typical = [
            self._trace(order[round(share * (len(order) - 1))], f"a {size} one")
            for size, share in _SIZES.items()
        ]
        return typical, [self._trace(*each) for each in zip(worst, _WORST, strict=False)]

    def total(self, correlation: float | None = None) -> Trace | None:
        """The sum of a long table's first column, over the ids whose forecasts end together.

        The columns of a wide table may have different units, so it has none. A table with
        totals has its own. Otherwise the bands follow from the errors' mean `correlation`.
        """
        if self.panel.totals:
            grand = np.flatnonzero(levels_of(self.panel)[self.places] == "")
            return self._trace(grand[0], "the total") if len(grand) else None
        if self.panel.ids is None:
            return None
        columns = self.panel.columns[self.places]
        ends = self.table["ds"].groupby(self.codes).max()[columns == columns[0]]
        members = ends.index[ends == ends.mode().iloc[-1]].to_numpy()
        if len(members) < max(2, len(ends) / 4):
            return None
        rows = self.table[np.isin(self.codes, members)]
        if "y" in rows:  # What was not observed is left out of both sums.
            rows = rows[rows["y"].notna()]
        keys = [key for key in ("model", "cutoff", "ds") if key in rows]
        summed = rows.groupby(keys)["forecast"].sum().reset_index()
        for name in rows.filter(regex=r"^(lo|hi)-[\d.]+$") if correlation is not None else ():
            reach = ((rows[f"hi{name[2:]}"] - rows[f"lo{name[2:]}"]) / 2).groupby(rows["ds"])
            apart, together = reach.agg(lambda each: each @ each), reach.sum() ** 2
            half = np.sqrt(apart + correlation * (together - apart)).to_numpy()
            band = summed["forecast"] + (half if name.startswith("hi") else -half)
            summed[name] = band if (rows[name] < 0).any() else band.clip(lower=0)

        panel = self.panel.take(self.places[members])
        cells = pd.Series(panel.values).groupby(panel.stamps[panel.places])
        observed = cells.sum().where(cells.count() > cells.size() / 2)
        remark = "" if len(members) == len(ends) else "those that end together"
        return Trace(
            f"Total of {columns[0]} over {len(members):,} series", observed, summed, remark
        )

    def by_code(self, scores: pd.Series) -> pd.Series:
        """Scores are named as the table's series are, or as the data's channels."""
        channels = pd.Index(self.panel.names)[self.places]
        own, full = (pd.Series(scores.reindex(n).to_numpy(float)) for n in (self.names, channels))
        return own.fillna(full).dropna()

    def _trace(self, code: int, remark: str = "") -> Trace:
        one = self.panel.take(self.places[[code]])
        observed = pd.Series(one.values, one.stamps[one.places])
        return Trace(self.names[code], observed, self.table[self.codes == code], remark)
