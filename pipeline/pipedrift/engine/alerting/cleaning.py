"""Alerts about a cleaning: that it is due, and that its pig may be stuck."""

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.alerting.lifecycle import OpenAlerts, percent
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
_SAME_CYCLE_MS = 12 * HOUR_MS  # by which hindsight may move a cycle's start


def cleaning_due(
    alerts: OpenAlerts, told: int, notice: float | None, e: Estimate, time: int
) -> int:
    """Fires once a cycle. `told` is the start of the one that it fired in, which is returned."""
    start, planned = e.cycle_start_time, e.planned_cleaning_time
    if not start or abs(start - told) < _SAME_CYCLE_MS:
        return told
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
    return told


def stuck_pig(alerts: OpenAlerts, section: Section, time: int, rise: float, place: float) -> None:
    """`place` is in m from the section's inlet."""
    message = (
        f"The resistance has risen by {percent(rise)} with a pig in the line. It began once the "
        f"pig was {section.distance_unit.text(place)} from the inlet, by the pumped volume. The "
        "pig may be stuck there, or pushing a plug."
    )
    alerts.fire("resistance_step", time, "critical", message, position=place)
