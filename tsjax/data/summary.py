"""What there is to say about a series, as plain values."""

from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.seasonality import find_cycles, shared_features, suggest_calendar
from tsjax.data.series import Series, panel_of


def summarise(series: Series) -> dict[str, Any]:
    """The span, step, columns, repairs and cycles, ready for JSON."""
    panel = panel_of(series)
    firsts, lasts = panel.stamp(np.zeros(len(panel), int)), panel.stamp(panel.lengths - 1)
    starts, (low, high) = panel.offsets[:-1], panel.extremes(panel.values)
    facts = {
        "missing": panel.total(~np.isfinite(panel.values)).astype(int).tolist(),
        "last": panel.values[starts + panel.observed_span()[1] - 1].tolist(),
        "min": low.tolist(),
        "max": high.tolist(),
        "start": list(map(_plain, firsts)),
        "end": list(map(_plain, lasts)),
    }
    columns = [dict(zip(facts, row, strict=True)) for row in zip(*facts.values(), strict=True)]
    cycles = find_cycles(panel)
    return {
        "name": series.name,
        "start": _plain(firsts.min()),
        "end": _plain(lasts.max()),
        "step": series.step,
        "rows": len(series),
        "aligned": series.aligned,
        "columns": dict(zip(panel.names, columns, strict=True)),
        "notes": list(series.notes),
        "cycles": [cycle._asdict() for cycle in cycles],
        "calendar": list(shared_features(panel, suggest_calendar(cycles))),
    }


def _plain(stamp: Any) -> str | int:
    return stamp.isoformat() if isinstance(stamp, pd.Timestamp) else int(stamp)
