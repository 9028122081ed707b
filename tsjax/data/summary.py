"""What there is to say about a series, as plain values."""

from typing import Any

import numpy as np
import pandas as pd

from tsjax.data.cycles import find_cycles, shared_features, suggest_calendar
from tsjax.data.series import Series


def summarise(series: Series) -> dict[str, Any]:
    """The span, step, columns, repairs and cycles, ready for JSON."""
    present = np.isfinite(series.values)
    # The rows before an unaligned series starts are padding, not missing values.
    starts = np.zeros(len(series.columns), int) if series.aligned else present.argmax(axis=0)
    firsts = [series.stamps(channel)[start] for channel, start in enumerate(starts)]
    lasts = [series.stamps(channel)[-1] for channel in range(len(starts))]
    columns = {}
    for channel, name in enumerate(series.columns):
        values = series.values[present[:, channel], channel]
        columns[name] = {
            "missing": len(series) - int(starts[channel]) - len(values),
            "last": float(values[-1]),
            "min": float(values.min()),
            "max": float(values.max()),
            "start": _plain(firsts[channel]),
            "end": _plain(lasts[channel]),
        }
    return {
        "name": series.name,
        "start": _plain(min(firsts)),
        "end": _plain(max(lasts)),
        "step": series.step,
        "rows": len(series),
        "aligned": series.aligned,
        "columns": columns,
        "notes": list(series.notes),
        "cycles": [cycle._asdict() for cycle in find_cycles(series)],
        "calendar": list(shared_features(series, suggest_calendar(series))),
    }


def _plain(stamp: Any) -> str | int:
    return stamp.isoformat() if isinstance(stamp, pd.Timestamp) else int(stamp)
