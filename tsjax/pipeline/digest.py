"""Knowing again the data that a model was fitted on."""

import hashlib

import numpy as np

from tsjax.data.clocks import ticks_of
from tsjax.data.panel import Panel
from tsjax.forecasters.sizes import observed_rows

PREFIX = "panel-"


def data_digest(panel: Panel) -> str:
    """Changes with any value, name or span, and not with the file's dialect or its future rows.

    The inputs' digest comes last, so that the rest still tells which targets a model has seen.
    """
    panel = panel.head(observed_rows(panel, each=True))
    spans = (panel.offsets, ticks_of(panel.stamp(panel.lengths - 1)))
    digest = PREFIX + sha256(repr(panel.names), panel.values, *spans)
    return digest if panel.inputs is None else f"{digest}-{sha256('', panel.inputs)}"


def sha256(text: str, *arrays: np.ndarray) -> str:
    digest = hashlib.sha256(text.encode())
    for array in arrays:  # A NaN has many spellings in bits.
        digest.update(np.ascontiguousarray(np.where(np.isnan(array), np.nan, array), float).data)
    return digest.hexdigest()
