"""Replace a baseline that was learned on a fouled pipe, after a clean-up too slow to be a fall."""

from statistics import median

from msgspec import structs

from pipedrift.engine.history.keeper import Keeper
from pipedrift.engine.history.records import Baseline
from pipedrift.engine.results import Estimate
from pipedrift.notation.times import DAY_MS

_DAYS = 14  # no swing lasts as long
# Shares of λ. No flow meter drifts by half the first between calibrations, and a restless line's
# level moves by half the second with the seasons.
_QUIET_FALL, _RESTLESS_FALL = 0.05, 0.1
# A clean-up that is under way is followed to its end, in steps that no noise reaches.
_FURTHER_FALL = 0.015
_WORKS_MS = 30 * DAY_MS  # for which a cleaning may go on after its cycle has begun


def is_under_way(keeper: Keeper, time: int, restless: bool) -> bool:
    """Whether a further fall belongs to a clean-up that has been told already."""
    if keeper.baseline and keeper.baseline.lowered:
        return True
    was_cleaned = keeper.appraisal.cycles[-1].origin != "record"
    return was_cleaned and not restless and time - keeper.cycle_start < _WORKS_MS


def lower_baseline(keeper: Keeper, estimate: Estimate, restless: bool) -> Baseline | None:
    """One for the open cycle, if λ has long and surely lain below its own."""
    level, high = keeper.level, estimate.resistance_change_high
    if not level or high is None or high >= 0 or keeper.held or keeper.awaits_fall:
        return None
    trend = keeper.trend.between(keeper.cycle_start, None)
    if len(trend) < _DAYS or trend.time[-1] <= level.time:
        return None
    least = _RESTLESS_FALL if restless else _QUIET_FALL
    if is_under_way(keeper, estimate.time or 0, restless):
        least = least / 2 if restless else _FURTHER_FALL
    highest = max(median(trend.friction[-_DAYS:].tolist()), float(trend.friction[-1]))
    if 1 - highest / level.friction < least or high > -least / 2:
        return None
    lower = structs.replace(keeper.history.trend.level(-1), friction=highest)
    return Baseline(keeper.cycle_start, lower, None, fixed=True, lowered=True)
