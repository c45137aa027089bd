"""Alerts about a cleaning: that it is due, and that its pig may be stuck."""

import math

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.section import Section
from pipedrift.engine.alerting.lifecycle import OpenAlerts, percent
from pipedrift.engine.following import Residual
from pipedrift.engine.history.changes import Change
from pipedrift.engine.history.pigs import Pig
from pipedrift.engine.results import Estimate, LineEstimate
from pipedrift.notation.times import HOUR_MS, rfc3339

REASONS = {
    "cost": "the energy lost outweighs its cost",
    "deposit": "the limit on deposit is reached",
    "resistance": "the limit on resistance is reached",
    "throughput_loss": "the limit on lost throughput is reached",
    "inlet_pressure": "the limit on inlet pressure is reached",
    "interval": "the longest interval is over",
}
_PIG_DRAG = 6e4  # Pa·m: the trade's rule of thumb for the stiffest pig is 24 bar over the inches
_CLEAR_RISE = 2 * 4.0**2  # in variances of one sample: four deviations of a difference of two
_SAME_CYCLE_MS = 12 * HOUR_MS  # by which hindsight may move a cycle's start


def cleaning_due(
    alerts: OpenAlerts, fired_in: int, notice: float | None, e: Estimate, time: int
) -> int:
    """Fires once a cycle. `fired_in`, which is returned, is the start of that cycle."""
    start, planned = e.cycle_start_time, e.planned_cleaning_time
    if not start or abs(start - fired_in) < _SAME_CYCLE_MS:
        return fired_in
    if "cleaning_due" in alerts.open:
        alerts.resolve("cleaning_due", time, "Another cycle has begun.")
    elif notice is not None and planned and planned - time <= notice * 1000:
        low, high = e.planned_cleaning_low_time or planned, e.planned_cleaning_high_time
        span = f"{rfc3339(low)[:10]} {f'to {rfc3339(high)[:10]}' if high else 'or later'}"
        what = f" of the line {e.section}" * isinstance(e, LineEstimate)
        message = (
            f"A cleaning{what} is due on {rfc3339(planned)[:10]} ({span}), when "
            f"{REASONS[e.planned_cleaning_reason or 'cost']}."
        )
        alerts.fire("cleaning_due", time, "warning", message)
        return start
    return fired_in


def stuck_pig(
    alerts: OpenAlerts,
    section: Section,
    rules: AlertSettings,
    time: int,
    pig: Pig,
    residual: Residual,
    loss: float,
) -> Change | None:
    """As a pig cleans, the loss falls. Fire for a rise beyond its own drag, and return that rise.

    The fit will find the same rise later, and must not report it again.
    """
    if pig.lowest is None:
        pig.lowest = _PIG_DRAG / section.diameter / max(loss, 1.0)
    pig.lowest = min(pig.lowest, residual.size)
    rise, step = (1 + residual.size) / max(1 + pig.lowest, 0.01) - 1, rules.resistance_step
    if not (step and rise > step and rise**2 > _CLEAR_RISE * residual.variance):
        pig.calm_at, pig.is_rising = pig.position(section.pipe) or section.length, False
    elif not pig.is_rising:
        pig.is_rising = True  # one sample may be a spike
    elif not (earlier := alerts.open.get("resistance_step")):
        _fire_stuck(alerts, section, time, rise, pig.calm_at)
        return Change(pig.entered, pig.arrival(section.pipe) or time, size=math.log1p(rise))
    elif earlier.time < pig.entered:
        alerts.resolve("resistance_step", time, "A further step has followed.")
    return None


def _fire_stuck(alerts: OpenAlerts, section: Section, time: int, rise: float, place: float) -> None:
    message = (
        f"The resistance has risen by {percent(rise)} with a pig in the line. It began once the "
        f"pig was {section.distance_unit.text(place)} from the inlet, by the pumped volume. The "
        "pig may be stuck there, or pushing a plug."
    )
    alerts.fire("resistance_step", time, "critical", message, position=place)
