"""Sizing `auto`'s statistical members, which fit themselves to each series."""

from collections.abc import Iterator

from tsjax.forecasters.auto.facts import LONGEST_CYCLE, Facts
from tsjax.forecasters.auto.member import Member
from tsjax.models.sizes import Settings
from tsjax.models.statistical.arima import ARIMA
from tsjax.models.statistical.ets import ETS, Theta
from tsjax.models.statistical.naive import RandomWalk, RecentValues
from tsjax.models.statistical.regression import Regression
from tsjax.models.statistical.tsb import TSB
from tsjax.models.wrappers.in_logarithms import InLogarithms

_LONGEST_REGRESSION, _LONGEST_ARIMA = 9000, 1200
_EXACT_YEARS = {52: 52.18, 365: 365.25}


def tsb(facts: Facts) -> Iterator[Member]:
    """Smooths the chance of a sale and its size apart."""
    yield Member("tsb", TSB(facts.setup.horizon), min(365, facts.setup.lookback))


def ets(facts: Facts) -> Iterator[Member]:
    """Exponential smoothing with a damped trend and a season."""
    yield _smoothing("ets", ETS, facts)


def theta(facts: Facts) -> Iterator[Member]:
    """The Theta method."""
    yield _smoothing("theta", Theta, facts)


def ets_growth(facts: Facts) -> Iterator[Member]:
    """Smoothing whose growth compounds. Without a trend, it would take a level shift for that."""
    yield _smoothing("ets, growth", ETS, facts, growth=True)


def regression(facts: Facts) -> Iterator[Member]:
    """Each series on its inputs, or on cycles that are too long or too many for smoothing."""
    (cycles, lookback), year = _regression_window(facts), facts.profile.calendar.get("year", 0)
    inputs, shown = facts.meets("inputs"), any(c.name == "year" for c in facts.profile.cycles)
    yearly = 12 < year <= lookback and (shown or inputs)
    if inputs or len(cycles) > 1 or (yearly and year > 53):
        exact = _EXACT_YEARS.get(year, float(year)) if yearly else 0.0
        yield _regression("regression", facts, cycles, exact, lookback)


def recent_regression(facts: Facts) -> Iterator[Member]:
    """The same on a few long cycles. It follows a change sooner, but may have seen no holiday."""
    cycles, long = _regression_window(facts)
    cycles = tuple(rows for rows in cycles if 15 * rows <= long)
    lookback = max(10 * max(cycles, default=1), 4 * facts.setup.horizon)
    if max(cycles, default=1) > 12 and 1.5 * lookback <= long:
        yield _regression("regression, recent", facts, cycles, 0.0, lookback)


def random_walk(facts: Facts) -> Iterator[Member]:
    """A random walk in logarithms."""
    horizon, most = facts.setup.horizon, facts.setup.lookback
    yield Member("random walk", InLogarithms(RandomWalk(horizon)), min(max(6 * horizon, 48), most))


def recent_cycles(facts: Facts) -> Iterator[Member]:
    """The deciles of the same step in the last seven seasons."""
    setup, season = facts.setup, facts.profile.season
    model = RecentValues(setup.horizon, season)
    yield Member("recent cycles", model, min(7 * season, setup.lookback))


def recent_values(facts: Facts) -> Iterator[Member]:
    """The deciles of the last two horizons."""
    horizon, most = facts.setup.horizon, min(LONGEST_CYCLE, facts.setup.lookback)
    yield Member("recent values", RecentValues(horizon), min(max(2 * horizon, 12), most))


def arima(facts: Facts) -> Iterator[Member]:
    """Seasonal ARIMA. On logarithms its growth would compound, and overshoot every peak."""
    setup, period = facts.setup, _period(facts, facts.setup.lookback // 2)
    lookback = min(max(12 * period, 200), _LONGEST_ARIMA, setup.lookback)
    yield Member("arima", ARIMA(setup.horizon, period), lookback)


def _period(facts: Facts, most: int) -> int:
    return facts.profile.period if facts.profile.period <= min(most, LONGEST_CYCLE) else 1


def _smoothing(name: str, kind: type, facts: Facts, **fields: bool) -> Member:
    profile, setup, period = facts.profile, facts.setup, _period(facts, facts.setup.lookback)
    strength = profile.strength * (period == profile.season)
    model = kind(setup.horizon, season=period, strength=strength, **fields)
    return Member(name, model, min(max(12 * period, 144), setup.lookback))


def _regression_window(facts: Facts) -> tuple[tuple[int, ...], int]:
    """The cycles to regress on, and a lookback that holds several of them and of years."""
    profile, most = facts.profile, facts.setup.lookback
    cycles = tuple(rows for rows in profile.short_cycles if 3 * rows <= most)
    cycles = cycles or (profile.period,) * (1 < profile.period <= 24)
    if facts.meets("flags") and profile.calendar:  # Any other cycle may be a regular promotion's.
        cycles = tuple(rows for rows in cycles if rows in profile.calendar.values())
    year = profile.calendar.get("year", 0)
    lookback = min(max(round(3.1 * year), 400, *(4 * rows for rows in cycles)), most)
    if facts.setup.schema.inputs and most == profile.longest >= year:
        lookback = max(lookback, round(2.1 * year))  # Room for a run to grow.
    return cycles, min(lookback, _LONGEST_REGRESSION)


def _regression(
    name: str, facts: Facts, cycles: tuple[int, ...], year: float, lookback: int
) -> Member:
    # Many series together vouch for a few inputs, though each alone would shrink their effects.
    shrinks = facts.profile.series < 50 or len(facts.setup.schema.known) > 10
    # A calendar feature takes the weight from smoothing, so the regression must carry the trend.
    trend = facts.meets("short and trending") and not facts.setup.schema.inputs
    fields: Settings = {"shrinks": shrinks, "cautious": True, "trend": trend}
    model = Regression(facts.setup.horizon, cycles, year, facts.input_kinds, **fields)
    return Member(name, model, lookback, reads=("known",))
