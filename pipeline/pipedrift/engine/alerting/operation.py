"""Alerts that rest on the windows themselves: sensors, silence, imbalance and slack flow."""

import math

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.section import Section
from pipedrift.config.pipeline.sensors import Sensor
from pipedrift.engine.alerting.lifecycle import OpenAlerts, alert_key, duration, percent
from pipedrift.engine.sampling.conditions import SLACK_MARGIN
from pipedrift.engine.sampling.detectors.sensor_health import RECOVERY_SECONDS, Instrument
from pipedrift.engine.sampling.fluids.units import flow_text
from pipedrift.engine.sampling.state import SamplingState
from pipedrift.engine.sampling.windows import Signal
from pipedrift.hydraulics.types import Values
from pipedrift.notation.times import HOUR_MS, rfc3339

_VAGUEST_POSITION = 0.25  # standard deviation, as a share of the length: no better than a guess
_POSITION_DEVIATIONS = 2.0  # a 95 % interval
_OUTSIDE_DEVIATIONS = 3.0  # beyond either end by this, one leak does not explain the loss
_HYSTERESIS = 2.0  # a margin or a drift must come back by this factor before its alert resolves
_CLOCKS, _METERS = "clocks", "flow meters"  # in place of a tag, for faults of a pair
_DRIFTS = alert_key("flow_imbalance", _METERS), alert_key("sensor_fault", _METERS)
_DECLARE = "After work on a meter, declare a recalibration."


def sensor_fault(
    alerts: OpenAlerts,
    patience: float | None,
    time: int,
    sensor: Sensor,
    instrument: Instrument,
    signal: Signal,
) -> None:
    """Fire once a sensor has been faulty for `patience` seconds, and resolve once it is sound."""
    tag = sensor.tag
    key = alert_key("sensor_fault", tag)
    if key in alerts.open:
        if patience is None or instrument.sound_for >= min(patience, RECOVERY_SECONDS):
            alerts.resolve(key, time, f"{tag} gives good readings again.")
        return
    if patience is None or instrument.faulty_for < patience or not instrument.is_certain:
        return
    span, unit = duration(instrument.faulty_for), sensor.scale
    if instrument.fault == "frozen":
        finding = f"has stood at {unit.from_si(signal.mean):.6g} {unit.symbol} for {span}"
        advice = "the transmitter, its impulse line and its link"
    elif instrument.fault == "out_of_range":
        finding = f"has been out of range for {span}, at {signal.out_of_range:.6g} {unit.symbol}"
        advice = "the transmitter, and the unit in the configuration"
    else:
        finding, advice = f"has lacked good readings for {span}", "the transmitter and its link"
    message = f"{tag} {finding}, and estimates wait for it. Check {advice}."
    alerts.fire("sensor_fault", time, "warning", message, sensor=tag)


def no_data(alerts: OpenAlerts, time: int, heard_until: int) -> None:
    """Fire for a section that has been silent since `heard_until`."""
    message = (
        f"No good reading has come since {rfc3339(heard_until)}, for "
        f"{duration((time - heard_until) / 1000)}. Check the gateway, the historian and the topic."
    )
    alerts.fire("no_data", time, "warning", message)


def flow_imbalance(
    alerts: OpenAlerts,
    section: Section,
    rules: AlertSettings,
    time: int,
    memory: SamplingState,
    density: float,
    reach_flows: Values,
) -> None:
    """Fire for a confirmed imbalance, with its size and place, and resolve when it is over."""
    key, balance, event = "flow_imbalance", memory.balance, memory.balance.event
    if not alerts.due(key, balance.confirmed, section.window, rules.imbalance_delay):
        return
    if not (balance.confirmed and event):
        alerts.resolve(key, time, "The flow meters agree as they usually do.")
        return
    # Of what enters, which is half the imbalance above the mean flow.
    share_lost = event.size / (1 + event.size / 2) if event.size > 0 else event.size
    size = f"{percent(min(share_lost, 1.0))} ({flow_text(section, abs(event.lost), density)})"
    advice = _DECLARE
    if memory.clocks.streaks:
        advice += " So far, a clock that has changed at one end would look the same."
    if event.size < 0:
        message = f"{size} more leaves than enters. Check the meters, and for an inflow. {advice}"
        alerts.fire("flow_imbalance", time, "warning", message)
        return
    share, deviation = event.place(balance.variance)
    position, place = None, "The pressures cannot tell where."
    if deviation < _VAGUEST_POSITION and abs(share - 0.5) < 0.5 + _OUTSIDE_DEVIATIONS * deviation:
        reach = _POSITION_DEVIATIONS * deviation
        shares = share, share - reach, share + reach
        position, near, far = (section.pipe.position_of(each, reach_flows) for each in shares)
        text = section.distance_unit.text
        place = f"One leak would lie {text(position)} from the inlet ({text(near)} to {text(far)})."
        if near == 0 or math.isclose(far, section.length):
            place += " A drifting meter looks like a leak at its own end."
    message = (
        f"{size} more enters than leaves. {place} "
        f"Check for a leak or an unlisted offtake, then the meters. {advice}"
    )
    alerts.fire("flow_imbalance", time, "critical", message, position)


def meter_drift(
    alerts: OpenAlerts, section: Section, time: int, drift: float, limit: float
) -> None:
    """Fire when the meters' usual mismatch has slowly moved by more than `limit`."""
    if any(key in alerts.open for key in _DRIFTS):
        for key, sign in zip(_DRIFTS, (1, -1), strict=True):
            if sign * drift < limit / _HYSTERESIS:
                alerts.resolve(key, time, "The flow meters agree as they did at first.")
        return
    if abs(drift) <= limit:
        return
    meters = section.sensors.inlet_flow, section.sensors.outlet_flow
    inlet, outlet = ((each and each.tag) or "the constant flow" for each in meters)
    change = f"{percent(drift)} {'higher' if drift > 0 else 'lower'}"
    finding = f"Against {outlet}, {inlet} has slowly come to read {change} than at first."
    effect = f"The friction factor's interval is widened for it. {_DECLARE}"
    if drift > 0:
        cause = "One of them drifts, or a leak is growing. Check for a leak, then the meters."
        message = f"{finding} {cause} {effect}"
        alerts.fire("flow_imbalance", time, "warning", message, sensor=_METERS)
    else:
        message = f"{finding} One of them drifts. Check both. {effect}"
        alerts.fire("sensor_fault", time, "warning", message, sensor=_METERS)


def end_imbalance(alerts: OpenAlerts, time: int, message: str) -> None:
    """Resolve all that rests on the meters' usual mismatch."""
    for key in ("flow_imbalance", *_DRIFTS):
        alerts.resolve(key, time, message)


def clocks(
    alerts: OpenAlerts, section: Section, rules: AlertSettings, time: int, lead: int
) -> None:
    """Report that the outlet's clock is now `lead` ms ahead of the inlet's."""
    alerts.resolve("flow_imbalance", time, "It was no imbalance: a clock had changed.")
    if not lead:
        end_clock_fault(alerts, time, "The clocks at both ends agree again.")
    elif rules.sensor_fault and alert_key("sensor_fault", _CLOCKS) not in alerts.open:
        given = section.sensors.given()
        tags = ", ".join(each.tag for role, each in given if each.tag and role.startswith("outlet"))
        message = (
            f"The outlet's readings ({tags}) are stamped {abs(lead) // HOUR_MS} h "
            f"{'later' if lead > 0 else 'earlier'} than the inlet's of the same moment. They are "
            "realigned meanwhile. Check the clock, time zone and summer time at each end."
        )
        alerts.fire("sensor_fault", time, "warning", message, sensor=_CLOCKS)


def end_clock_fault(alerts: OpenAlerts, time: int, message: str) -> None:
    """Resolve the alert that `clocks` fires."""
    alerts.resolve(alert_key("sensor_fault", _CLOCKS), time, message)


def end_sensor_faults(alerts: OpenAlerts, time: int, message: str, kept: set[str | None]) -> None:
    """Resolve the faults of single tags, but for those that are `kept`."""
    for key, alert in list(alerts.open.items()):
        # A fault of the two pressures is named "A - B".
        is_pair = alert.sensor in (_CLOCKS, _METERS) or " - " in (alert.sensor or "")
        if alert.kind == "sensor_fault" and not is_pair and alert.sensor not in kept:
            alerts.resolve(key, time, message)


def slack_flow(
    alerts: OpenAlerts,
    section: Section,
    rules: AlertSettings,
    time: int,
    margin: float,
    position: float,
) -> None:
    """Fire while the least margin over the vapour pressure, in Pa, is too small."""
    wanted = margin < SLACK_MARGIN * (_HYSTERESIS if "slack_flow" in alerts.open else 1)
    if not alerts.due("slack_flow", wanted, section.window, rules.slack_delay):
        return
    if not wanted:
        alerts.resolve("slack_flow", time, "The pressure keeps the whole line full again.")
        return
    message = (
        f"At {section.distance_unit.text(position)} a full line would be {margin / 1000:+.0f} kPa "
        "from its vapour pressure, so it may run part full. Raise the outlet pressure, and check "
        "the air valves."
    )
    alerts.fire("slack_flow", time, "warning", message, position)
