"""`like`: a new id is given another's history, scaled to its own, and then forecast as usual."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.names import among, places_in
from tsjax.data.panel import Panel
from tsjax.data.seasonality import calendar_lengths
from tsjax.data.series import Series, panel_of
from tsjax.data.text import counted, listing, quoted
from tsjax.errors import TsjaxError
from tsjax.pipeline.cold_start import level_spread, with_spread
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
    year, counts = calendar_lengths(panel).get("year", 0), []
    for place, donor, skipped, stop, new in zip(
        places, donors, (-before).clip(0), stops - first[places], absent, strict=True
    ):
        own = slice(both.offsets[place] + skipped, both.offsets[place] + max(stop, skipped))
        old, size = slice(*panel.offsets[donor : donor + 2]), own.stop - own.start
        history = _continued(panel.values[old], size, season, year // season * season)
        counts.append(
            0 if new else int(np.isfinite(both.values[own][_launched(both.values[own])]).sum())
        )
        both.values[own] = history if new else _joined(both.values[own], history)
        for row, name in enumerate(panel.input_names):
            assert panel.inputs is not None and both.inputs is not None
            given = np.append(panel.inputs[row, old], np.full(size, np.nan))[:size]
            is_text = name in panel.categories
            both.inputs[row, own] = _joined_input(both.inputs[row, own], given, is_text)
    return both.replace(lent=dict(zip(names, counts, strict=True)))


def with_plans(future: Panel, like: dict[str, str]) -> Panel:
    """A future table in which a new id without rows has the old one's."""
    if future.ids is None or not like:
        return future
    planned = set(future.ids)
    like = {new: old for new, old in like.items() if old in planned and new not in planned}
    return _with_copies(future, like) if like else future


def with_new_bands(found: Forecast) -> Forecast:
    """Wider for the new series, the fewer values of their own they have."""
    if not found.panel.lent:
        return found
    places, counts = _lent(found.panel)
    return with_spread(found, places, level_spread(counts, found.levels))


def as_new(found: Forecast, like: dict[str, str]) -> Forecast:
    """With notes on the new series, and with only their own values as their history."""
    if not like:
        return found
    panel, notes, (places, counts) = found.panel, list(found.notes), _lent(found.panel)
    values = panel.values.copy()
    for place, count in zip(places, counts, strict=True):
        own = values[panel.offsets[place] : panel.offsets[place + 1]]
        own[np.flatnonzero(np.isfinite(own))[: -count or None]] = np.nan
    for new, count in list(dict(zip(_ids(panel)[places], counts, strict=True)).items())[:_NOTES]:
        scaled = f"scaled to its own {counted(count, 'value')}"
        scaled = scaled if count else "at the same level, since it has no values of its own"
        notes.append(f"{quoted(new)} is forecast like {quoted(like[new])}, {scaled}.")
    if len(like) > _NOTES:
        notes.append(f"So are {counted(len(like) - _NOTES, 'further new id')}.")
    return found.replace(panel=panel.replace(values=values), notes=tuple(notes))


def with_blank_ids(panel: Panel, like: dict[str, str]) -> Panel:
    """A panel that has a series for each new id, without values if it had none."""
    present = set(_ids(panel)) if like else set()
    if not (like := {new: old for new, old in like.items() if new not in present}):
        return panel
    both = _with_copies(panel, like)
    both.values[len(panel.values) :] = np.nan
    return both


def without_new_ids(series: Series, like: dict[str, str]) -> Series:
    old = np.array(series.columns, object)[~among(_ids(panel_of(series)), list(like))]
    return series.select(list(old)) if 0 < len(old) < len(series.columns) else series


def _lent(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    places = np.flatnonzero(among(panel.names, list(panel.lent)))
    return places, np.array([panel.lent[panel.names[place]] for place in places], int)


def _with_copies(panel: Panel, like: dict[str, str]) -> Panel:
    names, ids, donors = _pairs(panel, like)
    both = panel.take(np.append(np.arange(len(panel)), donors))
    return _renamed(both, np.arange(len(panel), len(both)), names, ids)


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


def _launched(values: np.ndarray) -> np.ndarray:
    return np.cumsum(np.nan_to_num(values) != 0) > 0


def _joined(own: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Its own values from its launch on, and before that the old ones at its own level."""
    launched = _launched(own)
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
