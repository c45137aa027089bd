"""The line runs full over its high points."""

import math

from pipedrift.config.section import Section
from pipedrift.engine.alerting import operation
from pipedrift.engine.checks.base import Check, Evidence
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.slack import SLACK_MARGIN, lowest_margin
from pipedrift.engine.state import SectionState


class SlackCheck(Check):
    def run(self, state: SectionState, evidence: Evidence) -> Verdict | None:
        section: Section = self.section
        margin, place = math.inf, 0.0
        if section.profile and not section.gas:
            margin, place = lowest_margin(section, evidence.point)
        evidence.may_be_slack = margin < SLACK_MARGIN
        if not evidence.flows_steadily:
            return None
        # Without a profile, this resolves an alert that was open when the profile was taken out.
        if section.profile or state.alerts.open:
            operation.slack_flow(state.alerts, section, self.rules, evidence.end, margin, place)
        return "slack_flow" if evidence.may_be_slack else None
