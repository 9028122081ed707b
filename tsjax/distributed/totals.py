"""Totals whose members lie in different blocks.

Each block draws paths of its own members' sum. The means then add up. The bands also need to know
how far the blocks err together. Blocks are random groups of series, so two series in different
blocks are taken to be as correlated as two in the same block, which the paths show.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tsjax.data.hierarchy import ALL

# The band whose width stands for a deviation. Blocks forecast its ends, asked for or not.
ENDS = (0.025, 0.975)
_LOW, _HIGH = (f"{end:g}" for end in ENDS)
# Of a block's part of a total: the squares of its own width, and of the widths that it would have
# if its members were independent, or moved as one. The last is that width itself.
_OWN, _APART, _AS_ONE, _SUM = "_own", "_apart", "_as_one", "_sum"


def is_total(rows: pd.DataFrame, ids: Sequence[str]) -> pd.Series:
    return (rows[list(ids)] == ALL).any(axis=1).astype(bool)


def parts_of(rows: pd.DataFrame, ids: Sequence[str], quantiles: Sequence[str]) -> pd.DataFrame:
    """From a block's forecast, its parts of the totals as numbers that add up over blocks.

    Args:
        ids: The id columns, which hold text, and `*` for what a total sums over.
        quantiles: The columns of quantiles to give.
    """
    rows = rows.fillna(dict.fromkeys(ids, ""))
    width, totals = rows[_HIGH] - rows[_LOW], is_total(rows, ids)
    keys = [*ids, "_column", "ds"]
    # With several targets, a name is an id and then its column.
    named = rows["unique_id"].str.count("/") >= sum(rows[n].str.count("/") + 1 for n in ids)
    rows = rows.assign(_column=rows["unique_id"].str.rpartition("/")[2].where(named, ""))
    members = rows.loc[~totals, keys].assign(**{_APART: width**2, _SUM: width})
    parts = rows.loc[totals, [*_names(ids), "_column", "ds", "forecast"]].assign(**{_OWN: width**2})
    for name in quantiles:
        distance = rows[name] - rows["forecast"]
        parts[name] = distance * distance.abs()
    levels = (parts[list(ids)] == ALL).drop_duplicates().to_numpy(bool)
    sums = [
        members.assign(**dict.fromkeys(np.array(ids)[level], ALL)).groupby(keys).sum()
        for level in levels
    ]
    parts = parts.join(pd.concat(sums or [members[:0].set_index(keys)]), keys)
    return parts.drop(columns="_column").assign(**{_AS_ONE: parts[_SUM] ** 2})


def added(*parts: pd.DataFrame, ids: Sequence[str]) -> pd.DataFrame:
    return pd.concat(parts).groupby([*_names(ids), "ds"], sort=False, as_index=False).sum()


def totals_of(parts: pd.DataFrame, ids: Sequence[str], quantiles: Sequence[str]) -> pd.DataFrame:
    """The totals' rows, the largest level first, from the sum of all the blocks' parts."""
    level = (parts[list(ids)] != ALL).sum(axis=1)
    shown = pd.DataFrame(
        {"extra": parts[_OWN] - parts[_APART], "most": parts[_AS_ONE] - parts[_APART]}
    )
    own, pooled = (shown.groupby(by).transform("sum") for by in (parts["unique_id"], level))
    # A total with few pairs of members in one block goes by its level.
    pairs = 1e-6 + (own["most"] / parts[_APART].groupby(parts["unique_id"]).transform("sum"))
    trust = (pairs / (1 + pairs)).fillna(0)
    correlation = trust * _share(own) + (1 - trust) * _share(pooled)
    across = (parts[_SUM] ** 2 - parts[_AS_ONE]).clip(lower=0) * correlation
    widening = np.sqrt(1 + across / parts[_OWN]).where(parts[_OWN] > 0, 1)
    rows = parts[[*_names(ids), "ds", "forecast"]].replace({name: {"": pd.NA} for name in ids})
    for name in quantiles:
        distance = np.sign(parts[name]) * np.sqrt(parts[name].abs())
        rows[name] = parts["forecast"] + widening * distance
    return rows.iloc[np.lexsort((rows["ds"].rank(), pd.factorize(rows["unique_id"])[0], level))]


def _share(sums: pd.DataFrame) -> pd.Series:
    return (sums["extra"] / sums["most"].where(sums["most"] > 0)).fillna(0).clip(0, 1)


def _names(ids: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(["unique_id", *ids]))
