"""A table's rows once they are understood, and before they are on a grid."""

from typing import NamedTuple

import numpy as np

from tsjax.io.options import Options
from tsjax.io.time.stamps import Stamps


class Entries(NamedTuple):
    """Each row's time, series and values, with the options of `read` and its notes to add to."""

    stamps: Stamps
    series: np.ndarray
    values: dict[str, np.ndarray]  # by column, with NaN for what is missing
    categories: dict[str, tuple[str, ...]]  # the labels of the columns that hold text
    options: Options
    notes: list[str]

    @property
    def targets(self) -> list[str]:
        return [name for name in self.values if name not in (self.options.inputs or ())]

    def take(self, rows: np.ndarray | slice) -> "Entries":
        values = {name: column[rows] for name, column in self.values.items()}
        return self._replace(stamps=self.stamps.take(rows), series=self.series[rows], values=values)
