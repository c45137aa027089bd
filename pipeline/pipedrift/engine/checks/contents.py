"""What the line holds is known."""

from pipedrift.config.section import Section
from pipedrift.engine.checks.base import Check, Evidence
from pipedrift.engine.results import Verdict
from pipedrift.engine.state import SectionState


class ContentsCheck(Check):
    @staticmethod
    def suits(section: Section) -> bool:
        return section.fluid != "water"

    def run(self, state: SectionState, evidence: Evidence) -> Verdict | None:
        return "unknown_liquid" if state.fluid.is_unknown else None
