"""Alerts that rest on the windows themselves: sensors, silence, imbalance and slack flow."""

import math

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Section
from pipedrift.config.sensors import Sensor
from pipedrift.engine.alerting.lifecycle import OpenAlerts, alert_key, duration, percent
from pipedrift.engine.sampling.balance import Balance
from pipedrift.engine.sampling.fluids.units import flow_text
from pipedrift.engine.sampling.instruments import Instrument
from pipedrift.engine.sampling.slack import SLACK_MARGIN
from pipedrift.engine.sampling.windows import Signal
from pipedrift.notation.times import rfc3339

_RECOVERY_SECONDS = 3600.0
_VAGUEST_POSITION = 0.25  # standard deviation, as a share of the length


def sensor_fault(
    alerts: OpenAlerts,
    patience: float | None,
    time: int,
    sensor: Sensor,
    instrument: Instrument,
    signal: Signal,
) -> None:
    tag = sensor.tag
    key = alert_key("sensor_fault", tag)
    if key in alerts.open:
        if patience is None or instrument.sound_for >= min(patience, _RECOVERY_SECONDS):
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
    balance: Balance,
    density: float,
) -> None:
    key = "flow_imbalance"
    if not alerts.due(key, balance.confirmed, section.window, rules.imbalance_delay):
        return
    if not balance.confirmed:
        alerts.resolve(key, time, "The flow meters agree as they usually do.")
        return
    flow = flow_text(section, abs(balance.size) * balance.flow, density)
    size = f"{percent(balance.size)} ({flow})"
    declare = "After work on a meter, declare a recalibration."
    if balance.size < 0:
        message = f"{size} more leaves than enters. Check the meters, and for an inflow. {declare}"
        alerts.fire("flow_imbalance", time, "warning", message)
        return
    share, deviation = balance.position()
    position, place = None, "The pressures cannot tell where."
    if deviation < _VAGUEST_POSITION and abs(share - 0.5) < 0.5 + 3 * deviation:
        position, near, far = (
            min(max(each, 0.0), 1.0) * section.length
            for each in (share, share - 2 * deviation, share + 2 * deviation)
        )
        text = section.distance_unit.text
        place = f"One leak would lie {text(position)} from the inlet ({text(near)} to {text(far)})."
        if near == 0 or math.isclose(far, section.length):
            place += " A drifting meter looks like a leak at its own end."
    message = (
        f"{size} more enters than leaves. {place} "
        f"Check for a leak or an unlisted offtake, then the meters. {declare}"
    )
    alerts.fire("flow_imbalance", time, "critical", message, position)


def slack_flow(
    alerts: OpenAlerts,
    section: Section,
    rules: AlertSettings,
    time: int,
    margin: float,
    position: float,
) -> None:
    wanted = margin < SLACK_MARGIN * (2 if "slack_flow" in alerts.open else 1)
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
