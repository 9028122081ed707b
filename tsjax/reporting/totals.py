"""What a report says of totals: a row for each level, and a band for a total that was not asked."""

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import level_names
from tsjax.probabilistic.held_out import HeldOut
from tsjax.reporting.selection import Catalogue


def by_level(catalogue: Catalogue) -> pd.DataFrame | None:
    """For a forecast with totals, each level's size and how wide its intervals are."""
    if not catalogue.panel.totals:
        return None
    table, panel = catalogue.table, catalogue.panel
    levels = level_names(panel)[catalogue.places][catalogue.codes]
    groups = table.assign(size=table["forecast"].abs()).groupby(levels, sort=False)
    board = {"series": groups["unique_id"].nunique(), "mean forecast": groups["forecast"].mean()}
    for low in table.filter(regex=r"^lo-[\d.]+$"):
        widths = (groups[f"hi-{low[3:]}"].sum() - groups[low].sum()) / groups["size"].sum()
        board[f"{low[3:]}% interval"] = (
            (widths / 2).map("±{:.1%}".format).where(widths < np.inf, "-")
        )
    return pd.DataFrame(board).rename_axis("level").reset_index()


def mean_correlation(record: HeldOut | None) -> float | None:
    """Between two series' errors at the same step, weighted by their sizes."""
    if record is None:
        return None
    errors = pd.DataFrame(record.actual - record.mean)
    sizes = np.sqrt(np.square(errors).mean(axis=1).groupby(record.series).transform("mean"))

    def over_pairs(each: pd.DataFrame) -> float:
        sums = each.groupby(record.cutoffs).sum()
        return float(np.nansum(np.square(sums)) - np.nansum(np.square(each)))

    most = over_pairs(errors.notna().mul(sizes, axis=0))
    if not most > 1e-9 * np.square(sizes).sum():  # No two series share a cutoff.
        return None
    return float(np.clip(over_pairs(errors) / most, 0, 1))
