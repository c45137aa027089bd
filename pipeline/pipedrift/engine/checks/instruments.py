"""Each sensor is present, in range and not frozen."""

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Section
from pipedrift.engine.alerting import operation
from pipedrift.engine.checks.base import Check, Evidence
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.fluids.base import Fluid
from pipedrift.engine.sampling.instruments import Instrument
from pipedrift.engine.state import SectionState

_FLOW_MOVE = 0.05
_FROZEN_PATIENCE = 7200.0


class InstrumentCheck(Check):
    def __init__(self, section: Section, rules: AlertSettings, fluid: Fluid) -> None:
        super().__init__(section, rules, fluid)
        self._tagged = [(role, sensor) for role, sensor in section.sensors.given() if sensor.tag]

    @staticmethod
    def roles(section: Section) -> list[str]:
        return []

    def run(self, state: SectionState, evidence: Evidence) -> Verdict | None:
        section, memory, patience = self.section, state.sampling, self.rules.sensor_fault
        flows = evidence.point.inlet_flow, evidence.point.outlet_flow
        still = section.standstill_velocity * section.pipe.area
        may_rest = abs(flows[0]) <= still or abs(flows[1]) <= still
        inlet_moved, outlet_moved = (
            abs(now - before) > _FLOW_MOVE * max(abs(now), abs(before), 10 * still)
            for now, before in zip(flows, memory.flows, strict=True)
        )
        memory.flows = flows
        should_move = {
            "inlet_pressure": inlet_moved or outlet_moved,
            "outlet_pressure": inlet_moved or outlet_moved,
            "inlet_flow": outlet_moved,
            "outlet_flow": inlet_moved,
        }
        verdict: Verdict | None = None
        for role, sensor in self._tagged:
            signal = evidence.signals[role]
            if (instrument := memory.instruments.get(role)) is None:
                instrument = memory.instruments[role] = Instrument()
            moved = should_move.get(role, False)
            fault = instrument.check(
                signal, section.window, may_rest, moved, patience or _FROZEN_PATIENCE
            )
            if fault or state.alerts.open:
                operation.sensor_fault(
                    state.alerts, patience, evidence.end, sensor, instrument, signal
                )
            if fault:
                evidence.faulty.add(role)
                if verdict != "sensor_fault":
                    verdict = "no_data" if fault == "missing" else "sensor_fault"
        if not (verdict or evidence.point.is_known):
            evidence.faulty.update(evidence.signals)
            return "sensor_fault"
        memory.was_covered |= not verdict
        return verdict
