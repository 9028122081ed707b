"""Which series a picture shows: a few of them, or a panel's total, typical and worst ones."""

from collections.abc import Sequence

import numpy as np

from tsjax.data.text import listing
from tsjax.errors import TsjaxError
from tsjax.reporting.catalogue import Catalogue

MOST_CHARTS = 6
# Where in the order of size the typical series stand.
_SIZES = {"a large one": 0.1, "a middling one": 0.5, "a small one": 0.9}
_WORST = ("largest error", "second largest error", "third largest error")
Chart = tuple[int, str]  # A series' place in the catalogue, and a remark on why it is shown.


def chosen(
    catalogue: Catalogue, names: Sequence[str] | None, worst: Sequence[int], one_last: bool
) -> tuple[list[Chart], list[Chart]]:
    """Any total to draw on top, and the other series.

    Args:
        names: The series that were asked for, if any.
        worst: The series' places from the largest error down, if there are errors.
        one_last: End with a middling series, for its inputs to be drawn under.
    """
    first, headline = int(catalogue.summed > 0), catalogue.headline
    if names is not None:
        places = catalogue.find(map(str, names))
        if not len(places) or (places < 0).any():
            raise TsjaxError(f"Choose columns that the forecast has: {listing(catalogue.ids, 30)}.")
        return [], [(place, "") for place in places]
    if len(catalogue) - first <= MOST_CHARTS:
        return [], [(place, "") for place in range(first, len(catalogue))]

    sizes = catalogue.by_series(catalogue.rows["forecast"].abs()).mean()
    sizes = sizes.drop([*worst[: len(_WORST)], headline], errors="ignore")
    order = sizes.sort_values(ascending=False, kind="stable").index
    ranks = np.linspace(0, len(order) - 1, MOST_CHARTS).round().astype(int)
    charts = [(order[rank], f"number {rank + 1:,} by size") for rank in ranks]
    if len(worst):  # Typical series on the left, and the worst on the right.
        charts[::2] = [(order[round(at * (len(order) - 1))], size) for size, at in _SIZES.items()]
        charts[1::2] = zip(worst, _WORST, strict=False)
    if one_last:
        charts[2:] = charts[4], charts[3], charts[2]
    total = [] if headline is None else [(headline, f"of {catalogue.summed:,} series" * first)]
    return total, charts
