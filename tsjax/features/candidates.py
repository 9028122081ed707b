"""Features that nobody named. Each kind is proposed, and held-out errors accept or reject it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tsjax.data.steps import WEEK, mean_length
from tsjax.data.text import quoted
from tsjax.features import events
from tsjax.features.encoding import DATES, HOLIDAYS, WORKING_DAYS, Feature
from tsjax.features.holidays import ANY, first_days, holidays_around
from tsjax.features.screening import rows_in_a_week
from tsjax.features.trials import Dates, Days, Inputs, Sample

_LONGEST = {"known": 14, "past": 200}  # Delays, in steps.
_CAMPAIGN_STEPS = (1, 2, 3, 4, 5, 7, 10, 14, 24, 48)
_MOST_KINDS_OF_CAMPAIGN = 5
_DAY = np.timedelta64(1, "D")


def _holidays(sample: Sample) -> Dates:
    place = sample.schema.holidays
    holidays = holidays_around(place, sample.panel.stamps) if place else {}
    own = {f.label: f for f in reversed(sample.features) if f.source == HOLIDAYS and f.label != ANY}
    return {
        feature: (first_days(holidays[str(name)]) + feature.shift * _DAY, 2)
        for name, feature in reversed(own.items())
    }


def _monthly_dates(sample: Sample) -> Dates:
    if rows_in_a_week(sample.panel) == 1:
        return {}
    dates = events.monthly_dates(*events.years_around(sample.panel.stamps))
    return {Feature(DATES, "calendar", "event", name): (days, 4) for name, days in dates.items()}


def _yearly_dates(sample: Sample) -> Dates:
    """Weeks are few, and an epidemic may peak in the same one twice."""
    weekly, dates = rows_in_a_week(sample.panel) == 1, {}
    for name, days in events.yearly_dates(*events.years_around(sample.panel.stamps)).items():
        if weekly or not name.startswith("week"):
            date = Feature(DATES, "calendar", "event", name)
            dates[date] = (days, 3 if weekly or events.is_obscure(name) else 2)
    return dates


def _working_days(sample: Sample) -> Iterator[Feature]:
    panel, place = sample.panel, sample.schema.holidays
    if panel.step is None or not WEEK < mean_length(panel.step) < 15 * WEEK:
        return
    for week in events.WORKING_WEEKS:
        counts = events.working_days(panel.stamps, panel.step, week, place)
        mean, scale = float(counts.mean()), float(counts.std())
        if scale:
            yield Feature(WORKING_DAYS, "calendar", "number", week, mean=mean, scale=scale)


def _campaigns(sample: Sample) -> Iterator[Feature]:
    """Some steps at either edge of a flag's runs, all alike or fading with distance from it."""
    flags = [f for f in sample.features if f.role == "known" and f.kind != "number" and not f.shift]
    for flag in flags:
        if sum(other.source == flag.source for other in flags) <= _MOST_KINDS_OF_CAMPAIGN:
            yield from (
                flag._replace(kind="event", side=side, steps=steps, fades=fades)
                for side in events.SIDES
                for steps in _CAMPAIGN_STEPS
                for fades in (False, True)[:steps]
            )


def _delays(sample: Sample) -> Iterator[Feature]:
    longest = int(np.median(sample.panel.history)) // 10
    for feature in sample.features:
        if feature.role in _LONGEST and not feature.side:
            delays = range(1, min(_LONGEST[feature.role], longest) + 1)
            yield from (feature._replace(shift=delay) for delay in delays)


# In the order of their trials: a peak on every 15th must not pass for twelve yearly dates.
AROUND_HOLIDAYS = Days(_holidays, reach=21, weeks=(4, 5, 6), most=45)
CANDIDATES = (
    Inputs(_working_days, least_share=0.25),
    Inputs(_campaigns, least_share=0.03),
    Inputs(_delays, least_share=0.05),
    Days(_monthly_dates, reach=0, weeks=(1, 2, 3), most=12),
    Days(_yearly_dates, reach=6, weeks=(1, 2, 3), most=24),
)


def with_accepted(sample: Sample, kinds: Sequence[Days | Inputs]) -> tuple[Feature, ...]:
    """The sample's features, and then the candidates of these kinds that are accepted."""
    for kind in kinds:
        features = dict.fromkeys([*sample.features, *kind.accepted(sample)])
        sample = replace(sample, features=tuple(features))
    return sample.features


def candidate_notes(features: Sequence[Feature]) -> Iterator[str]:
    """What was accepted, a sentence for each source and kind."""
    for source in dict.fromkeys(feature.source for feature in features):
        own = [feature for feature in features if feature.source == source]
        if source == DATES:
            dates = ", ".join(dict.fromkeys(_date(feature.label, own) for feature in own))
            yield f"These dates stood out again and again, and are forecast apart: {dates}."
        elif source == WORKING_DAYS:
            weeks = "; ".join(str(feature.label) for feature in own)
            yield f"The forecast follows the number of days in each period: {weeks}."
        elif own[0].role != "calendar":
            lags = ", ".join(dict.fromkeys(str(feature.shift) for feature in own if feature.shift))
            if lags:
                yield f"{quoted(source)} acts with a delay, in steps: {lags}."
            if sides := " and ".join(dict.fromkeys(events.SIDES[f.side] for f in own if f.side)):
                yield f"A spell of {quoted(source)} has an effect of its own {sides}."


def _date(label: str | None, features: Sequence[Feature]) -> str:
    shifts = [feature.shift for feature in features if feature.label == label]
    ends = sorted({min(shifts), max(shifts)})
    if str(label)[0].isdigit():
        return " to ".join(str(np.datetime64(f"2000-{label}") + end * _DAY)[5:] for end in ends)
    return f"{label} (days {' to '.join(f'{end:+d}' for end in ends)})" if any(ends) else str(label)
