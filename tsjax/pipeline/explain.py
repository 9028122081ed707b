"""A forecast as a sum of parts. Each comes from forecasts of edited data, so any model has them."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from tsjax.data.calendar import calendar_lengths
from tsjax.data.gaps import forward_fill
from tsjax.data.hierarchy import is_total, summing
from tsjax.data.panel import Panel
from tsjax.data.profile import Profile
from tsjax.features.encoding import DATES, HOLIDAYS, encode, is_marked
from tsjax.forecasters.setup import Setup
from tsjax.probabilistic.forecast import Forecast
from tsjax.probabilistic.result import WEEKDAY

Mean = Callable[[Panel], np.ndarray]

_OWN_PARTS = ("level", "season", "holidays", "adjustment")
_MOST_HORIZONS = 60  # How far the forecast may be run on, to see a whole cycle.
_ROUNDING = 1e-5


def with_parts(
    table: pd.DataFrame,
    forecast: Forecast,
    setup: Setup,
    mean_of: Mean,
    column_of: Callable[[np.ndarray], pd.Series],
) -> pd.DataFrame:
    """The table with a column for each part. Whatever the others leave is the level's.

    Args:
        mean_of: The point forecast for a panel like the forecast's.
        column_of: The table's `forecast`, whose rows may be sums, for another mean.
    """
    panel, totals = forecast.panel.replace(totals=()), is_total(forecast.panel)
    # Each series is explained before it is reconciled, and a total by its members.
    mean = mean_of(panel) if totals.any() else forecast.mean
    parts, columns = _parts(panel, mean, setup, mean_of), {}
    own = table.get("baseline", table["forecast"])
    noise = _ROUNDING * np.abs(mean).max(1, keepdims=True)
    for name, part in parts.items():
        part = np.where((np.abs(part) > noise) & forecast.mean.any(1, keepdims=True), part, 0)
        if totals.any():
            part = summing(forecast.panel, setup.is_target(panel) & ~totals) @ part
        columns[name] = own - column_of(forecast.mean - part)
    if "baseline" in table:
        columns["part-adjustment"] = table["forecast"] - own
    level = table["forecast"] - sum(part for name, part in columns.items() if name != WEEKDAY)
    return table.assign(**{"part-level": level}, **columns)


def _parts(panel: Panel, mean: np.ndarray, setup: Setup, mean_of: Mean) -> dict[str, np.ndarray]:
    """Each column but the level's, as `[series, horizon]`."""
    usual = _usual_values(panel, setup.schema.inputs)
    ordinary = _at_usual(panel, usual, range(len(usual)))
    inputs, base = _input_parts(panel, mean, usual, ordinary, mean_of)
    holidays = _holiday_part(ordinary, setup, base, mean_of)
    plain = base - holidays
    cycle = _longest_cycle(panel, setup, (_MOST_HORIZONS - 1) * plain.shape[1])
    path, steps = _run_on(ordinary.replace(unknown=(HOLIDAYS, DATES)), plain, cycle, usual, mean_of)
    parts = {"part-season": plain - _mean_around(path, steps, cycle), "part-holidays": holidays}
    for name, part in zip(setup.schema.inputs, inputs, strict=True):
        parts[f"part-input-{name}" if name in _OWN_PARTS else f"part-{name}"] = part
    lengths = calendar_lengths(panel)
    if week := lengths.get("week"):
        days, weeks = (
            _mean_around(path, steps, min(rows, cycle)) for rows in (lengths.get("day", 1), week)
        )
        parts[WEEKDAY] = (days - weeks) * (cycle >= week)
    return parts


def _usual_values(panel: Panel, names: tuple[str, ...]) -> np.ndarray:
    """`[inputs, series]`: the median of each series' history, or its commonest label."""
    past = panel.ages < panel.history[panel.owners]
    past &= panel.ages >= panel.observed_span()[0][panel.owners]
    usual, owners = np.full((len(names), len(panel)), np.nan, np.float32), panel.owners[past]
    for row, name, values in zip(usual, names, () if not names else panel.inputs, strict=True):  # type: ignore[arg-type]
        if is_marked(panel, values):  # A blank is the usual value.
            continue
        groups = pd.Series(values[past]).groupby(owners)
        if name in panel.categories:
            counts = groups.value_counts().reset_index(level=1).iloc[:, 0]
            by_series = counts[~counts.index.duplicated()]
        else:
            by_series = groups.quantile(0.5, interpolation="lower")
        row[by_series.index] = by_series
    return usual


def _at_usual(panel: Panel, usual: np.ndarray, chosen: range | list[int]) -> Panel:
    """With these inputs at their usual values: on the steps ahead, or before them if past."""
    if panel.inputs is None:
        return panel
    inputs, ahead = panel.inputs.copy(), panel.ages >= panel.history[panel.owners]
    for place in chosen:
        cells = ~ahead if place >= len(usual) - panel.past else ahead
        inputs[place, cells] = usual[place, panel.owners[cells]]
    return panel.replace(inputs=inputs)


def _input_parts(
    panel: Panel, mean: np.ndarray, usual: np.ndarray, ordinary: Panel, mean_of: Mean
) -> tuple[np.ndarray, np.ndarray]:
    """The parts `[inputs, series, horizon]`, and the forecast with every input as usual.

    The inputs are taken away one by one, in their order and in its reverse. The mean of the two
    splits a joint effect of any two inputs evenly, as Shapley values do.
    """
    parts = np.zeros((len(usual), *mean.shape))
    pairs = zip(panel.inputs, ordinary.inputs, strict=True) if len(usual) else ()  # type: ignore[arg-type]
    moved = [i for i, (a, b) in enumerate(pairs) if not np.array_equal(a, b, equal_nan=True)]
    base = mean_of(ordinary) if moved else mean
    for order in (moved, moved[::-1]) if moved else ():
        between = [mean_of(_at_usual(panel, usual, order[:n])) for n in range(1, len(order))]
        parts[order] -= np.diff([mean, *between, base], axis=0) / 2
    return parts, base


def _holiday_part(panel: Panel, setup: Setup, base: np.ndarray, mean_of: Mean) -> np.ndarray:
    """What the model adds on and around holidays, and on the dates that it found to stand out."""
    features = tuple(f for f in setup.features if f.source in (HOLIDAYS, DATES))
    steps = panel.cut(panel.history, panel.lengths)
    special = (encode(steps, setup.schema, features) > 0).any(0).reshape(base.shape)
    if not special.any():
        return np.zeros(base.shape)
    return np.where(special, base - mean_of(panel.replace(unknown=(HOLIDAYS, DATES))), 0)


def _run_on(
    panel: Panel, plain: np.ndarray, cycle: int, usual: np.ndarray, mean_of: Mean
) -> tuple[np.ndarray, np.ndarray]:
    """The forecast, lengthened until it covers a cycle, and the places of its own steps in that."""
    horizon = plain.shape[1]
    path, needed, before = plain, cycle + min(horizon, cycle), 0
    if needed > _MOST_HORIZONS * horizon:  # Too far, so the history shows the cycle instead.
        before = needed - horizon
        path = forward_fill(np.hstack([panel.dense(before), plain]), leading="first")
    while cycle > 1 and path.shape[1] < needed:
        panel = _after(panel, path[:, -horizon:], usual)
        path = np.hstack([path, mean_of(panel)])
    return path, before + np.arange(horizon)


def _mean_around(path: np.ndarray, steps: np.ndarray, cycle: int) -> np.ndarray:
    """The path's mean over a cycle that is centred on each of these steps."""
    if cycle == 1:
        return path[:, steps]
    sums = np.cumsum(np.pad(path - path[:, :1], [(0, 0), (1, 0)]), 1)
    means = path[:, :1] + (sums[:, cycle:] - sums[:, :-cycle]) / cycle
    # Each step's place among the means. Beyond them, the level goes on in a straight line.
    places, last = steps - (cycle - 1) / 2, means.shape[1] - 1
    inside, span = places.clip(0, last), min(cycle, last)
    slopes = np.where(
        places < 0, means[:, [span]] - means[:, [0]], means[:, [last]] - means[:, [last - span]]
    )
    around = means[:, np.floor(inside).astype(int)] + means[:, np.ceil(inside).astype(int)]
    return around / 2 + slopes * (places - inside) / span


def _longest_cycle(panel: Panel, setup: Setup, reach: int) -> int:
    """The longest within reach, as a whole number of the shortest."""
    profile = Profile.of(panel.head(panel.history))
    cycles = {
        setup.season,
        profile.period,
        *profile.short_cycles,
        *(c.rows for c in profile.cycles),
    }
    shortest = min(cycles - {1}, default=1)
    longest = max((rows for rows in cycles if shortest < rows <= reach), default=shortest)
    return round(longest / shortest) * shortest


def _after(panel: Panel, values: np.ndarray, usual: np.ndarray) -> Panel:
    """A horizon later, if these values came and every input stayed at its usual value."""
    horizon, rows = values.shape[1], panel.history
    longer = panel.head(panel.lengths + horizon)
    longer.values[(longer.offsets[:-1] + rows)[:, None] + np.arange(horizon)] = values
    if longer.inputs is not None:
        later = longer.ages >= rows[longer.owners]
        longer.inputs[:, later] = usual[:, longer.owners[later]]
    return longer.until(rows + horizon, horizon)
