"""The line runs full over its high points."""

import math

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.section import Section
from pipedrift.engine.alerting import operation
from pipedrift.engine.checks.base import PRESSURES, Check, Evidence
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.fluids.base import Fluid
from pipedrift.engine.sampling.slack import SLACK_MARGIN, Profile
from pipedrift.engine.state import SectionState


class SlackCheck(Check):
    def __init__(self, section: Section, rules: AlertSettings, fluid: Fluid) -> None:
        super().__init__(section, rules, fluid)
        can_tell = section.profile and section.sensors.end_pressures and not section.gas
        self._profile = Profile(section) if can_tell else None

    @staticmethod
    def roles(section: Section) -> tuple[str, ...]:
        return Check.roles(section) if section.branches else PRESSURES

    def run(self, state: SectionState, evidence: Evidence) -> Verdict | None:
        margin, place = math.inf, 0.0
        if self._profile:
            margin, place = self._profile.lowest_margin(evidence.point)
            evidence.may_be_slack = margin < SLACK_MARGIN
        # Without a profile, only an alert that was open when it was taken out is left to resolve.
        elif "slack_flow" not in state.alerts.open:
            return None
        if not evidence.is_steady or evidence.regime == "standstill":
            return None
        operation.slack_flow(state.alerts, self.section, self.rules, evidence.end, margin, place)
        return "slack_flow" if evidence.may_be_slack else None
