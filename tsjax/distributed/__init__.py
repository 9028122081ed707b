"""Tables that are too large for one memory, on Dask.

`table.py` surveys the table, and reads a sample of its series to fit on. `forecast.py` divides the
series into blocks, and forecasts each block as one process would forecast the whole table.
"""

import importlib.util

from tsjax.errors import TsjaxError

if not all(map(importlib.util.find_spec, ("dask", "distributed"))):
    raise TsjaxError("This needs Dask. Install it: pip install 'dask[dataframe,distributed]'.")
