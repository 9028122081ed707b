"""The series in a result: their names for a reader, their data, and their total."""

import functools
from collections.abc import Iterable

import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.data.hierarchy import ALL, is_total, labels_of, levels_of, with_totals
from tsjax.data.names import places_in
from tsjax.data.panel import Panel
from tsjax.data.schema import Schema
from tsjax.data.series import Series, panel_of
from tsjax.data.text import printable
from tsjax.errors import TsjaxError
from tsjax.probabilistic.result import WEEKDAY, Result

_ENDING_TOGETHER = 0.8  # The share of the series that a sum must cover to pass for their total.


class Catalogue:
    """A result's rows, matched to the data. Series are counted in the order of their rows.

    Attributes:
        panel: The data of these series, with a cell for each period if the rows are sums.
        ids: Each one's `unique_id`.
        codes: `[rows]`, each row's series.
        summed: How many series the first is the sum of, if `with_total` has made it. Otherwise 0.
    """

    def __init__(self, result: Result, panel: Panel, summed: int = 0) -> None:
        self.result, self.rows, self.summed = result, result.rows, summed
        self.codes, ids = pd.factorize(self.rows["unique_id"].astype(str))
        self.ids = pd.Index(ids, dtype=object)
        first_rows = np.unique(self.codes, return_index=True)[1]
        self.panel = panel.take(result.series_index(panel)[first_rows])

    @classmethod
    def of(cls, result: Result, series: Series) -> "Catalogue":
        return cls(result, result.panel_of_periods(panel_of(series)))

    def __len__(self) -> int:
        return len(self.ids)

    @functools.cached_property
    def is_total(self) -> np.ndarray:
        return is_total(self.panel)

    @functools.cached_property
    def levels(self) -> pd.Categorical:
        """Each series' level, such as `By state`. The levels are in the order of their rows."""
        kept = levels_of(self.panel) if self.is_total.any() else [""] * len(self)
        names = [f"By {level.replace(',', ', ')}" if level else "Total" for level in kept]
        names = np.where(self.is_total, names, "Single series").tolist()
        return pd.Categorical(names, list(dict.fromkeys(names)))

    @functools.cached_property
    def same_units(self) -> bool:
        """Ids share their units, and so do columns that are added up. Other columns need not."""
        added = self.panel.ids is None and bool(self.is_total.any())
        return added or len(set(self.panel.columns)) == 1

    @functools.cached_property
    def headline(self) -> int | None:
        """The one series that stands for all: the only one, or the grand total."""
        grand = np.flatnonzero(self.is_total & (labels_of(self.panel) == ALL).all(axis=1))
        return 0 if len(self) == 1 else int(grand[0]) if len(grand) == 1 else None

    @functools.cached_property
    def labels(self) -> list[str]:
        """Such as `store 3, dept 1` for `3/1`, and `Total for store 3` for `3/*`."""
        table, labels = labels_of(self.panel), []
        keys = list(map(str, table))
        for values, total in zip(table.to_numpy().tolist(), self.is_total, strict=True):
            pairs = [pair for pair in zip(keys, values, strict=True) if pair[1] != ALL or not total]
            name = ", ".join(_key_and_value(*pair, alone=len(keys) == 1) for pair in pairs)
            labels.append(f"Total for {name}".removesuffix(" for ") if total else name)
        if self.panel.ids is not None and not self.same_units:
            labels = list(map("{}: {}".format, labels, self.panel.columns))
        return list(map(printable, labels))

    def find(self, names: Iterable[str]) -> np.ndarray:
        """The place of each name, which is a `unique_id` or a channel of the data, or -1."""
        names = list(names)
        by_id = places_in(self.ids, names)
        return np.where(by_id < 0, places_in(self.panel.names, names), by_id)

    def aligned(self, values: pd.Series) -> pd.Series:
        """Values by name, in the order of the series. NaN for a series without one."""
        by_place = values.set_axis(self.find(values.index)).drop(-1, errors="ignore")
        return by_place.reindex(range(len(self))).astype(float)

    def ranked(self, values: pd.Series) -> np.ndarray:
        """The series' places, from the largest of these values down. Totals come last."""
        return np.lexsort((-values.to_numpy(float), values.isna(), self.is_total))

    def rows_of(self, place: int) -> pd.DataFrame:
        return self.rows[self.codes == place]

    def by_series(self, values: pd.Series) -> "pd.api.typing.SeriesGroupBy":
        """A value for each row, grouped."""
        return values.groupby(self.codes)

    def with_total(self) -> "Catalogue":
        """With the sum of a long table's series in front, unless it has totals or is too ragged.

        The sum has no bands: those need the joint forecast that `totals` asks for.
        """
        panel, rows = self.panel, self.rows
        ends = self.by_series(pd.Series(ticks_of(pd.Index(rows["ds"])))).max()
        members = (ends == ends.max()).to_numpy()
        if panel.ids is None or self.is_total.any() or not self.same_units or ALL in panel.ids:
            return self
        if members.sum() < max(2, _ENDING_TOGETHER * len(self)):
            return self
        try:
            panel = with_totals(panel, Schema(totals=("",)), members)
        except TsjaxError:  # Their rows are on different dates.
            return self
        keys = [name for name in ("model", "cutoff", "ds") if name in rows]
        amounts = ["forecast", "baseline", WEEKDAY, *self.result.parts.values()]
        groups = rows[members[self.codes]].groupby(keys, observed=True)
        total = groups[[name for name in amounts if name in rows]].sum()
        # A date on which some series lack a row would pass for a fall.
        counts = groups.size()
        most = counts.groupby(keys[:-1]).transform("max") if keys[1:] else counts.max()
        total = total[counts == most]
        name = labels_of(panel).index[-1]
        rows = pd.concat([total.reset_index().assign(unique_id=name), rows], ignore_index=True)
        result = self.result.replace(rows=rows, targets=(panel.columns[0],))
        return Catalogue(result, panel, int(members.sum()))


def _key_and_value(key: str, value: str, alone: bool) -> str:
    """A value that says what it is, such as `store3` or a lone id's `Leeds`, stands by itself."""
    plain = key == "unique_id" or value.lower().startswith(key.lower())
    return value if plain or (alone and not value.isdecimal()) else f"{key} {value}"
