"""An ensemble without its slowest members, for more forecasts than they could make in time."""

import numpy as np

from tsjax.forecasters.base import BasePredictor
from tsjax.forecasters.calibrated import Calibrated
from tsjax.forecasters.ensemble import Ensemble
from tsjax.probabilistic.held_out import HeldOut

_AFFORDABLE_ROWS = 4_000_000  # That local models fit themselves to, which takes a few seconds.
_TOLERANCE, _NEAR_STEPS, _COSTLY = 1.1, 3, 10


def lightened(whole: Calibrated, forecasts: int) -> tuple[Calibrated, list[str]]:
    """A predictor for so many forecasts of the next step, and the members that it goes without.

    A member goes only if the held-out error of the nearest steps stays within a tenth of the
    whole ensemble's. The bands are then calibrated on the members that are left.
    """
    ensemble = whole.predictor
    if not isinstance(ensemble, Ensemble) or not ensemble.records:
        return whole, []
    costs = {name: forecasts * _rows_fitted(member) for name, member in ensemble.members.items()}
    if sum(costs.values()) <= _AFFORDABLE_ROWS:
        return whole, []
    names, best = list(costs), whole
    allowed = _TOLERANCE * _near_error(_of_members(ensemble, names)[1], ensemble)
    for name in sorted(costs, key=lambda name: -costs[name]):
        fewer = [other for other in names if other != name]
        if fewer and costs[name] and sum(costs[kept] for kept in names) > _AFFORDABLE_ROWS:
            lighter, record = _of_members(ensemble, fewer)
            if record.levels is not None and _near_error(record, ensemble) <= allowed:
                names, best = fewer, Calibrated.of(lighter, record)
    return best, [name for name in costs if name not in names]


def _rows_fitted(member: BasePredictor) -> int:
    """For one forecast. A local model fits itself to every window, and a network has no need to."""
    rows = getattr(member, "lookback", member.setup.lookback)
    return rows * (_COSTLY if member.costly else not member.variables)


def _of_members(ensemble: Ensemble, names: list[str]) -> tuple[Ensemble, HeldOut]:
    fewer = ensemble.only(names)
    return fewer, fewer.blend(fewer.records, fewer.weights)


def _near_error(record: HeldOut, ensemble: Ensemble) -> float:
    own = record.among(ensemble.setup.columns)
    errors = np.abs(own.mean - own.actual)[:, :_NEAR_STEPS]
    return float(np.nansum(errors / ensemble.setup.scaler.arrays[1][own.series, None]))
