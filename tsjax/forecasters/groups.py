"""A panel as a pretrained model reads it: groups of series that inform one another."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsjax.data.panel import Panel
from tsjax.features.encoding import FILLED, HOLIDAYS, Feature, encode
from tsjax.forecasters.setup import Setup

_MOST_TOGETHER = 16  # Targets. A wider table is more likely to list items than to describe one.


def readable(features: tuple[Feature, ...]) -> tuple[Feature, ...]:
    """Those of known and past columns, and one flag for all holidays."""
    return tuple(
        f
        for f in features
        if f.role in ("known", "past") or (f.source == HOLIDAYS and f.kind == "flag")
    )


@dataclass(frozen=True, eq=False)
class Groups:
    """The targets of one id as a team, above that id's inputs.

    Attributes:
        team_of: Each series' place in `teams`, and `seat_of` its place within that team.
        inputs: For each input, its cells, whether its future is known, and whether it is text.
    """

    panel: Panel
    horizon: int
    context: int
    teams: list[np.ndarray]
    team_of: np.ndarray
    seat_of: np.ndarray
    inputs: list[tuple[np.ndarray, bool, bool]]

    @classmethod
    def of(cls, panel: Panel, setup: Setup, context: int) -> "Groups":
        ids = np.zeros(len(panel)) if panel.ids is None else pd.factorize(panel.ids)[0]
        keys = pd.DataFrame({"id": ids, "clock": panel.clock_of, "start": panel.starts})
        keys["target"] = setup.is_target(panel)
        sizes = keys.groupby(list(keys))["id"].transform("size")
        keys["alone"] = np.where(sizes > _MOST_TOGETHER, keys.index, -1)
        by_team = keys.groupby(list(keys), sort=False)
        team_of, seat_of = by_team.ngroup().to_numpy(), by_team.cumcount().to_numpy()
        teams = np.split(np.argsort(team_of, kind="stable"), np.cumsum(np.bincount(team_of))[:-1])

        features = [f for f in readable(setup.features) if f.source not in panel.unknown]
        inputs = [
            _input(panel, setup, [f for f in features if f.source == source])
            for source in dict.fromkeys(f.source for f in features)
        ]
        return cls(panel, setup.horizon, context, teams, team_of, seat_of, inputs)

    def window(self, team: int, rows: int) -> np.ndarray:
        """`[targets + inputs, history + horizon]` at an origin, with NaN for what is unknown."""
        panel, targets = self.panel, self.teams[team]
        first = max(rows - self.context, 0)
        steps = rows - first
        window = np.full((len(targets) + len(self.inputs), steps + self.horizon), np.nan)

        def cells(array: np.ndarray, series: int) -> np.ndarray:
            return array[panel.offsets[series] : panel.offsets[series + 1]]

        for row, series in zip(window, targets, strict=False):
            history = cells(panel.values, series)[:rows]
            row[: len(history[first:])] = history[first:]
            if np.isnan(row).all() and np.isfinite(history).any():  # It ended before the context.
                row[0] = history[np.isfinite(history)][-1]
        longest = targets[panel.lengths[targets].argmax()]
        for row, (array, known, text) in zip(window[len(targets) :], self.inputs, strict=True):
            own = cells(array, longest)[first : rows + known * self.horizon]
            row[: len(own)] = own
            if text and len(targets) == 1:
                row[: len(own)] = _target_means(own, window[0, : len(own)])
            # An input that has never moved has no scale, and its first change would be infinite.
            low = np.fmin.reduce(row[:steps], initial=np.nan)
            if not low < np.fmax.reduce(row[:steps], initial=np.nan):
                row[np.isfinite(row)] = low
        # Blank rows before a launch tell the model nothing, and would cost as much as others.
        return window[:, min(np.isfinite(window).any(0).argmax(), max(steps - 1, 0)) :]


def _input(panel: Panel, setup: Setup, features: list[Feature]) -> tuple[np.ndarray, bool, bool]:
    """One source's own values, as the model scales them and finds their delays itself."""
    source, known = features[0].source, features[0].role != "past"
    marked = [f.label == FILLED for f in features]  # A blank then means "none".
    if features[0].role == "calendar" or all(marked):
        return encode(panel, setup.schema, (features[0],))[0], known, False
    assert panel.inputs is not None
    cells, text = panel.inputs[setup.schema.inputs.index(source)], source in panel.categories
    return np.nan_to_num(cells, nan=-1 if text else 0) if any(marked) else cells, known, text


def _target_means(codes: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Each category as the target's mean on its steps, with one more step at the overall mean."""
    labels = pd.factorize(codes, use_na_sentinel=False)[0]
    seen = np.isfinite(target)
    sums = np.bincount(labels, np.where(seen, target, 0))
    return ((sums + sums.sum() / max(seen.sum(), 1)) / (np.bincount(labels, seen) + 1))[labels]
