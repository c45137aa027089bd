"""Alerts that rest on the estimates: drift, steps, deposit, a shifted zero, implausibility."""

from msgspec import Struct

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Section
from pipedrift.engine.alerting.lifecycle import OpenAlerts, alert_key, percent
from pipedrift.engine.fitted_window import Circumstances
from pipedrift.engine.identification.steps import Step
from pipedrift.engine.results import Estimate
from pipedrift.notation.text import three_digits
from pipedrift.notation.times import DAY_MS, rfc3339

_SURELY = 1 / 3  # of the drift threshold, which the lower bound must pass as well
_CLEARS_AT = 2 / 3  # of a threshold, so that a resistance that hovers there fires once
# `implausible` fires after an hour, but within these many windows, and clears six times slower.
_IMPLAUSIBLE_SECONDS, _IMPLAUSIBLE_WINDOWS, _SLOWER_TO_CLEAR = 3600.0, (4, 12), 6
_NEWS_MS = DAY_MS  # for which an alert stays open that only tells of something past


class ResistanceWatch(Struct):
    """`before_step` and `raised` are λ over its baseline before an open rise, and that rise."""

    cycle_start: int = 0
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
        around: Circumstances,
    ) -> None:
        """Raise and resolve what this estimate, and the step that came with it, call for."""
        time = estimate.time or 0
        if around.cycle_start != self.cycle_start:
            self._change_cycle(alerts, section, rules, estimate)
            self.cycle_start = around.cycle_start
        _implausible(alerts, section, estimate, around.patience)
        if around.lowered:
            _lowered_baseline(alerts, time, around.lowered)
        if alerts.open or around.zero_shift:
            _zero(alerts, section, time, around.zero_shift)
            told = alerts.open.get("baseline_reset")
            if told and time - told.time >= _NEWS_MS and estimate.resistance_change is not None:
                alerts.resolve("baseline_reset", time, "The new baseline is in force.")
        self._step(alerts, section, rules, estimate, step, around)
        if not around.awaits_fall:
            self._drift(alerts, section, rules, estimate, around.patience)
            if estimate.status == "ok":
                _deposit(alerts, section, rules, estimate)
        if estimate.resistance_change is not None:
            self.ratio = 1 + estimate.resistance_change

    def _change_cycle(
        self, alerts: OpenAlerts, section: Section, rules: AlertSettings, estimate: Estimate
    ) -> None:
        """A cleaning of long ago may leave the resistance as far above its baseline as it was."""
        time, change = estimate.time or 0, estimate.resistance_change
        if change is None and section.baseline_friction_factor:
            change = self.ratio - 1
        if (change or 0.0) <= _CLEARS_AT * (rules.resistance_drift or 0.0):
            alerts.resolve("resistance_drift", time, "A new cycle has begun.")
        if self.raised > 1 and (estimate.resistance_change or 0.0) < (self.raised - 1) / 2:
            alerts.resolve("resistance_step", time, "A new cycle has begun.")
            self.raised = 1.0

    def _step(
        self,
        alerts: OpenAlerts,
        section: Section,
        rules: AlertSettings,
        estimate: Estimate,
        step: Step | None,
        around: Circumstances,
    ) -> None:
        key, time, threshold = "resistance_step", estimate.time or 0, rules.resistance_step
        if threshold is None or (estimate.status == "implausible" and not estimate.friction_factor):
            alerts.resolve(key, time, "The resistance is no longer watched for steps.")
            self.raised, self.queued = 1.0, None
            return
        if step:
            self._take(alerts, time, step)
        if self.queued:
            # A section's rows of one kind differ in time, so a resolution puts off the next firing.
            if not any(change.kind == key and change.time == time for change in alerts.changes):
                _fire_step(alerts, time, self.queued)
                self.queued = None
        elif self.raised > 1 and estimate.resistance_change is not None:
            rise = (1 + estimate.resistance_change) / self.before_step - 1
            if alerts.due(key, rise > threshold / 2, section.window, rules.step_delay):
                cause = "A pressure zero shifted" if around.zero_shift else "The rise has gone"
                alerts.resolve(key, time, f"{cause}: the resistance is as it was before the step.")
                self.raised = 1.0
        elif (
            key in alerts.open
            and not around.awaits_fall
            and time - alerts.open[key].time >= _NEWS_MS
        ):
            alerts.resolve(key, time, "The lower resistance has lasted, and is the new baseline.")

    def _take(self, alerts: OpenAlerts, time: int, step: Step) -> None:
        if step.kind == "shift":
            return
        if step.kind == "return":
            message = "The fall has come back, so it was no cleaning. The baseline is as before."
            alerts.resolve("resistance_step", time, message)
            self.raised, self.queued = 1.0, None
            return
        if step.kind == "rise":
            goes_on = self.raised > 1 and time - self.step_time < DAY_MS
            self.before_step = self.before_step if self.raised > 1 else self.ratio
            self.raised, self.step_time = self.raised * (1 + step.size), time
            if goes_on:
                return
        else:
            self.raised = 1.0
        self.queued = step
        alerts.resolve("resistance_step", time, "A further step has followed.")

    def _drift(
        self,
        alerts: OpenAlerts,
        section: Section,
        rules: AlertSettings,
        estimate: Estimate,
        patience: float,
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
            wanted &= (1 + low) / self.raised - 1 >= _SURELY * threshold
        if not alerts.due(key, wanted, section.window, max(rules.drift_delay, patience)):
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
            f"The resistance fell {change}. If that lasts it is a cleaning, and begins a cycle. "
            "If the line was not cleaned, check for an open bypass or a recalibrated instrument."
        )
    alerts.fire("resistance_step", time, "warning" if step.size > 0 else "info", message)


def _deposit(
    alerts: OpenAlerts, section: Section, rules: AlertSettings, estimate: Estimate
) -> None:
    time, limit, low = estimate.time or 0, rules.deposit, estimate.deposit_low_m
    if limit is None or section.k is not None:
        alerts.resolve("deposit", time, "This alert has been switched off.")
        return
    if low is None:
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


def _lowered_baseline(alerts: OpenAlerts, time: int, fall: float) -> None:
    """Tell that a state which came gradually, and has lasted, is now the baseline."""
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
