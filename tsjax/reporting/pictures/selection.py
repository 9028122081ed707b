"""Which series a picture shows: a few of them, or a panel's total, typical and worst ones."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tsjax.data.text import listing
from tsjax.errors import TsjaxError
from tsjax.reporting.catalogue import Catalogue

MOST_CHARTS = 6
# Where in the order of size the typical series stand.
_SIZES = {"large": 0.1, "middling": 0.5, "small": 0.9}
_WORST = ("largest error", "second largest error", "third largest error")


class Trace(NamedTuple):
    """One chart's content: what was observed in a channel, by stamp, and the result's rows."""

    title: str
    remark: str
    channel: str
    observed: pd.Series
    rows: pd.DataFrame


def chosen(
    catalogue: Catalogue, names: Sequence[str] | None, worst: np.ndarray | None, one_last: bool
) -> tuple[Trace | None, list[Trace], list[str]]:
    """Any total to draw on top, the other series in pairs, and a remark if some are left out.

    Args:
        names: The series that were asked for, if any.
        worst: The series' places, from the largest error down.
        one_last: End with a middling series, for its inputs to be drawn under.
    """
    first, headline = int(catalogue.summed > 0), catalogue.headline
    if names is not None:
        places = catalogue.find(map(str, names))
        if not len(places) or (places < 0).any():
            raise TsjaxError(f"Choose columns that the forecast has: {listing(catalogue.ids, 30)}.")
        return None, [_trace(catalogue, place) for place in places], []
    if len(catalogue) - first <= MOST_CHARTS:
        return None, [_trace(catalogue, place) for place in range(first, len(catalogue))], []
    left, right = _spread(catalogue, [] if worst is None else worst[: len(_WORST)].tolist())
    last = [left.pop(1)] if one_last else []
    traces = [*itertools.chain(*zip(left, right, strict=False)), *last]
    remark = f"of {catalogue.summed:,} series" * first
    total = None if headline is None else _trace(catalogue, headline, remark)
    return total, traces, [f"{len(traces)} of {len(catalogue) - first:,} series"]


def _spread(catalogue: Catalogue, worst: list[int]) -> tuple[list[Trace], list[Trace]]:
    """Typical series of three sizes, and the worst or else three sizes in between."""
    sizes = catalogue.by_series(catalogue.rows["forecast"].abs()).mean()
    sizes = sizes.drop([*worst, catalogue.headline], errors="ignore")
    order = sizes.sort_values(ascending=False, kind="stable").index
    if not worst:
        ranks = np.linspace(0, len(order) - 1, MOST_CHARTS).round().astype(int)
        traces = [_trace(catalogue, order[rank], f"number {rank + 1:,} by size") for rank in ranks]
        return traces[::2], traces[1::2]
    typical = [
        _trace(catalogue, order[round(share * (len(order) - 1))], f"a {size} one")
        for size, share in _SIZES.items()
    ]
    return typical, [_trace(catalogue, *pair) for pair in zip(worst, _WORST, strict=True)]


def _trace(catalogue: Catalogue, place: int, remark: str = "") -> Trace:
    one = catalogue.panel.take(np.array([place]))
    observed = pd.Series(one.values, one.stamps[one.places])
    rows = catalogue.rows[catalogue.codes == place]
    return Trace(catalogue.labels[place], remark, one.names[0], observed, rows)
