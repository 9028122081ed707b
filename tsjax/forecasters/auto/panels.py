"""`auto`'s members for short series, panels, and any data with inputs."""

from dataclasses import replace

from tsjax.data.profile import Profile
from tsjax.forecasters.auto import networks
from tsjax.forecasters.auto.member import (
    LONGEST_CYCLE,
    Member,
    input_kinds,
    is_intermittent,
    sharing,
)
from tsjax.forecasters.auto.thresholds import threshold
from tsjax.forecasters.setup import Setup
from tsjax.models.sizes import Settings
from tsjax.models.statistical.arima import ARIMA
from tsjax.models.statistical.ets import ETS, Theta
from tsjax.models.statistical.naive import RandomWalk, RecentValues
from tsjax.models.statistical.regression import Regression
from tsjax.models.statistical.tsb import TSB
from tsjax.models.wrappers.in_logarithms import InLogarithms
from tsjax.models.wrappers.with_inputs import Closures

_LONGEST_REGRESSION = 9000
_HUMBLE_SHARE, _LONGEST_ARIMA = 0.07, 1200


def offered(profile: Profile, setup: Setup, closed: tuple[tuple[int, int], ...]) -> list[Member]:
    """Cheapest first. `closed` has the rules by which inputs shut a series."""
    smoothing, regressions = _smoothing(profile, setup), _regressions(profile, setup)
    if not setup.features:
        members = sharing(smoothing + regressions)
    else:  # Smoothing reads no inputs, so it must earn its weight: by a trend, in a short series.
        members = sharing(regressions) + (smoothing if profile.typical < threshold("short") else [])
    others = _humble(profile, setup) + _arima(profile, setup)
    members += [replace(member, share=_HUMBLE_SHARE) for member in others]
    members += sharing(networks.offered(profile, setup))
    return [replace(m, model=Closures(m.model, closed)) if closed else m for m in members]


def _smoothing(profile: Profile, setup: Setup) -> list[Member]:
    """The local models that read no inputs."""
    horizon, most = setup.horizon, setup.lookback
    period = profile.period if profile.period <= min(most, LONGEST_CYCLE) else 1
    fields: Settings = {"season": period, "strength": profile.strength * (period == profile.season)}
    lookback = min(max(12 * period, 144), most)
    members = [Member("tsb", TSB(horizon), min(365, most))] * is_intermittent(profile)
    if profile.zeros < 2 * threshold("zeros") or profile.season > 1:
        members.append(Member("ets", ETS(horizon, **fields), lookback))
        members.append(Member("theta", Theta(horizon, **fields), lookback))
    # With more values, the networks learn whether growth compounds. Without a steady trend, this
    # member would take a level shift for growth, and stretch the season with it.
    positive = not (profile.zeros or setup.signed)
    if positive and profile.trending and profile.values < threshold("network"):
        members.append(Member("ets, growth", ETS(horizon, growth=True, **fields), lookback))
    return members


def _humble(profile: Profile, setup: Setup) -> list[Member]:
    """They cost next to nothing, and hold up when a change misleads the others."""
    horizon, most, season = setup.horizon, setup.lookback, profile.season
    if _has_flags(setup):  # Blind to them, they would dilute any that held-out rows hardly show.
        return []
    walk = InLogarithms(RandomWalk(horizon))
    members = [Member("random walk", walk, min(max(6 * horizon, 48), most))]
    members *= not is_intermittent(profile)
    if 1 < season <= min(most // 3, LONGEST_CYCLE):
        cycles = RecentValues(horizon, season)
        members.append(Member("recent cycles", cycles, min(7 * season, most)))
    if len(members) < 2 or profile.values >= threshold("network"):
        recent = min(max(2 * horizon, 12), LONGEST_CYCLE, most)
        members.append(Member("recent values", RecentValues(horizon), recent))
    return members


def _arima(profile: Profile, setup: Setup) -> list[Member]:
    sized = profile.values >= threshold("arima") and profile.series <= threshold("few series")
    if not sized or setup.features or is_intermittent(profile):
        return []
    period = profile.period if profile.period <= min(setup.lookback // 2, LONGEST_CYCLE) else 1
    model, lookback = ARIMA(setup.horizon, period), min(max(12 * period, 200), _LONGEST_ARIMA)
    # Never on logarithms: its growth would compound, and overshoot every peak.
    return [Member("arima", model, min(lookback, setup.lookback))]


def _regressions(profile: Profile, setup: Setup) -> list[Member]:
    """For inputs, and for cycles that are too long or too many for smoothing."""
    horizon, most, year = setup.horizon, setup.lookback, profile.calendar.get("year", 0)
    cycles = tuple(rows for rows in profile.short_cycles if 3 * rows <= most)
    cycles = cycles or (profile.period,) * (1 < profile.period <= 24)
    if _has_flags(setup) and profile.calendar:  # Any other cycle may be a regular promotion's.
        cycles = tuple(rows for rows in cycles if rows in profile.calendar.values())
    long = min(
        max(round(3.1 * year), 400, *(4 * rows for rows in cycles)), _LONGEST_REGRESSION, most
    )
    if setup.schema.inputs and most == profile.longest >= year:
        long = min(max(long, round(2.1 * year)), _LONGEST_REGRESSION)  # Room for a run to grow.
    shown = any(cycle.name == "year" for cycle in profile.cycles)
    yearly = 12 < year <= long and (shown or bool(setup.features))
    members, kinds = [], input_kinds(setup)
    # Many series together vouch for a few inputs, though each alone would shrink their effects.
    shrinks = profile.series < 50 or len(setup.schema.known) > 10
    if setup.features or len(cycles) > 1 or (yearly and year > 53):
        exact = {52: 52.18, 365: 365.25}.get(year, float(year)) if yearly else 0.0
        members.append(
            Member("regression", Regression(horizon, cycles, exact, kinds, shrinks), long)
        )
    # A short window follows changes sooner, but may never have seen a rare event.
    cycles = tuple(rows for rows in cycles if 15 * rows <= long)
    short = max(10 * max(cycles, default=1), 4 * horizon)
    if max(cycles, default=1) > 12 and 1.5 * short <= long and not _has_rare_events(setup):
        members.append(
            Member("regression, recent", Regression(horizon, cycles, 0.0, kinds, shrinks), short)
        )
    return members


def _has_flags(setup: Setup) -> bool:
    return any(each.kind in ("flag", "event") and each.role != "static" for each in setup.features)


def _has_rare_events(setup: Setup) -> bool:
    return any(each.role == "calendar" and each.kind != "wave" for each in setup.features)
