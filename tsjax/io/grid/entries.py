"""A table's rows once they are understood, and before they are on a grid."""

from typing import NamedTuple

import numpy as np

from tsjax.io.columns.channels import Channels
from tsjax.io.time.stamps import Stamps


class Entries(NamedTuple):
    channels: Channels
    stamps: Stamps
    series: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Entries":
        values = {name: column[rows] for name, column in self.channels.values.items()}
        channels = self.channels._replace(values=values)
        return Entries(channels, self.stamps.take(rows), self.series[rows])
