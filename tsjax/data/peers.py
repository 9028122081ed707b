"""The series that stand for a large panel wherever one series is judged by the others.

They are chosen by a hash of their ids. So any part of a table that holds them forecasts its
series as the whole table would, which is what lets a cluster divide the work.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsjax.data.panel import Panel
from tsjax.data.text import plain_spelling

MOST_PEERS = 1000


def id_hashes(ids: Any) -> np.ndarray:
    """uint64, the same on every machine, and for ids that differ only in quotes or spelling."""
    names = np.array(ids, object)
    odd = np.asarray(pc.match_substring_regex(pa.array(names, pa.string()), "[^!#-&(-~]"), bool)
    names[odd] = ["".join(plain_spelling(name).split()).translate(_QUOTES) for name in names[odd]]
    return pd.util.hash_array(names, categorize=False)


_QUOTES = str.maketrans("", "", "\"'")


def is_peer(panel: Panel) -> np.ndarray:
    """The series of the `MOST_PEERS` ids with the smallest hashes, or all if there are no more."""
    if len(panel) <= MOST_PEERS or panel.ids is None:
        return np.ones(len(panel), bool)
    hashes = id_hashes(panel.ids)
    return hashes <= np.unique(hashes)[:MOST_PEERS][-1]
