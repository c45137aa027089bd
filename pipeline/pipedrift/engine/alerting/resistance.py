"""Alerts that rest on the estimates: drift, steps, deposit, a shifted zero, implausibility."""

from msgspec import Struct

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Section
from pipedrift.engine.alerting.lifecycle import OpenAlerts, alert_key, percent
from pipedrift.engine.identification.steps import Step
from pipedrift.engine.results import Estimate
from pipedrift.notation.text import three_digits
from pipedrift.notation.times import DAY_MS, rfc3339

_CLEARS_AT = 2 / 3  # of a threshold
_IMPLAUSIBLE_SAMPLES, _IMPLAUSIBLE_SECONDS = 4, 3600.0


class ResistanceWatch(Struct):
    """`before_step` and `raised` are λ over its baseline before an open rise, and that rise."""

    epoch: int = 0
    ratio: float = 1.0
    before_step: float = 1.0
    raised: float = 1.0
    step_time: int = 0
    queued: Step | None = None

    def review(
        self,
        alerts: OpenAlerts,
        section: Section,
        rules: AlertSettings,
        estimate: Estimate,
        step: Step | None,
        epoch: int,
        zero_shift: float,
    ) -> None:
        time = estimate.time or 0
        if epoch != self.epoch:
            self.epoch, self.ratio, self.raised = epoch, 1.0, 1.0
            alerts.resolve("resistance_step", time, "A new baseline is being learned.")
            if not section.baseline_friction_factor:
                alerts.resolve("resistance_drift", time, "A new baseline is being learned.")
        elif step and step.size < 0:
            step = None  # it only undoes a rise, whose resolution says so
        _implausible(alerts, section, estimate)
        _zero(alerts, section, time, zero_shift)
        self._step(alerts, section, rules, estimate, step, zero_shift)
        if estimate.status == "ok":
            self._drift(alerts, section, rules, estimate)
            _deposit(alerts, section, rules, estimate)
        if estimate.resistance_change is not None:
            self.ratio = 1 + estimate.resistance_change

    def _step(
        self,
        alerts: OpenAlerts,
        section: Section,
        rules: AlertSettings,
        estimate: Estimate,
        step: Step | None,
        zero_shift: float,
    ) -> None:
        key, time, threshold = "resistance_step", estimate.time or 0, rules.resistance_step
        if threshold is None or estimate.status == "implausible":
            alerts.resolve(key, time, "The resistance is no longer watched for steps.")
            self.raised, self.queued = 1.0, None
            return
        if step and step.size > 0:
            goes_on = self.raised > 1 and time - self.step_time < DAY_MS
            self.before_step = self.before_step if self.raised > 1 else self.ratio
            self.raised, self.step_time = self.raised * (1 + step.size), time
            step = None if goes_on else step
        if step:
            self.queued = step
            alerts.resolve(key, time, "A further step has followed.")
        if self.queued:
            # A section's rows of one kind differ in time, so a resolution puts off the next firing.
            if not any(change.kind == key and change.time == time for change in alerts.changes):
                _fire_step(alerts, time, self.queued)
                self.queued = None
        elif self.raised > 1 and estimate.resistance_change is not None:
            rise = (1 + estimate.resistance_change) / self.before_step - 1
            if alerts.due(key, rise > threshold / 2, section.window, rules.step_delay):
                cause = "A pressure zero shifted" if zero_shift else "The rise has gone"
                alerts.resolve(key, time, f"{cause}: the resistance is as it was before the step.")
                self.raised = 1.0
        elif (
            key in alerts.open
            and estimate.status == "ok"
            and time - alerts.open[key].time >= DAY_MS
        ):
            alerts.resolve(key, time, "The lower resistance has held for a day.")

    def _drift(
        self, alerts: OpenAlerts, section: Section, rules: AlertSettings, estimate: Estimate
    ) -> None:
        key, time, threshold = "resistance_drift", estimate.time or 0, rules.resistance_drift
        change, low = estimate.resistance_change, estimate.resistance_change_low
        if change is None or low is None:
            return
        if threshold is None:
            alerts.resolve(key, time, "This alert has been switched off.")
            return
        if key in alerts.open:
            wanted = change > _CLEARS_AT * threshold
        else:
            # What a step has already reported is no drift.
            wanted = (1 + change) / self.raised - 1 >= threshold
            wanted &= (1 + low) / self.raised - 1 >= threshold / 2
        if not alerts.due(key, wanted, section.window, rules.drift_delay):
            return
        if not wanted:
            alerts.resolve(key, time, f"The resistance is back at {change:+.1%} of its baseline.")
            return
        high, power = estimate.resistance_change_high or change, estimate.power_loss_w or 0.0
        alerts.fire(
            "resistance_drift",
            time,
            "warning",
            f"The resistance has crept to {percent(change)} above its baseline "
            f"({percent(low)} to {percent(high)}), which costs {three_digits(power / 1000)} kW at "
            "the reference flow. Check for deposit or trapped air, and the flow meters' "
            "calibration.",
        )


def _fire_step(alerts: OpenAlerts, time: int, step: Step) -> None:
    change = f"by {percent(step.size)} at {rfc3339(step.since)}"
    if step.size > 0:
        message = (
            f"The resistance rose suddenly {change}. Check for a part-closed valve, an air pocket "
            "or a blockage, and the pressure transmitters' zeros."
        )
    else:
        message = (
            f"The resistance fell suddenly {change}, and a new baseline is being learned. If "
            "the line was not cleaned, check for an open bypass or a recalibrated instrument."
        )
    alerts.fire("resistance_step", time, "warning" if step.size > 0 else "info", message)


def _deposit(
    alerts: OpenAlerts, section: Section, rules: AlertSettings, estimate: Estimate
) -> None:
    time, limit, low = estimate.time or 0, rules.deposit, estimate.deposit_low_m
    if limit is None or low is None:
        alerts.resolve("deposit", time, "This alert has been switched off.")
        return
    # Where the prior rather than the data gives the deposit, only its lower bound can be trusted.
    layer = (estimate.deposit_m or 0.0) if estimate.separable else low
    if "deposit" in alerts.open:
        wanted = (estimate.deposit_m or 0.0) > _CLEARS_AT * limit
    else:
        wanted = layer >= limit and low >= limit / 2
    if not alerts.due("deposit", wanted, section.window, rules.drift_delay):
        return
    text = section.thickness_unit.text
    found = (
        f"The deposit is {text(estimate.deposit_m or 0)} thick "
        f"({text(low)} to {text(estimate.deposit_high_m or 0)})"
    )
    if wanted:
        advice = "Confirm it by inspection, and plan a cleaning."
        alerts.fire("deposit", time, "warning", f"{found}; the limit is {text(limit)}. {advice}")
    else:
        alerts.resolve("deposit", time, f"{found}, well below the limit.")


def _implausible(alerts: OpenAlerts, section: Section, estimate: Estimate) -> None:
    wanted, time = estimate.status == "implausible", estimate.time or 0
    delay = min(_IMPLAUSIBLE_SECONDS, 3 * _IMPLAUSIBLE_SAMPLES * section.window)
    delay = max(delay, _IMPLAUSIBLE_SAMPLES * section.window) * (1 if wanted else 6)
    if not alerts.due("implausible", wanted, section.window, delay):
        return
    if wanted:
        alerts.fire("implausible", time, "warning", estimate.reason or "")
    else:
        alerts.resolve("implausible", time, "The readings fit a real pipe again.")


def _zero(alerts: OpenAlerts, section: Section, time: int, shift: float) -> None:
    if not shift and not alerts.open:
        return
    ends = (section.sensors.inlet_pressure.tag, section.sensors.outlet_pressure.tag)
    sensor = " - ".join(tag or "constant" for tag in ends)
    key = alert_key("sensor_fault", sensor)
    if not shift:
        alerts.resolve(key, time, f"The zero of {sensor} no longer differs from the learned one.")
    elif key not in alerts.open:
        message = (
            f"The difference {sensor} has shifted by {shift / 1000:+.3g} kPa at every flow, so a "
            "zero has moved and the resistance has not. Check both transmitters."
        )
        alerts.fire("sensor_fault", time, "warning", message, sensor=sensor)
