"""The file's own id columns, behind the text that names each series."""

import numpy as np
import pandas as pd

from tsjax.data.names import places_in
from tsjax.data.panel import Panel

_BACKTESTS = ("cutoff", "model", "y")  # By these columns a table is known as a backtest's.


def id_names(parts: list[np.ndarray]) -> np.ndarray:
    """Each row's parts joined by "/". Where two rows would read alike, quotes tell them apart.

    >>> id_names([np.array(["a/b", "a", "x/y"]), np.array(["c", "b/c", "z"])]).tolist()
    ['"a/b"/c', 'a/"b/c"', 'x/y/z']
    """
    names = pd.Series(list(map("/".join, zip(*parts, strict=True))) or [""], dtype=object)
    for row in np.flatnonzero(names.duplicated(keep=False)):
        names[row] = "/".join(f'"{part[row]}"' if "/" in part[row] else part[row] for part in parts)
    while (twins := names.duplicated()).any():
        names[twins] += "'"
    return names.to_numpy()


def with_ids(table: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """A table with the id columns after `unique_id`. One whose name is taken becomes `id-NAME`."""
    if panel.keys is None or panel.ids is None:
        return table
    codes, names = pd.factorize(table["unique_id"])
    # With one target column the table has bare ids, and with several it has channels' names.
    places = panel.keys.index.get_indexer(names)
    if (places < 0).any():
        places = panel.keys.index.get_indexer(panel.ids[places_in(panel.names, names)])
    keys, taken = panel.keys.iloc[places], {*table.columns, *_BACKTESTS}
    own = "unique_id" in keys and list(map(str, keys["unique_id"])) == list(names)
    keys = keys.rename(columns={n: f"id-{n}" for n in taken if n != "unique_id" or not own})
    parts = [table.iloc[:, : int(not own)], keys.iloc[codes].set_axis(table.index)]
    return pd.concat([*parts, table.iloc[:, 1:]], axis=1)
