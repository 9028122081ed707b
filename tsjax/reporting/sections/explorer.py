"""The data behind the page's search and charts, as `assets/explorer.js` reads it.

A track is a row of float32 for each series, in base64, which the page decodes when that series is
chosen. Rows that are alike, as dates and promotions often are, are stored once.
"""

import base64
from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.clocks import ticks_of
from tsjax.data.names import places_in
from tsjax.data.origins import origins_at
from tsjax.data.panel import Panel
from tsjax.data.text import printable
from tsjax.reporting.explanation import chief_parts
from tsjax.reporting.inputs import Inputs
from tsjax.reporting.subject import Subject

# Values, of 5.3 bytes each. Past the first the histories are shortened, and past the second series
# are left out.
USUAL_VALUES, MOST_VALUES = 1_500_000, 3_500_000
_LEAST_HISTORY, _USUAL_HISTORY, _MOST_SCORED_ROWS = 28, 400, 2000
_MOST_BANDS, _MOST_QUANTILES, _MOST_MODELS = 3, 5, 4


def explorer(subject: Subject) -> dict[str, Any] | None:
    if subject.result is None:
        return None
    catalogue, inputs, rows = subject.catalogue, subject.inputs, subject.rows
    if "y" in rows:
        rows = rows.sort_values(list(rows.filter(["cutoff", "ds"])), kind="stable")
        rows = rows.groupby("code").tail(_MOST_SCORED_ROWS)
    lines, parts = _lines(subject, rows), chief_parts(catalogue)
    names = [] if inputs is None else inputs.chief
    steps = rows.groupby("code").cumcount().to_numpy()
    width, span = int(steps.max()) + 1, int(rows.groupby("code")["ds"].nunique().max())

    fixed = width * (sum(len(line["tracks"]) for line in lines) + len(parts))
    room = (USUAL_VALUES // len(catalogue) - fixed) // (1 + len(names)) - span
    span += min(max(room, _LEAST_HISTORY), max(_USUAL_HISTORY, 4 * span))
    kept = _kept(subject, MOST_VALUES // (fixed + span * (1 + len(names))))

    def grid(column: Any) -> np.ndarray:
        cells = np.full((len(catalogue), width), np.nan)
        cells[rows["code"], steps] = column
        return cells[kept]

    dates = {"rowDates": grid(ticks_of(pd.Index(rows["ds"])))}
    if "cutoff" in rows:
        dates["cutoffs"] = grid(ticks_of(pd.Index(rows["cutoff"])))
    ends = np.nanmax(dates["rowDates"], 1).astype(np.int64)
    cells, dates["observedDates"] = _until(catalogue.panel, kept, ends, span)
    data: dict[str, Any] = {"observed": _track(_at(catalogue.panel.values, cells)), "inputs": []}
    if inputs is not None and names:
        places = places_in(inputs.panel.names, catalogue.panel.names)[kept]
        cells, dates["inputDates"] = _until(inputs.panel, places.clip(0), ends, span)
        cells[places < 0] = -1  # A total that the model did not forecast itself.
        data["inputs"] = [_input(inputs, name, cells) for name in names]

    ticks = pd.unique(np.concatenate([track.ravel() for track in dates.values()]))
    ticks = np.sort(ticks[np.isfinite(ticks)])
    for name, track in dates.items():
        data[name] = _track(np.where(np.isnan(track), np.nan, np.searchsorted(ticks, track)))
    data |= {
        "times": _times(ticks, catalogue.panel.stamps),
        "lines": [line | {"tracks": [_track(grid(c)) for c in line["tracks"]]} for line in lines],
        "parts": [
            {"label": label, "meaning": meaning, "style": f"other-{n}", "track": _track(grid(part))}
            for n, (label, meaning, part) in enumerate(parts)
        ],
    }
    return {"data": data | _listing(subject, kept), "newest": width * (width == _MOST_SCORED_ROWS)}


def _lines(subject: Subject, rows: pd.DataFrame) -> list[dict[str, Any]]:
    """What a series' chart draws and its table lists. The first is the forecast."""
    result, lines = subject.catalogue.result, []

    def add(label: str, shape: str, style: str, *tracks: Any) -> None:
        lines.append({"label": printable(label), "shape": shape, "style": style, "tracks": tracks})

    name = subject.models[0] if subject.models[1:] else "Forecast"
    add(name, "line", "forecast", rows["forecast"])
    if "baseline" in rows:
        add("Before adjustments", "line", "baseline", rows["baseline"])
    for rank, (level, band) in enumerate(list(result.bands.items())[:_MOST_BANDS]):
        style = "range wider" if rank else "range"
        add(f"{level:g}% range", "band", style, rows[band.low], rows[band.high])
    names = sorted(result.quantiles, key=result.quantiles.__getitem__)
    for place in np.linspace(0, len(names) - 1, min(len(names), _MOST_QUANTILES)).round():
        name = names[int(place)]
        add(f"{100 * result.quantiles[name]:g}% chance of less", "line", "range", rows[name])
    keys = ["unique_id", "cutoff", "ds"]
    for rank, model in enumerate(subject.models[1:_MOST_MODELS], 1):
        own = result.rows.loc[result.rows["model"] == model, [*keys, "forecast"]]
        add(model, "line", f"other-{rank}", rows[keys].merge(own, how="left")["forecast"])
    for name, values in list(subject.earlier.items())[:1]:
        add(name.capitalize(), "line", "earlier", values)
    if "anomaly" in rows:
        add("Flagged", "dots", "flagged", rows["y"].where(rows["anomaly"].abs() > 0))
    return lines


def _kept(subject: Subject, most: int) -> np.ndarray:
    """The series that fit: first those that the page links to, then the largest."""
    linked = [places[:100] for places in subject.checks.values()]
    order = np.concatenate([subject.by_size[:100], subject.by_miss[:100], *linked, subject.by_size])
    return np.sort(pd.unique(order.astype(int))[: max(most, 1)])


def _until(panel: Panel, series: np.ndarray, ends: np.ndarray, span: int) -> tuple[Any, Any]:
    """`[series, span]`: the last cells up to each end, or -1 before a series, and their ticks."""
    rows = origins_at(panel, series, ends).rows[:, None] + np.arange(-span, 0)
    places = np.where(rows < 0, -1, panel.first_places[series, None] + rows)
    cells = np.where(rows < 0, -1, panel.offsets[series, None] + rows)
    return cells, _at(ticks_of(panel.stamps), places)


def _at(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.where(places < 0, np.nan, values[places])


def _input(inputs: Inputs, name: str, cells: np.ndarray) -> dict[str, Any]:
    categories = inputs.panel.categories.get(name)
    return {
        "label": printable(name),
        "categories": categories and list(map(printable, categories)),
        "track": _track(_at(inputs.values(name), cells)),
    }


def _listing(subject: Subject, kept: np.ndarray) -> dict[str, Any]:
    """The names and figures of the kept series, and the orders that they can be listed in."""
    catalogue, figures = subject.catalogue, subject.figures
    position = np.full(len(catalogue), -1)
    position[kept] = np.arange(len(kept))

    def among_kept(places: Any) -> list[int]:
        return [place for place in position[places].tolist() if place >= 0]

    return {
        "kind": subject.kind,
        "precision": subject.pace.precision,
        "dateHeading": "Step" if subject.pace.precision == "step" else "Date",
        "ids": [printable(name) for name in catalogue.ids[kept]],
        "labels": [catalogue.labels[place] for place in kept],
        "summed": catalogue.summed,
        "headline": None if catalogue.headline is None else int(position[catalogue.headline]),
        "facts": {figure.name: [figure.texts[i] for i in kept] for figure in figures.values()},
        "orders": [
            {"key": key, "label": label, "fact": figures[fact].name, "places": among_kept(places)}
            for key, label, fact, places in _orders(subject)
        ],
        "checks": {
            number: {"text": printable(note), "places": among_kept(places)}
            for number, (note, places) in enumerate(subject.checks.items(), 1)
            if places
        },
    }


def _orders(subject: Subject) -> list[tuple[str, str, str, np.ndarray]]:
    """Each order's address, its name, the figure to list, and the places. The first is usual."""
    figures, same = subject.figures, subject.catalogue.same_units
    ranked = subject.catalogue.ranked
    size = "sum" if "sum" in figures else "mean"
    orders = [("size", "Largest first" if same else "In the data's order", size, subject.by_size)]
    for name in [name for name in subject.earlier if name in figures][:1]:
        orders.append(("rise", "Largest rise", name, ranked(figures[name].values)))
        orders.append(("fall", "Largest fall", name, ranked(-figures[name].values)))
    if (miss := "mae" if same else "miss") in figures:
        place = len(orders) * (subject.kind == "forecast")
        orders.insert(place, ("miss", "Largest miss", miss, subject.by_miss))
    if {"miss", "naive"} <= set(figures):
        behind = ranked(figures["miss"].values - figures["naive"].values)
        orders.append(("behind", "Most behind the simple rule", "miss", behind))
    if "flagged" in figures:
        orders.append(("flagged", "Most flagged", "flagged", ranked(figures["flagged"].values)))
    return orders


def _times(ticks: np.ndarray, stamps: pd.Index) -> list[Any]:
    """Step numbers, or milliseconds on the data's own clock."""
    if not isinstance(stamps, pd.DatetimeIndex):
        return ticks.tolist()
    dates = pd.DatetimeIndex(ticks.astype(np.int64).astype("M8[us]"), tz="UTC")
    return (ticks_of(dates.tz_convert(stamps.tz).tz_localize(None)) // 1000).tolist()


def _track(values: np.ndarray) -> dict[str, list[Any]]:
    with np.errstate(over="ignore"):
        rows = [row.tobytes() for row in values.astype("<f4")]
    index, distinct = pd.factorize(np.array(rows, object))
    return {"rows": [base64.b64encode(row).decode() for row in distinct], "index": index.tolist()}
