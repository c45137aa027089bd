"""Alerts that rest on the estimates: drift, steps, deposit, a shifted zero, implausibility."""

import math

from msgspec import Struct

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.section import Section
from pipedrift.engine import tuning
from pipedrift.engine.alerting.cleaning import cleaning_due
from pipedrift.engine.alerting.lifecycle import OpenAlerts, alert_key, percent
from pipedrift.engine.assessment import Assessment
from pipedrift.engine.costs.plan import Part
from pipedrift.engine.history.changes import Change
from pipedrift.engine.results import Estimate
from pipedrift.engine.sampling.fluids.units import pressure_difference
from pipedrift.notation.text import three_digits
from pipedrift.notation.times import DAY_MS, rfc3339

_SURELY = 1 / 3  # of the drift threshold, which the lower bound must pass as well
_CLEARS_AT = 2 / 3  # of a threshold, so that a resistance that hovers there fires once
# `implausible` fires after an hour, but within these many windows, and clears six times slower.
_IMPLAUSIBLE_SECONDS, _IMPLAUSIBLE_WINDOWS, _SLOWER_TO_CLEAR = 3600.0, (4, 12), 6
_NOTICE_MS = DAY_MS  # for which an alert stays open that only reports something past


class Reported(Struct, gc=False):
    """What has been reported, so that no later fit reports it again.

    Attributes:
        step: The last one, as it was known when it was last seen.
        cycle_start: Of the cycle that the alerts have seen.
        lowered: And of the last one whose baseline was lowered.
        due: And of the last one in which a cleaning was due.
    """

    step: Change | None = None
    cycle_start: int = 0
    lowered: int = 0
    due: int = 0


def review(
    alerts: OpenAlerts,
    reported: Reported,
    section: Section,
    rules: AlertSettings,
    estimate: Estimate,
    found: Assessment,
) -> None:
    """Raise and resolve what this estimate, and the fit that it rests on, call for."""
    time, start = estimate.time or 0, estimate.cycle_start_time or 0
    if estimate.status == "implausible" or alerts.open or alerts.waited:
        _implausible(alerts, section, estimate, found.patience)
    if start != reported.cycle_start and estimate.resistance_change is not None:
        reported.cycle_start = start
        if (estimate.resistance_change_low or 0.0) <= _SURELY * (rules.resistance_drift or 0.0):
            alerts.resolve("resistance_drift", time, "A new cycle has begun.")
    if found.lowering and reported.lowered < start and not section.baseline_friction_factor:
        reported.lowered = time
        _lowered_baseline(alerts, time, found.lowering)
    if alerts.open or found.step or found.zero_shift:
        _zero(alerts, section, time, found.zero_shift)
        _step(alerts, reported, rules, estimate, found)
        reset = alerts.open.get("baseline_reset")
        if reset and time - reset.time >= _NOTICE_MS and estimate.resistance_change is not None:
            alerts.resolve("baseline_reset", time, "The new baseline is in force.")
    if not found.pending_until:
        _drift(alerts, section, rules, estimate, found)
        if estimate.status == "ok":
            _deposit(alerts, section, rules, estimate)
            if estimate.cleaning_outlook and (alerts.open or rules.cleaning_notice is not None):
                reported.due = cleaning_due(
                    alerts, reported.due, rules.cleaning_notice, estimate, time
                )


def _step(
    alerts: OpenAlerts, reported: Reported, rules: AlertSettings, e: Estimate, found: Assessment
) -> None:
    key, time, step, last = "resistance_step", e.time or 0, found.step, reported.step
    if rules.resistance_step is None:
        return
    # Hindsight may move a step a little, a rise may go on for a day, and works may have stages.
    soon = _NOTICE_MS if step and step.size > 0 else found.patience * 1000
    if step and last and step.size * last.size > 0 and step.start < last.end + soon:
        reported.step = last if step.start < last.start else step
    elif key in alerts.open:
        if step:
            message = "A further step has followed."
        elif last and last.size > 0:
            cause = "A pressure zero shifted" if found.zero_shift else "The rise has gone"
            message = f"{cause}: the resistance is as it was before the step."
        elif last and (e.cycle_start_time or 0) >= last.start:
            message = "The lower resistance has lasted, and is the new baseline."
        else:
            message = "The fall was no cleaning. The baseline is as before."
        # A section's rows of one kind differ in time, so the next one fires a window later.
        alerts.resolve(key, time, message)
    elif step and not (last and step.end <= last.start):
        reported.step = step
        change = f"by {percent(math.expm1(step.size))} at {rfc3339(step.end // 60_000 * 60_000)}"
        if step.size > 0:
            message = (
                f"The resistance rose suddenly {change}. Check for a part-closed valve or a "
                "blockage. Until the flow varies, a shifted pressure zero would look the same."
            )
        else:
            message = (
                f"The resistance fell {change}. If that lasts it is a cleaning, and begins a "
                "cycle. If the line was not cleaned, check for an open bypass or a recalibrated "
                "instrument."
            )
        alerts.fire("resistance_step", time, "warning" if step.size > 0 else "info", message)


def _drift(
    alerts: OpenAlerts, section: Section, rules: AlertSettings, e: Estimate, found: Assessment
) -> None:
    key, time, threshold = "resistance_drift", e.time or 0, rules.resistance_drift
    change, low, high = e.resistance_change, e.resistance_change_low, e.resistance_change_high
    if threshold is None or change is None or low is None or high is None:
        return
    if key in alerts.open:
        wanted = change > _CLEARS_AT * threshold
    else:
        # What a step has already reported is no drift.
        raised = math.exp(found.obstruction)
        wanted = (1 + change) / raised - 1 >= threshold
        least = (1 + change) * ((1 + low) / (1 + change)) ** found.caution
        wanted &= least / raised - 1 >= _SURELY * threshold
    # Fouling is in no hurry, so where the level wanders at all, wait out a whole swing.
    patience = found.patience and max(found.patience, 2 * tuning.WANDER_DAYS * 86400)
    if not alerts.due(key, wanted, section.window, max(rules.drift_delay, patience)):
        return
    if not wanted:
        alerts.resolve(key, time, f"The resistance is back at {change:+.1%} of its baseline.")
        return
    power = (e.energy_loss_j_per_day or 0.0) * 1000 / DAY_MS
    causes = "deposit or liquid in the line" if section.gas else "deposit"
    causes += " or trapped air" if section.fluid == "water" else ""
    alerts.fire(
        "resistance_drift",
        time,
        "warning",
        f"The resistance has crept to {percent(change)} above its baseline ({percent(low)} to "
        f"{percent(high)}), which costs {three_digits(power / 1000)} kW at the last month's "
        f"flows. Check for {causes}, and the flow meters' calibration.",
    )


def _deposit(
    alerts: OpenAlerts, section: Section, rules: AlertSettings, estimate: Estimate
) -> None:
    time, limit, text = estimate.time or 0, rules.deposit, section.thickness_unit.text
    if limit is None:
        return
    whole, low = estimate.deposit_m or 0.0, estimate.deposit_low_m or 0.0
    part = Part(section, estimate)
    rise, most, least = part.layer(part.fouling(0.0))[:, 0].tolist()
    # Where the prior rather than the data gives the deposit, only its lower bound can be trusted.
    is_proven = (whole if estimate.separable else low) >= limit and low >= limit / 2
    wanted = is_proven or (rise >= limit and least >= limit / 2)
    if "deposit" in alerts.open:
        wanted = max(whole if estimate.separable else low, rise) > _CLEARS_AT * limit
    if not alerts.due("deposit", wanted, section.window, rules.drift_delay):
        return
    if not wanted:
        alerts.resolve("deposit", time, f"The deposit is well below the limit of {text(limit)}.")
        return
    found = (
        f"The deposit is {text(whole)} thick ({text(low)} to {text(estimate.deposit_high_m or 0)})"
        if is_proven
        else f"A deposit of {text(rise)} ({text(least)} to {text(most)}) would explain the whole "
        "rise in resistance, though a rougher wall may have a part in it"
    )
    advice = "Confirm it by inspection, and plan a cleaning."
    alerts.fire("deposit", time, "warning", f"{found}; the limit is {text(limit)}. {advice}")


def _lowered_baseline(alerts: OpenAlerts, time: int, fall: float) -> None:
    """Report that a state which came gradually, and has lasted, is now the baseline."""
    message = (
        f"The resistance has stayed {percent(fall)} below its baseline for two weeks, and that "
        "state is the new baseline. The old one stays on record. If nothing has cleaned the line, "
        "check the flow meters' calibration."
    )
    if "baseline_reset" not in alerts.open:
        alerts.fire("baseline_reset", time, "info", message)


def _implausible(alerts: OpenAlerts, section: Section, estimate: Estimate, patience: float) -> None:
    wanted, time = estimate.status == "implausible", estimate.time or 0
    fewest, most = _IMPLAUSIBLE_WINDOWS
    delay = max(min(_IMPLAUSIBLE_SECONDS, most * section.window), fewest * section.window, patience)
    delay *= 1 if wanted else _SLOWER_TO_CLEAR
    if not alerts.due("implausible", wanted, section.window, delay):
        return
    if wanted:
        alerts.fire("implausible", time, "warning", estimate.reason or "")
    else:
        alerts.resolve("implausible", time, "The readings fit a real pipe again.")


def _zero(alerts: OpenAlerts, section: Section, time: int, shift: float) -> None:
    ends = [each.tag for each in section.sensors.loss_gauges] + [None]
    sensor = " - ".join(tag or "constant" for tag in ends[:2])
    key = alert_key("sensor_fault", sensor)
    if not shift:
        alerts.resolve(key, time, f"The zero of {sensor} no longer differs from the learned one.")
    elif key not in alerts.open:
        message = (
            f"The difference {sensor} has shifted by {pressure_difference(section, shift)} at "
            "every flow, so a zero has moved and the resistance has not. Check both transmitters."
        )
        alerts.fire("sensor_fault", time, "warning", message, sensor=sensor)
