"""Each sensor is present, in range and not frozen."""

import math

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.section import Section
from pipedrift.config.pipeline.sensors import AdditiveSensor, FlowSensor, Sensor
from pipedrift.engine.alerting import operation
from pipedrift.engine.checks.base import FLOWS, PRESSURES, Check, Evidence
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.channels import channel_sensors, conditions_of, role_of
from pipedrift.engine.sampling.detectors.sensor_health import (
    ENOUGH_COVERAGE,
    LEARN_EVERY,
    Fault,
    Instrument,
)
from pipedrift.engine.sampling.edges import window_ms
from pipedrift.engine.sampling.fluids.base import Fluid
from pipedrift.engine.sampling.fluids.units import volume_flow
from pipedrift.engine.sampling.state import SamplingState
from pipedrift.engine.sampling.windows import Signals
from pipedrift.engine.state import SectionState

_FLOW_MOVE = 0.05  # moves a loss by 10 %, which is many times a usual deadband
_LEAST_MOVING_FLOW = 10.0  # times `standstill_velocity`; below it, noise passes for a move
_FROZEN_PATIENCE = 7200.0  # seconds, where `sensor_fault` is off; it is that key's default
# The other sensor at the same end, whose readings come through the same gateway.
_NEIGHBOUR = dict(zip(PRESSURES[:2] + FLOWS, FLOWS + PRESSURES[:2], strict=True))
_FAR_MOVE = 0.02  # of the flow, on top of the deadbands: more than an undeclared one hides
# The flows whose change a sensor must show.
_FOLLOWS = {
    **dict.fromkeys(PRESSURES, FLOWS),
    "inlet_flow": ("outlet_flow",),
    "outlet_flow": ("inlet_flow",),
}


def _has_readings(signals: Signals, role: str) -> bool:
    return role in signals and signals[role].count > 0


class InstrumentCheck(Check):
    def __init__(self, section: Section, rules: AlertSettings, fluid: Fluid) -> None:
        super().__init__(section, rules, fluid)
        self._channels, self._conditions = channel_sensors(section), conditions_of(section)
        meters = {role: each for role, each in section.roles() if role in FLOWS and each.tag}
        parts = [part for each in meters.values() for part in each.parts]
        self._deadbands = sum(each.reading_deadband * each.scale.scale for each in parts)
        self._step_meters = [
            role
            for role, each in meters.items()
            if len(meters) == 2 and each.interpolation == "step" and not each.is_counter
        ]
        self._still = section.standstill_velocity * section.pipe.area
        self._width, self._patience = window_ms(section), rules.sensor_fault or _FROZEN_PATIENCE

    @staticmethod
    def roles(section: Section) -> tuple[str, ...]:
        return ()

    def run(self, state: SectionState, evidence: Evidence) -> Verdict | None:
        memory, point = state.sampling, evidence.measured
        inlet, outlet, before = point.inlet_flow, point.outlet_flow, memory.flows
        memory.flows, moved = (inlet, outlet), None
        if abs(inlet - before[0]) + abs(outlet - before[1]) > _FLOW_MOVE * abs(outlet) / 2:
            moved = self._moved(before, inlet, outlet)
        is_due = not evidence.end // self._width % LEARN_EVERY
        verdict: Verdict | None = None
        for role, sensor in self._channels.items():
            signal = evidence.signals[role]
            if (instrument := memory.instruments.get(role)) is None:
                instrument = memory.instruments[role] = Instrument()
            should_move = moved is not None and not moved.isdisjoint(_FOLLOWS.get(role, ()))
            if signal.changes:
                if should_move:
                    instrument.moves_followed += 1
                if (
                    instrument.is_well
                    and not is_due
                    and signal.gap <= instrument.longest_gap
                    and signal.coverage >= ENOUGH_COVERAGE
                ):
                    continue
            fault, seconds = self._examine(evidence, role, sensor, instrument, should_move, is_due)
            instrument.conclude(fault, seconds)
            if fault or state.alerts.open:
                operation.sensor_fault(
                    state.alerts, self.rules.sensor_fault, evidence.end, sensor, instrument, signal
                )
            if fault:
                evidence.faulty |= {role, role_of(role)}
                if verdict != "sensor_fault":
                    verdict = "no_data" if fault in ("missing", "overdue") else "sensor_fault"
        for role in self._step_meters:
            if (role in memory.quiet or not evidence.signals[role].count) and self._is_stale(
                memory, evidence, role, before
            ):
                evidence.faulty |= {role}
                verdict = verdict or "no_data"
        if verdict:
            return verdict
        if not point.is_known:
            return "sensor_fault"
        memory.was_covered = True
        return None

    def _is_stale(
        self, memory: SamplingState, evidence: Evidence, role: str, before: tuple[float, float]
    ) -> bool:
        """Whether a meter's whole end has been silent while the flow at the other end moved."""
        signals = evidence.signals
        if signals[role].count or _has_readings(signals, _NEIGHBOUR[role]):
            return math.isnan(memory.quiet.pop(role, 0.0))
        far = 1 - FLOWS.index(role)
        flow, then = memory.flows[far], memory.quiet.get(role, before[far])
        mean = signals[FLOWS[far]].mean
        deadbands = self._deadbands * abs(flow / mean) if mean else 0.0
        has_moved = not abs(flow - then) <= _FAR_MOVE * abs(then) + self._still + deadbands
        # Its last reading may be of a change that the window before covers only in part.
        if role not in memory.quiet:
            memory.quiet[role] = flow
        elif has_moved:
            memory.quiet[role] = math.nan
        return has_moved

    def _moved(self, before: tuple[float, float], inlet: float, outlet: float) -> set[str]:
        """The flows that have changed since the last window."""
        moved, least = set(), _LEAST_MOVING_FLOW * self._still
        if abs(inlet - before[0]) > _FLOW_MOVE * max(abs(inlet), abs(before[0]), least):
            moved.add("inlet_flow")
        if abs(outlet - before[1]) > _FLOW_MOVE * max(abs(outlet), abs(before[1]), least):
            moved.add("outlet_flow")
        return moved

    def _examine(
        self,
        evidence: Evidence,
        role: str,
        sensor: Sensor,
        instrument: Instrument,
        should_move: bool,
        is_due: bool,
    ) -> tuple[Fault | None, float]:
        """What is wrong with one signal, and for how many seconds of the window."""
        signals, window, point = evidence.signals, self.section.window, evidence.measured
        signal, is_raw = signals[role], not sensor.deadband and sensor.interpolation != "linear"
        if signal.coverage < ENOUGH_COVERAGE:
            if not math.isnan(signal.out_of_range):
                return "out_of_range", (1 - signal.coverage) * window
            # While no sensor had a value, as before a record begins, this one is not at fault.
            best = max(each.coverage for each in signals.values())
            return "missing", (best - signal.coverage) * window
        if role in self._conditions:
            return None, window
        # At rest, a signal may be flat, and a tag that reports by exception silent.
        at_rest = (role == "outlet_flow" or abs(point.inlet_flow) <= self._still) and (
            role == "inlet_flow" or abs(point.outlet_flow) <= self._still
        )
        if role not in FLOWS and isinstance(sensor, FlowSensor):
            # One of several meters, or a branch's, may be shut while the line flows.
            own = volume_flow(self.section, sensor.scale, signal.mean, point.density)
            at_rest = not abs(own) > self._still
        if signal.gap == math.inf:
            return "overdue", 0.0
        if not at_rest and instrument.is_overdue(signal, window):
            if instrument.is_polled(window) and is_raw:
                return "missing", 0.0 if signal.count else window
            if role in _NEIGHBOUR and not _has_readings(signals, _NEIGHBOUR[role]):
                return "overdue", 0.0
        if signal.changes or isinstance(sensor, AdditiveSensor):
            instrument.note_change()
        elif at_rest:
            return "frozen" if instrument.fault == "frozen" else None, window
        elif instrument.is_frozen(signal, window, should_move, self._patience, is_raw):
            return "frozen", window
        if not at_rest:
            instrument.learn(signal, is_due)
        return None, window
