"""The two ends keep the same time."""

import math

from pipedrift.config.section import Section
from pipedrift.engine.alerting import operation
from pipedrift.engine.checks.balance import BalanceCheck
from pipedrift.engine.checks.base import FLOWS, Check, Evidence
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.balance import Balance
from pipedrift.engine.sampling.channels import window_ms
from pipedrift.engine.state import SectionState
from pipedrift.notation.times import HOUR_MS

_SHORTEST_WINDOW = 60.0  # seconds; it bounds the two hours of flows that are remembered
_DEVIATIONS, _LEAST_TOLERANCE = 3.0, 0.003  # of the balance's quiet windows, and of the flow
# No pair of meters scatters by this. The balance has learned from clocks that were never right.
_WILD_DEVIATION, _WILD_TOLERANCE = 0.015, 0.025


class ClockCheck(Check):
    @staticmethod
    def suits(section: Section) -> bool:
        """In a gas line the outlet's flow lags the inlet's in earnest."""
        inlet, outlet = section.sensors.inlet_flow, section.sensors.outlet_flow
        return bool(
            BalanceCheck.suits(section)
            and not section.gas
            and (inlet and outlet and inlet.tag and outlet.tag)
            and inlet.scale.kind == outlet.scale.kind
            and section.window >= _SHORTEST_WINDOW
            and HOUR_MS % window_ms(section) == 0
        )

    @staticmethod
    def roles(section: Section) -> tuple[str, ...]:
        return FLOWS

    def run(self, state: SectionState, evidence: Evidence) -> Verdict | None:
        memory = state.sampling
        clocks, balance = memory.clocks, memory.balance
        is_wild = balance.variance > _WILD_DEVIATION**2
        # While the balance is on and content, there is nothing to explain.
        if self.rules.flow_imbalance and not (balance.evidence or clocks.streaks or is_wild):
            return None
        if evidence.regime == "standstill" or evidence.may_be_slack:
            return None
        lead, usual = clocks.lead, balance.usual_mismatch
        tolerance = _DEVIATIONS * math.sqrt(balance.variance) + _LEAST_TOLERANCE
        if is_wild:
            usual, tolerance = 0.0, _WILD_TOLERANCE
        if not clocks.review(usual, tolerance):
            return None
        evidence.clocks_in_doubt = True
        if clocks.lead != lead:
            if is_wild:
                memory.balance = Balance()
            balance.end_spell()
            operation.clocks(state.alerts, self.section, self.rules, evidence.end, clocks.lead)
        return "sensor_fault"
