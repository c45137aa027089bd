"""The line flows, and flows steadily."""

from pipedrift.engine.checks.base import Check, Evidence
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.conditions import flow_regime
from pipedrift.engine.state import SectionState


class SteadinessCheck(Check):
    def run(self, state: SectionState, evidence: Evidence) -> Verdict | None:
        evidence.regime = regime = flow_regime(self.section, evidence.point)
        evidence.judgement = judgement = state.sampling.steadiness.judge(
            self.fluid, evidence.end, evidence.signals, evidence.point, regime != "standstill"
        )
        return regime or (None if judgement.verdict == "steady" else judgement.verdict)
