"""The data behind the report's search: each series' history, forecast, inputs and parts.

A series is one string, which the page decodes when it is chosen. It has a track for its history,
each column of the table and each input. A track is its least value and its resolution, as float64,
and then a 16-bit multiple of that resolution for each step.
"""

import base64
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.data.names import places_in
from tsjax.data.origins import origins_at
from tsjax.data.seasonality import calendar_lengths
from tsjax.data.text import printable
from tsjax.probabilistic.result import Result
from tsjax.reporting.inputs import Inputs
from tsjax.reporting.parts import COLOURS, chief_parts
from tsjax.reporting.selection import Catalogue

_MOST_BYTES = 8_500_000  # Base64 adds a third.
_LEAST_HISTORY, _USUAL_HISTORY, _MOST_HISTORY = 24, 200, 2000
_MOST_QUANTILES, _MOST_INPUTS = 6, 6
_TOTAL = r"(?:^|/)\*(?:/|$)"
_BLANK = 2**16 - 1


def explorer_data(catalogue: Catalogue, inputs: Inputs | None, ratios: pd.Series) -> dict[str, Any]:
    """What the page's script reads. If not all series fit, totals and large ones are kept.

    Args:
        ratios: Each series' squared error relative to the better baseline's, by name.
    """
    table, codes, panel = catalogue.table, catalogue.codes, catalogue.panel
    quantiles, parts = _quantiles(table), chief_parts(table)
    columns = [table["forecast"], *(table[name] for name, _ in quantiles), *parts.values()]
    names = [] if inputs is None else inputs.chief(_MOST_INPUTS)
    steps = table["ds"].groupby(codes).cumcount().to_numpy()
    horizon = int(steps.max()) + 1

    fixed = (len(columns) + len(names)) * (16 + 2 * horizon) + 16 + max(map(len, catalogue.names))
    wanted = max(_USUAL_HISTORY, 3 * horizon, calendar_lengths(panel).get("year", 0) + horizon)
    history = (_MOST_BYTES // len(catalogue) - fixed) // (2 + 2 * len(names))
    history = min(max(history, _LEAST_HISTORY), wanted, _MOST_HISTORY, int(panel.lengths.max()))
    sizes = table["forecast"].abs().groupby(codes).mean().to_numpy()
    order = np.lexsort((-sizes, ~catalogue.names.str.contains(_TOTAL)))
    kept = order[: max(_MOST_BYTES // (fixed + history * (2 + 2 * len(names))), 1)]

    def grid(column: Any) -> np.ndarray:
        found = np.full((len(catalogue), horizon), np.nan)
        found[codes, steps] = column
        return found[kept]

    ticks, places = ticks_of(pd.Index(table["ds"])), catalogue.places[kept]
    starts = pd.Series(ticks).groupby(codes).first().to_numpy()[kept]
    rows = origins_at(panel, places, starts - 1).rows
    past = panel.replace(inputs=None).cut(rows - history, rows, places)
    tracks = [past.values.reshape(-1, history), *map(grid, columns)]
    before = _times(past.stamps)[past.places].reshape(-1, history)
    times = np.hstack([before, grid(_times(pd.Index(table["ds"])))])
    if inputs is not None and names:
        tracks += _input_tracks(inputs, names, past.names, starts, history, grid(ticks))
    axes, axis_of = _axes(times)
    records = np.hstack([_packed(track) for track in tracks])
    return {
        "names": [printable(name) for name in catalogue.names[kept]],
        "ratios": _numbers(catalogue.by_code(ratios).reindex(kept).clip(upper=1e6).round(2)),
        "records": [base64.b64encode(row).decode() for row in records],
        "axes": axes,
        "axisOf": axis_of.tolist(),
        "dated": isinstance(panel.stamps, pd.DatetimeIndex),
        "history": history,
        "horizon": horizon,
        "quantiles": [name for name, _ in quantiles],
        "bands": _bands([probability for _, probability in quantiles]),
        "parts": list(map(printable, parts)),
        "colours": COLOURS,
        "inputs": [[printable(name), _labels(inputs, name)] for name in names],
    }


def _quantiles(table: pd.DataFrame) -> list[tuple[str, float]]:
    """The columns to draw, in rising order: the first few that differ."""
    distinct: dict[float, str] = {}
    for name, probability in Result(table).probabilities.items():
        distinct.setdefault(round(probability, 9), name)
    chosen = sorted(distinct, key=lambda each: -round(abs(each - 0.5), 9))[:_MOST_QUANTILES]
    return [(distinct[each], each) for each in sorted(chosen)]


def _bands(probabilities: list[float]) -> list[tuple[int, int]]:
    """The places of the quantiles that mirror each other."""
    places = {each: place for place, each in enumerate(probabilities)}
    pairs = ((places[p], places.get(round(1 - p, 9))) for p in probabilities if p < 0.5)
    return [(low, high) for low, high in pairs if high is not None]


def _input_tracks(
    inputs: Inputs,
    names: list[str],
    series: tuple[str, ...],
    starts: np.ndarray,
    history: int,
    ahead: np.ndarray,
) -> list[np.ndarray]:
    """`ahead` has the ticks of each series' steps, which may skip holidays."""
    panel = inputs.panel
    places = places_in(panel.names, series)
    own, ticks = places.clip(0), np.where(np.isnan(ahead), starts[:, None], ahead).astype(np.int64)
    later = origins_at(panel, own.repeat(ticks.shape[1]), ticks.ravel()).rows.reshape(ticks.shape)
    rows = np.hstack([later[:, :1] + np.arange(-history, 0), later]) - 1
    cells, there = panel.offsets[own, None] + rows.clip(0), (rows >= 0) & (places >= 0)[:, None]
    assert panel.inputs is not None
    columns = (panel.inputs[inputs.schema.inputs.index(name)] for name in names)
    return [np.where(there, column[cells], np.nan).astype(float) for column in columns]


def _labels(inputs: Inputs | None, name: str) -> list[str]:
    return [] if inputs is None else list(map(printable, inputs.panel.categories.get(name, ())))


def _times(stamps: pd.Index) -> np.ndarray:
    """Step numbers, or milliseconds on the data's own clock."""
    if isinstance(stamps, pd.DatetimeIndex):
        return ticks_of(stamps.tz_localize(None)) / 1000
    return stamps.to_numpy(float)


def _axes(times: np.ndarray) -> tuple[list[list[Any]], np.ndarray]:
    """The distinct rows, each as its first time and then pairs of a gap and how often it comes."""
    axis_of = pd.factorize(np.array([row.tobytes() for row in times], object))[0]
    axes = []
    for row in times[np.unique(axis_of, return_index=True)[1]]:
        gaps = np.diff(row[np.isfinite(row)])
        firsts = np.flatnonzero(np.diff(gaps, prepend=np.inf))
        runs = np.column_stack([gaps[firsts], np.diff(firsts, append=len(gaps))])
        axes.append([row[0], *runs.ravel().tolist()])
    return axes, axis_of


def _packed(track: np.ndarray) -> np.ndarray:
    """Bytes `[series, 16 + 2 * steps]`. The resolution is decimal, so that 4.99 stays 4.99."""
    known = np.isfinite(track)
    low = np.where(known, track, np.inf).min(1, keepdims=True)
    low = np.where(np.isfinite(low), low, 0)
    reach = np.where(known, track - low, 0).max(1, keepdims=True) + 1e-6 * np.abs(low) + 1e-300
    unit = 10 ** np.ceil(np.log10(reach / (_BLANK - 3)))
    low = np.floor(low / unit)
    counts = np.where(known, np.round(track / unit - low), _BLANK).astype("<u2")
    return np.hstack([np.hstack([low, unit]).astype("<f8").view(np.uint8), counts.view(np.uint8)])


def _numbers(values: pd.Series) -> list[float | None]:
    return [None if np.isnan(each) else each for each in values.tolist()]
