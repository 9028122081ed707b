"""`like`: a new id is given another's history, scaled to its own, and then forecast as usual."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.cycles import calendar_lengths
from tsjax.data.names import among, places_in
from tsjax.data.panel import Panel
from tsjax.data.text import counted, listing, quoted
from tsjax.errors import TsjaxError
from tsjax.forecasters.young import level_spread, with_spread
from tsjax.probabilistic.forecast import Forecast

Like = Mapping[Any, Any] | None

_NOTES = 5


def checked_like(like: Like, panel: Panel) -> dict[str, str]:
    """Each new id and the one that it is like, which must have values in the panel."""
    if not isinstance(like, Mapping | None):
        raise TsjaxError(f"like maps each new id to an old one, as in {{'b': 'a'}}, not {like!r}.")
    pairs = {str(new): str(old) for new, old in (like or {}).items()}
    ids = pd.Index(_ids(panel)[panel.observed_span()[1] > 0] if pairs else [], dtype=object)
    for new, old in pairs.items():
        if old in pairs:
            raise TsjaxError(f"In --like, {quoted(old)} is itself new. Name an id with a history.")
        if old not in ids:
            raise TsjaxError(
                f"--like {new}={old} names {quoted(old)}, which the data has no values to forecast "
                f"for. Write NEW=OLD, where OLD is one of {listing(ids.unique())}."
            )
    return pairs


def with_new_ids(chosen: np.ndarray, panel: Panel, like: dict[str, str]) -> np.ndarray:
    """Some series' places, and those of the new columns of a wide table."""
    new = among(panel.names, list(like)) & (panel.ids is None)
    return np.append(chosen, np.setdiff1d(np.flatnonzero(new), chosen))


def lent(panel: Panel, like: dict[str, str], season: int) -> Panel:
    """The panel in which each new id, even one without rows, has the old one's history first."""
    if not checked_like(like, panel):
        return panel
    names, ids, donors = _pairs(panel, like)
    places = places_in(panel.names, names)
    absent = places < 0
    sources = np.append(np.arange(len(panel)), donors[absent])
    places[absent] = np.arange(len(panel), len(sources))
    begins = panel.stamp(0 * panel.lengths)[sources[places]]
    before = np.zeros(len(places), int)
    for stamp in begins.unique():
        before[begins == stamp] = panel.rows_at(stamp)[donors[begins == stamp]] - 1

    # One without values is forecast from the newest date, even if the old one ended before it.
    stops = panel.observed_span()[1][sources[places]] * ~absent
    stops = np.where(stops > 0, stops, panel.rows_at(panel.newest())[sources[places]])
    first, lengths = 0 * sources, panel.lengths[sources]
    first[places], lengths[places] = -before.clip(0), np.maximum(lengths[places], stops)
    both = _renamed(panel.cut(first, lengths, sources), places, names, ids)
    year = calendar_lengths(panel).get("year", 0)
    for place, donor, skipped, stop, new in zip(
        places, donors, (-before).clip(0), stops - first[places], absent, strict=True
    ):
        own = slice(both.offsets[place] + skipped, both.offsets[place] + max(stop, skipped))
        old, size = slice(*panel.offsets[donor : donor + 2]), own.stop - own.start
        history = _continued(panel.values[old], size, season, year // season * season)
        both.values[own] = history if new else _joined(both.values[own], history)
        for row, name in enumerate(panel.input_names):
            assert panel.inputs is not None and both.inputs is not None
            given = np.append(panel.inputs[row, old], np.full(size, np.nan))[:size]
            is_text = name in panel.categories
            both.inputs[row, own] = _joined_input(both.inputs[row, own], given, is_text)
    return both


def with_plans(future: Panel, like: dict[str, str]) -> Panel:
    """A future table in which a new id without rows has the old one's."""
    if future.ids is None:
        return future
    planned = set(future.ids)
    like = {new: old for new, old in like.items() if old in planned and new not in planned}
    if not like:
        return future
    names, ids, donors = _pairs(future, like)
    both = future.take(np.append(np.arange(len(future)), donors))
    return _renamed(both, np.arange(len(future), len(both)), names, ids)


def as_new(found: Forecast, like: dict[str, str], data: Panel) -> Forecast:
    """With wider bands and notes for the new ids, and with only their own values as history."""
    panel, notes = found.panel, list(found.notes)
    places = np.flatnonzero(among(_ids(panel), list(like)))
    own = places_in(data.names, np.array(panel.names, object)[places])
    counts = np.append(data.total(np.isfinite(data.values)), 0).astype(int)[own]
    begins = data.stamp(data.observed_span()[0])
    values = panel.values.copy()
    for place, source, count in zip(places, own, counts, strict=True):
        cells = np.arange(*panel.offsets[place : place + 2])
        stamps = panel.stamps[panel.first_places[place] + panel.ages[cells]]
        values[cells[stamps < begins[source]] if count else cells] = np.nan
    for new, count in list(dict(zip(_ids(panel)[places], counts, strict=True)).items())[:_NOTES]:
        scaled = f"scaled to its own {counted(count, 'value')}"
        scaled = scaled if count else "at the same level, since it has no values of its own"
        notes.append(f"{quoted(new)} is forecast like {quoted(like[new])}, {scaled}.")
    if len(like) > _NOTES:
        notes.append(f"{len(like) - _NOTES:,} more ids are forecast like others.")
    found = with_spread(found, places, level_spread(counts, found.levels)[:, None])
    return found.replace(panel=panel.replace(values=values), notes=tuple(notes))


def _ids(panel: Panel) -> np.ndarray:
    return np.array(panel.names if panel.ids is None else panel.ids, object)


def _pairs(panel: Panel, like: dict[str, str]) -> tuple[list[str], list[str], np.ndarray]:
    """The name and id of each new series, and the place of the old one with the same column."""
    series = pd.Series(np.arange(len(panel))).groupby(_ids(panel)).indices
    found = [
        (new + panel.names[place][len(old) :], new, place)
        for new, old in like.items()
        for place in series[old]
    ]
    names, ids, donors = zip(*found, strict=True)
    return list(names), list(ids), np.array(donors)


def _renamed(panel: Panel, places: np.ndarray, names: list[str], ids: list[str]) -> Panel:
    every, own = np.array(panel.names, object), _ids(panel)
    every[places], own[places] = names, ids
    if panel.ids is None:
        return panel.replace(names=tuple(every), columns=every)
    keys, labels = _with_keys(panel.keys, ids), _with_keys(panel.labels, ids)
    return panel.replace(names=tuple(every), ids=own, keys=keys, labels=labels)


def _with_keys(keys: pd.DataFrame | None, ids: list[str]) -> pd.DataFrame | None:
    """The id columns, with a row for each new id. A whole number stays one."""
    if keys is None or not (ids := [each for each in dict.fromkeys(ids) if each not in keys.index]):
        return keys
    parts = [each.split("/", len(keys.columns) - 1) for each in ids]
    if short := [i for i, each in zip(ids, parts, strict=True) if len(each) < len(keys.columns)]:
        raise TsjaxError(
            f"An id here has the parts {listing(keys.columns)}, and {quoted(short[0])} lacks some. "
            f"Join them with /, as in {quoted(keys.index[0])}."
        )
    new = pd.DataFrame(parts, pd.Index(ids, dtype=object), keys.columns)
    for name, column in keys.items():
        if column.dtype.kind == "i" and new[name].str.fullmatch(r"[1-9]\d{0,17}|0").all():
            new[name] = new[name].astype(int)
    return pd.concat([keys, new])


def _continued(values: np.ndarray, size: int, season: int, year: int) -> np.ndarray:
    """So many values. After an item has ended, in blanks or in zeros, its last cycle repeats."""
    stop = np.flatnonzero(np.isfinite(values))[-1] + 1
    if len(sales := np.flatnonzero(np.nan_to_num(values))):
        idle = stop - 1 - sales[-1] > 2 * max(np.diff(sales).max(initial=1) - 1, 1)
        stop = sales[-1] + 1 if idle else stop
    cycle = pd.Series(values[:stop]).ffill().bfill()[-(year if 0 < year <= stop else season) :]
    return np.append(values[:stop], np.resize(cycle, max(size - stop, 0)))[:size]


def _joined(own: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Its own values from its launch on, and before that the old ones at its own level."""
    launched = np.cumsum(np.nan_to_num(own) != 0) > 0
    shared = launched & np.isfinite(own + old)
    if shared.any() and np.nanmin(old) >= 0 and min(own[shared].sum(), old[shared].sum()) > 0:
        old = old * own[shared].sum() / old[shared].sum()
    elif shared.any():
        old = old + np.mean(own[shared] - old[shared])
    return np.where(launched, own, old)


def _joined_input(own: np.ndarray, old: np.ndarray, is_text: bool) -> np.ndarray:
    """A positive number, such as a price, is brought to the new item's own level too."""
    shared = np.isfinite(own + old)
    if shared.any() and not is_text and min(np.nanmin(old), np.nanmin(own)) > 0:
        old = old * np.median(own[shared] / old[shared])
    return np.where(np.cumsum(np.isfinite(own)) > 0, own, old)
