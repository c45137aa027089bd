"""What enters a section without branches also leaves it."""

from pipedrift.config.section import Section
from pipedrift.engine.alerting import operation
from pipedrift.engine.checks.base import Check, Evidence
from pipedrift.engine.results import Verdict
from pipedrift.engine.state import SectionState


class BalanceCheck(Check):
    @staticmethod
    def suits(section: Section) -> bool:
        sensors = section.sensors
        meters = {each.tag for each in (sensors.inlet_flow, sensors.outlet_flow) if each}
        return len(meters) == 2 and not section.pipe.has_branches

    def run(self, state: SectionState, evidence: Evidence) -> Verdict | None:
        if not (evidence.judgement and evidence.flows_steadily) or evidence.may_be_slack:
            return None
        section, end, point = self.section, evidence.end, evidence.point
        balance, flow = state.sampling.balance, (point.inlet_flow + point.outlet_flow) / 2
        mismatch = (point.inlet_flow - point.outlet_flow - evidence.judgement.storage) / flow
        suspect = balance.check(end, mismatch, flow / section.pipe.area, self.rules.flow_imbalance)
        if balance.count and (excess := state.tracker.loss_excess(section, point)):
            balance.note_loss(flow, *excess)
        operation.flow_imbalance(state.alerts, section, self.rules, end, balance, point.density)
        return "flow_imbalance" if suspect else None
