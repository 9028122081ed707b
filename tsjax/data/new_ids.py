"""Series for ids that the data lacks. `like` maps each new id to the old one that it copies."""

import numpy as np
import pandas as pd

from tsjax.data.names import among, places_in
from tsjax.data.panel import Panel
from tsjax.data.text import listing, quoted
from tsjax.errors import TsjaxError


def with_blank_ids(panel: Panel, like: dict[str, str]) -> Panel:
    """A panel that has a series for each new id, without values if it had none."""
    present = set(ids_of(panel)) if like else set()
    if not (like := {new: old for new, old in like.items() if new not in present}):
        return panel
    both = with_copies(panel, like)
    both.values[len(panel.values) :] = np.nan
    return both


def with_blank_columns(panel: Panel, like: dict[str, str]) -> Panel:
    """A panel in which a new id that has only a plan has blank series for the other columns."""
    if not like or panel.ids is None:
        return panel
    names, ids, donors = map(np.array, new_series(panel, like))
    distinct, firsts = np.unique(ids_of(panel).astype(str), return_index=True)
    siblings = places_in(distinct, ids)
    if not (lacking := (siblings >= 0) & ~among(names, panel.names)).any():
        return panel
    both = panel.take(np.append(np.arange(len(panel)), firsts[siblings[lacking]]))
    both.values[len(panel.values) :] = np.nan
    both.columns[len(panel) :] = panel.columns[donors[lacking]]
    return renamed(
        both, np.arange(len(panel), len(both)), names[lacking].tolist(), ids[lacking].tolist()
    )


def with_copies(panel: Panel, like: dict[str, str]) -> Panel:
    names, ids, donors = new_series(panel, like)
    both = panel.take(np.append(np.arange(len(panel)), donors))
    return renamed(both, np.arange(len(panel), len(both)), names, ids)


def ids_of(panel: Panel) -> np.ndarray:
    return np.array(panel.names if panel.ids is None else panel.ids, object)


def new_series(panel: Panel, like: dict[str, str]) -> tuple[list[str], list[str], np.ndarray]:
    """The name and id of each new series, and the place of the old one with the same column."""
    series = pd.Series(np.arange(len(panel))).groupby(ids_of(panel)).indices
    copies = [
        (new + panel.names[place][len(old) :], new, place)
        for new, old in like.items()
        for place in series[old]
    ]
    names, ids, donors = zip(*copies, strict=True)
    return list(names), list(ids), np.array(donors)


def renamed(panel: Panel, places: np.ndarray, names: list[str], ids: list[str]) -> Panel:
    every, own = np.array(panel.names, object), ids_of(panel)
    every[places], own[places] = names, ids
    if panel.ids is None:
        return panel.replace(names=tuple(every), columns=every)
    keys, labels = _with_keys(panel.keys, ids), _with_keys(panel.labels, ids)
    return panel.replace(names=tuple(every), ids=own, keys=keys, labels=labels)


def _with_keys(keys: pd.DataFrame | None, ids: list[str]) -> pd.DataFrame | None:
    """The id columns, with a row for each new id. A whole number stays one."""
    if keys is None or not (ids := [new for new in dict.fromkeys(ids) if new not in keys.index]):
        return keys
    parts = [name.split("/", len(keys.columns) - 1) for name in ids]
    if short := [i for i, own in zip(ids, parts, strict=True) if len(own) < len(keys.columns)]:
        raise TsjaxError(
            f"An id here has the parts {listing(keys.columns)}, and {quoted(short[0])} lacks some. "
            f"Join them with /, as in {quoted(keys.index[0])}."
        )
    new = pd.DataFrame(parts, pd.Index(ids, dtype=object), keys.columns)
    for name, column in keys.items():
        if column.dtype.kind == "i" and new[name].str.fullmatch(r"[1-9]\d{0,17}|0").all():
            new[name] = new[name].astype(int)
    return pd.concat([keys, new])
