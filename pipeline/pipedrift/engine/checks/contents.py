"""The line's contents are known: a liquid's batches, or a gas's line pack."""

import math

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.checks.base import Check, Evidence
from pipedrift.engine.results import Verdict
from pipedrift.engine.state import SectionState


class ContentsCheck(Check):
    @staticmethod
    def suits(section: Section) -> bool:
        return section.fluid != "water"

    @staticmethod
    def roles(section: Section) -> tuple[str, ...]:
        return ()

    def run(self, state: SectionState, evidence: Evidence) -> Verdict | None:
        if state.fluid.is_unknown:
            return "unknown_liquid"
        # In the first window after a gap, nothing tells how much of a gas flow went into pack.
        return "settling" if math.isnan(evidence.point.storage) else None
