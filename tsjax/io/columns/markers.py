"""Numbers that stand for "missing": -9999, 999.9, infinities and their like."""

import contextlib
import re

import numpy as np

from tsjax.data.text import counted, listing
from tsjax.io.options import Options, option

_NINES = re.compile(r"-?9{2,}(\.9+)?|-9\.9{2,}")
_CUSTOMARY = {-200, -777, -888, -6999, -7777, -7999, -8888, -9998, -32767, -32768, 32767, 65535}
_FILL_VALUE = 1e20


def blank_markers(values: dict[str, np.ndarray], options: Options, notes: list[str]) -> None:
    """Turn infinities and markers into NaN, in place.

    Markers are searched for only if the options give none, and never among the inputs.
    """

    def blank(marker: str, cells: dict[str, np.ndarray], remedy: str = "") -> None:
        if names := [name for name, where in cells.items() if where.any()]:
            for name in names:
                values[name][cells[name]] = np.nan
            count = counted(sum(int(cells[name].sum()) for name in names), "cell")
            notes.append(f"{marker} is taken as missing: {count} in {listing(names)}.{remedy}")

    blank("Infinity", {name: np.isinf(column) for name, column in values.items()})
    for word in options.missing or ():
        with contextlib.suppress(ValueError):  # A word never became a number.
            blank(word, {name: c == float(word.replace(",", ".")) for name, c in values.items()})
    targets = {name: c for name, c in values.items() if name not in (options.inputs or ())}
    remedy = f" If it is a real value, list the true markers, or none, with {option('missing')}."
    # One marker can hide another: -9999 lies beyond -999.
    while options.missing is None and (proven := _proven(targets)):
        for marker, names in sorted(proven.items()):
            blank(f"{marker:.10g}", {name: values[name] == marker for name in names}, remedy)


def _proven(values: dict[str, np.ndarray]) -> dict[float, dict[str, bool]]:
    """The markers that some column proves, each with all the columns where it stands apart."""
    suspects: dict[float, dict[str, bool]] = {}
    for name, column in values.items():
        for extreme in {float(np.fmin.reduce(column)), float(np.fmax.reduce(column))}:
            nines = bool(_NINES.fullmatch(f"{extreme:.7g}" if extreme % 1 else f"{extreme:.0f}"))
            if nines or extreme in _CUSTOMARY or abs(extreme) >= _FILL_VALUE:
                verdict = _judge(column[~np.isnan(column)], extreme, nines)
                if verdict is not None:
                    suspects.setdefault(extreme, {})[name] = verdict
    return {marker: columns for marker, columns in suspects.items() if any(columns.values())}


def _judge(column: np.ndarray, marker: float, nines: bool) -> bool | None:
    """True if this column proves the marker, False if it allows it, None if the value is real."""
    others = np.unique(column[column != marker])
    notorious = nines and marker <= -999
    if not len(others):
        return notorious if marker < 0 else None
    low, high = float(others[0]), float(others[-1])
    if abs(marker) >= _FILL_VALUE:
        return True if abs(marker) > 1e6 * float(np.median(np.abs(others))) else None
    # A marker lies beyond the real values, away from zero: 99 among thousands is just low.
    gap = low - marker if marker < 0 else marker - high
    spread = high - low
    if gap <= 0:
        return None
    if notorious:
        is_other_marker = low <= -99 and _NINES.fullmatch(f"{low:.7g}")
        return True if low >= 0 or gap > spread or is_other_marker else None
    if gap <= spread / 2 and not (marker < 0 <= low):
        return None
    repeated = bool(np.count_nonzero(column == marker) > 1)
    if marker < 0:
        far = gap > 2 * spread or (nines and low >= 0)
        return len(others) >= 8 and far and (repeated or nines)
    reach = max(spread, abs(high))
    if marker >= 9999 and nines and gap > 10 * reach:
        return True
    return len(others) >= 20 and repeated and gap > (1.5 if marker > 100 else 2) * reach
