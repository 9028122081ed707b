"""The top of the page: what was forecast, how much that is, and what to check."""

from typing import Any

from tsjax.reporting.subject import Subject
from tsjax.reporting.wording import Pace

_UNTELLING = {"y", "value", "values", "target"}  # Names of columns that say nothing.
_LARGEST = 10


def heading(subject: Subject) -> dict[str, Any]:
    if subject.result is None:
        return {"span": None}
    catalogue, rows, pace = subject.catalogue, subject.rows, subject.pace
    if catalogue.headline is not None:  # A few series may have ended long ago.
        rows = rows[rows["code"] == catalogue.headline]
    columns = list(dict.fromkeys(subject.data.columns))
    telling = len(columns) <= 2 and not {name.lower() for name in columns} & _UNTELLING
    windows = rows.groupby(list(rows.filter(["code", "cutoff"])))
    return {
        "what": " and ".join(columns) * telling,
        "span": pace.span(int(windows.size().max())),
        "dates": pace.dates(rows["ds"]),
        "together": rows.groupby("code")["ds"].max().nunique() == 1,
        "count": int((~catalogue.is_total).sum()),
        "totals": 0 if catalogue.summed else int(catalogue.is_total.sum()),
        "newest": Pace.of(subject.data).date(subject.data.newest()),
    }


def summary(subject: Subject) -> dict[str, Any]:
    """The earlier values of the series that stands for all, if there is one."""
    if subject.result is None or (headline := subject.catalogue.headline) is None:
        return {"headline": None}
    own = subject.catalogue.codes == headline
    earlier = {name: values[own] for name, values in subject.earlier.items()}
    return {"headline": headline, "rows": subject.catalogue.rows[own], "earlier": earlier}


def largest(subject: Subject) -> dict[str, Any] | None:
    """The largest few of the first level of totals, and of the series themselves."""
    if subject.result is None or subject.kind != "forecast" or subject.catalogue.headline is None:
        return None
    levels, order = subject.catalogue.levels, subject.by_size
    names = list(levels.categories[1:])
    groups = {name: order[levels[order] == name] for name in names[:1] + names[-1:]}
    return {"groups": {name: (own[:_LARGEST], len(own)) for name, own in groups.items()}}
