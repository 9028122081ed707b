"""Splitting rows in time, and the windows that each part holds."""

from typing import NamedTuple

from tsjax.data.series import Series


class Split(NamedTuple):
    """The rows at which the three parts end."""

    train: int
    validation: int
    test: int

    def origins(self, part: str, lookback: int, horizon: int) -> range:
        """Each window's first target row. Targets lie in the part; the lookback may lie before."""
        index = self._fields.index(part)
        start = self[index - 1] if index else 0
        return range(max(start, lookback), self[index] - horizon + 1)


def split_rows(series: Series, horizon: int, with_test: bool = True) -> Split:
    """A benchmark's own split; else 70/10/20, or 80/20 without a test part.

    A held-out part that is too short for the horizon grows at the training part's cost.
    """
    if series.split and with_test:
        return Split(*series.split)
    rows = len(series)
    if not with_test:
        held_out = max(rows // 5, horizon + min(horizon, rows // 10))
        return Split(rows - held_out, rows, rows)
    test, train = int(0.2 * rows), int(0.7 * rows)
    least = horizon + min(horizon, rows // 20)
    validation, test = max(rows - test - train, least), max(test, least)
    return Split(rows - test - validation, rows - test, rows)
