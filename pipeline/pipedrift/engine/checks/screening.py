"""Run one section's checks on each of its closed windows."""

import math
from collections.abc import Iterable

from pipedrift.config.alerts import AlertSettings
from pipedrift.config.section import Section
from pipedrift.engine.checks import CHECKS
from pipedrift.engine.checks.base import Evidence
from pipedrift.engine.checks.silence import Silence
from pipedrift.engine.results import Results, Verdict
from pipedrift.engine.sampling.balance import Balance
from pipedrift.engine.sampling.channels import window_ms
from pipedrift.engine.sampling.conditions import constants
from pipedrift.engine.sampling.fluids import fluid_of
from pipedrift.engine.sampling.instruments import ENOUGH_COVERAGE
from pipedrift.engine.sampling.windows import Signals
from pipedrift.engine.state import SectionState


class Screening:
    def __init__(self, section: Section, rules: AlertSettings) -> None:
        self.section, self.fluid = section, fluid_of(section)
        self.silence = Silence(section, rules)
        self._checks = [each(section, rules, self.fluid) for each in CHECKS if each.suits(section)]
        self._width, self._constants = window_ms(section), constants(section)

    def hears(self, state: SectionState, end: int, signals: Signals, results: Results) -> bool:
        """Whether the window has a reading. Those before it that had none are counted now."""
        memory = state.sampling
        heard = any(s.count or not math.isnan(s.out_of_range) for s in signals.values())
        self.silence.notice(state, memory.heard_until, end - self._width if heard else end)
        if not heard:
            return False
        if memory.heard_until and (gap := (end - memory.heard_until) // self._width - 1):
            results.verdicts[self.section.id, "no_data"] += gap
        memory.heard_until = end
        if state.alerts.open:
            state.alerts.resolve("no_data", end, "Readings are arriving again.")
        return True

    def judge(self, state: SectionState, end: int, signals: Signals) -> tuple[Verdict, Evidence]:
        """The window's verdict, which is `steady` where no check objects."""
        values = self._constants.copy()
        for role, signal in signals.items():
            if signal.coverage >= ENOUGH_COVERAGE:
                values[role] = signal.mean
        evidence = Evidence(end, signals, self.fluid.follow(state.fluid, end, values))
        for start, stop in self.silence.maintenance:
            if start < end and end - self._width < stop:
                state.alerts.waited.clear()
                return "maintenance", evidence
        verdict: Verdict | None = None
        for check in self._checks:
            if check.needs.isdisjoint(evidence.faulty):
                objection = check.run(state, evidence)
                verdict = verdict or objection
        return verdict or "steady", evidence

    def recalibrate(self, state: SectionState, time: int) -> None:
        """Forget what was learned of the instruments' errors."""
        state.sampling.balance = Balance()
        state.alerts.resolve("flow_imbalance", time, "A recalibration was declared.")

    def forget(self, state: SectionState, roles: Iterable[str]) -> None:
        """Forget what was learned of these roles' sensors, after their tag or unit was edited."""
        memory = state.sampling
        for role in roles:
            memory.instruments.pop(role, None)
            memory.steadiness.noise.pop(role, None)
            memory.steadiness.learned.pop(role, None)
            if role.endswith("_flow"):
                memory.balance = Balance()
