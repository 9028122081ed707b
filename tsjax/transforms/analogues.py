"""`like`: a new id is given another's history, scaled to its own, and then forecast as usual."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.gaps import forward_fill
from tsjax.data.names import among, places_in
from tsjax.data.new_ids import ids_of, new_series, renamed, with_copies
from tsjax.data.panel import Panel
from tsjax.data.seasonality import calendar_lengths
from tsjax.data.series import Series, panel_of
from tsjax.data.text import counted, listing, quoted
from tsjax.errors import TsjaxError
from tsjax.notes import Note
from tsjax.probabilistic.forecast import Forecast
from tsjax.transforms.cold_start import level_spread, with_spread

Like = Mapping[Any, Any] | None


def checked_like(like: Like, panel: Panel) -> dict[str, str]:
    """Each new id and the one that it is like, which must have values in the panel."""
    if not isinstance(like, Mapping | None):
        raise TsjaxError(f"like maps each new id to an old one, as in {{'b': 'a'}}, not {like!r}.")
    pairs = {str(new): str(old) for new, old in (like or {}).items()}
    ids = pd.Index(ids_of(panel)[panel.observed_span()[1] > 0] if pairs else [], dtype=object)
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
    names, ids, donors = new_series(panel, like)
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
    both = renamed(panel.cut(first, lengths, sources), places, names, ids)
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
    return with_copies(future, like) if like else future


def borrowed_level(forecast: Forecast, panel: Panel) -> Forecast:
    """Widen the new series' bands, the more the fewer values of their own they have."""
    if not panel.lent:
        return forecast
    places, counts = _lent(panel)
    rows = pd.Index(forecast.origins.series).get_indexer(places)
    return with_spread(forecast, rows[rows >= 0], level_spread(counts[rows >= 0], forecast.levels))


def as_new(forecast: Forecast, like: Mapping[str, str]) -> Forecast:
    """With a note on the new series, and with only their own values as their history."""
    if not forecast.panel.lent:
        return forecast
    panel, (places, counts) = forecast.panel, _lent(forecast.panel)
    values = panel.values.copy()
    for place, count in zip(places, counts, strict=True):
        own = values[panel.offsets[place] : panel.offsets[place + 1]]
        own[np.flatnonzero(np.isfinite(own))[: -count or None]] = np.nan
    own_values = dict(zip(ids_of(panel)[places], counts, strict=True))
    (new, count), others = next(iter(own_values.items())), len(own_values) - 1
    scaled = f"scaled to its own {counted(count, 'value')}"
    scaled = scaled if count else "at the same level, since it has no values of its own"
    text = f"{quoted(new)} is forecast like {quoted(like[new])}, {scaled}."
    text += f" --like names {counted(others, 'more new id')}." if others else ""
    return forecast.replace(panel=panel.replace(values=values)).noted(Note(text, panel.lent))


def without_new_ids(series: Series, like: dict[str, str]) -> Series:
    old = np.array(series.columns, object)[~among(ids_of(panel_of(series)), list(like))]
    return series.select(list(old)) if 0 < len(old) < len(series.columns) else series


def _lent(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    places = np.flatnonzero(among(panel.names, list(panel.lent)))
    return places, np.array([panel.lent[panel.names[place]] for place in places], int)


def _continued(values: np.ndarray, size: int, season: int, year: int) -> np.ndarray:
    """So many values. After an item has ended, in blanks or in zeros, its last cycle repeats."""
    stop = np.flatnonzero(np.isfinite(values))[-1] + 1
    if len(sales := np.flatnonzero(np.nan_to_num(values))):
        idle = stop - 1 - sales[-1] > 2 * max(np.diff(sales).max(initial=1) - 1, 1)
        stop = sales[-1] + 1 if idle else stop
    cycle = forward_fill(values[:stop], leading="first")[-(year if 0 < year <= stop else season) :]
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
