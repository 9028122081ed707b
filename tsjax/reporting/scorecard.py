"""A model's scores beside the baselines', and what they amount to in words."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.names import places_in
from tsjax.data.panel import Panel
from tsjax.data.text import amount, percentage
from tsjax.probabilistic.verdict import Verdict

_FLOATS = {"MSE": float, "MAE": float}


class Errors(NamedTuple):
    """The model's and the better baseline's absolute errors, beside the size of the values.

    Attributes:
        by_series: By name: `mae`, `naive_mae` and the values' `size`.
        shares: Those two errors as shares of that size, over all series.
    """

    by_series: pd.DataFrame
    shares: tuple[float, float]
    baseline: str | None


@dataclass(frozen=True)
class Scorecard:
    """What `evaluate` found on one `part` of the rows. An unknown score is NaN.

    Attributes:
        board: `model`, `MSE` and `MAE` on standardised values, of the model and then the baselines.
        by_step: The MSE, with a row for each step ahead and a column for each of those.
        maes: The same columns, with each series' MAE in its own units.
        intervals: `coverage`, `width` and `calibrated`, by level in percent.
        values: How many different values the windows cover.
        own_ends: The rows are each series' own last values, whatever their dates.
    """

    part: str
    windows: int
    board: pd.DataFrame
    by_step: pd.DataFrame
    maes: pd.DataFrame
    intervals: pd.DataFrame
    values: int
    own_ends: bool

    @classmethod
    def of(
        cls, name: str, scores: dict[str, Any], part: str = "test", own_ends: bool = False
    ) -> "Scorecard":
        baselines = dict(scores.get("baselines", {}))
        last, seasonal = (baselines.get(key) for key in ("last_value", "seasonal_naive"))
        if last and seasonal and last["mse_by_step"] == seasonal["mse_by_step"]:
            del baselines["seasonal_naive"]  # Without a season, it is the last value again.
        scored = {name: scores} | {key.replace("_", " "): own for key, own in baselines.items()}
        errors = [(title, own["mse"], own["mae"]) for title, own in scored.items()]
        by_step = {title: own["mse_by_step"] for title, own in scored.items()}
        maes = {t: {k: of["mae"] for k, of in own["columns"].items()} for t, own in scored.items()}
        bands = pd.DataFrame(scores.get("intervals", {}), ["coverage", "width", "calibrated"])
        steps, windows = len(by_step[name]), int(scores["windows"])
        return cls(
            part,
            windows,
            pd.DataFrame(errors, columns=["model", "MSE", "MAE"]).astype(_FLOATS),
            pd.DataFrame(by_step, range(1, steps + 1), dtype=float),
            pd.DataFrame(maes, list(maes[name]), dtype=float),
            bands.T.astype(float).rename(float),
            int(scores.get("values", windows + steps - 1)),
            own_ends,
        )

    @property
    def rows(self) -> str:
        """What was scored, to follow "On"."""
        return "each series' own last values" if self.own_ends else f"{self.part} rows"

    def verdict(self, figures: bool = True) -> str:
        by_mse, by_mae = self.by("MSE"), self.by("MAE")
        caveat = f" By MAE it loses to {by_mae.baseline}." if by_mse.wins and by_mae.loses else ""
        return by_mse.sentence(figures) + caveat

    def errors_on(self, panel: Panel) -> str:
        """`errors` in a sentence."""
        table, shares, baseline = self.errors(panel)
        texts = [percentage(share) if math.isfinite(share) else "" for share in shares]
        if _same_units(panel, table.index):
            errors = map(amount, table[["mae", "naive_mae"]].mean())
            texts = [e + f" ({text})" * bool(text) for e, text in zip(errors, texts, strict=True)]
        elif texts[0]:
            texts[0] += " in the median column"
        else:
            return ""
        against = f", and the {baseline} baseline by {texts[1]}" if baseline else ""
        verdict, (own, naive) = self.by("MSE"), shares
        differ = (verdict.wins and own > naive) or (verdict.loses and own < naive)
        why = " The verdict goes by squared errors, in which large misses count for more."
        return f"On average it was off by {texts[0]}{against}.{why if differ else ''}"

    def errors(self, panel: Panel) -> Errors:
        places = places_in(panel.names, self.maes.index)
        scored = (places >= 0) & self.maes.iloc[:, 0].notna().to_numpy()
        maes, places = self.maes[scored], places[scored]
        stop = panel.observed_span()[1][places]
        span = np.minimum(max(self.values // max(len(places), 1), 1), stop)
        newest = panel.replace(inputs=None).cut(stop - span, stop, places)
        sizes = pd.Series(np.abs(newest.values)).groupby(newest.owners).mean()
        sizes = sizes.reindex(range(len(places))).set_axis(maes.index)
        if _same_units(panel, maes.index):
            errors = maes.mean()
            shares = errors / (sizes.mean() or np.nan)
        else:  # Only shares can be compared.
            errors = shares = maes.div(sizes.where(sizes > 0), axis=0).median()
        name, *baselines = maes
        best = errors[baselines].fillna(np.inf).idxmin() if baselines else None
        table = pd.DataFrame(
            {"mae": maes[name], "naive_mae": maes.get(best, np.nan), "size": sizes}
        )
        return Errors(table, (shares[name], shares.get(best, np.nan)), best)

    def by(self, metric: str) -> Verdict:
        (name, error), *baselines = zip(self.board["model"], self.board[metric], strict=True)
        errors = {f"the {baseline} baseline": own for baseline, own in baselines}
        return Verdict(name, metric, error, errors, self.values)


def _same_units(panel: Panel, names: pd.Index) -> bool:
    return len(set(panel.columns[places_in(panel.names, names)])) == 1
