"""The line flows, and flows steadily: for the whole window, or for a part of it."""

from copy import copy

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.section import Section
from pipedrift.engine.checks.base import Check, Evidence
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.conditions import flow_regime
from pipedrift.engine.sampling.fluids.base import Fluid
from pipedrift.engine.sampling.instruments import ENOUGH_COVERAGE
from pipedrift.engine.sampling.steadiness import Span, SteadinessJudge
from pipedrift.engine.sampling.windows import CyclingSignals, Plateau
from pipedrift.engine.state import SectionState
from pipedrift.notation.times import HOUR_MS

# A window gives one point. A rest measures the offset, which moves with the hour of the day.
_REST_EVERY_MS = 2 * HOUR_MS


class SteadinessCheck(Check):
    def __init__(self, section: Section, rules: AlertSettings, fluid: Fluid) -> None:
        super().__init__(section, rules, fluid)
        self._judge = SteadinessJudge(fluid)

    def run(self, state: SectionState, evidence: Evidence) -> Verdict | None:
        point, signals = evidence.point, evidence.signals
        if not point.is_known:
            return None
        evidence.regime = flow_regime(self.section, point)
        evidence.judgement = self._judge.judge_window(
            state.sampling.steadiness, evidence.end, signals, point, evidence.regime != "standstill"
        )
        if evidence.judgement.verdict != "steady" and isinstance(signals, CyclingSignals):
            self._use_plateau(state, evidence, signals.plateaus)
        elif evidence.regime == "standstill":
            state.sampling.rested_at = evidence.end
        judgement = evidence.judgement
        if judgement.verdict != "steady":
            return "standstill" if evidence.regime == "standstill" else judgement.verdict
        if judgement.correction:
            evidence.point = point = copy(evidence.point)
            point.loss += judgement.correction
        return evidence.regime

    def _use_plateau(
        self, state: SectionState, evidence: Evidence, plateaus: list[Plateau]
    ) -> None:
        memory, steady = state.sampling, []
        wants_rest = evidence.end - memory.rested_at >= _REST_EVERY_MS
        for plateau in plateaus:
            seconds, signals = plateau
            means = {
                role: signals[role].mean
                for role in self.needs
                if role in signals and signals[role].coverage >= ENOUGH_COVERAGE
            }
            if len(means) < len(self.needs.intersection(signals)):
                continue
            point = evidence.point_with(self.fluid, means)
            regime = flow_regime(self.section, point)
            rests = regime == "standstill"
            found = self._judge.judge(memory.steadiness, Span(seconds, signals, point, not rests))
            if found.verdict == "steady":
                steady.append(((rests == wants_rest, seconds), plateau, point, regime, found))
        if steady:
            best = max(steady, key=lambda each: each[0])
            evidence.plateau, evidence.point, evidence.regime, evidence.judgement = best[1:]
            if evidence.regime == "standstill":
                memory.rested_at = evidence.end
