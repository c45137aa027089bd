"""Run one section's checks on each of its closed windows."""

import math
from collections.abc import Iterable

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.section import Section
from pipedrift.config.pipeline.sensors import OFFTAKE, ROLES, TemperatureSensor
from pipedrift.engine.alerting import operation
from pipedrift.engine.checks import CHECKS
from pipedrift.engine.checks.balance import BalanceCheck
from pipedrift.engine.checks.base import FLOWS, Evidence
from pipedrift.engine.checks.clocks import compared_roles
from pipedrift.engine.checks.silence import Silence
from pipedrift.engine.results import Results, Verdict
from pipedrift.engine.sampling.channels import channel_sensors, conditions_of, role_of
from pipedrift.engine.sampling.conditions import constants
from pipedrift.engine.sampling.detectors.clock_offset import Clocks
from pipedrift.engine.sampling.detectors.imbalance import Balance
from pipedrift.engine.sampling.detectors.sensor_health import ENOUGH_COVERAGE
from pipedrift.engine.sampling.edges import window_ms
from pipedrift.engine.sampling.fluids import fluid_of
from pipedrift.engine.sampling.sums import SummedRoles
from pipedrift.engine.sampling.windows import Signals
from pipedrift.engine.state import SectionState

_STANDARD_TEMPERATURE = 288.15  # K, for the balance, where a thermometer has never worked


class Screening:
    """Where several checks object to a window, the first of them gives its verdict."""

    def __init__(self, section: Section, rules: AlertSettings) -> None:
        self.section, self.fluid = section, fluid_of(section)
        self.silence = Silence(section, rules)
        self._checks = [each(section, rules, self.fluid) for each in CHECKS if each.suits(section)]
        self._compared = compared_roles(section)
        self._width, self._constants = window_ms(section), constants(section)
        self._sums, self._conditions = SummedRoles(section) or None, conditions_of(section)
        given = section.sensors.given()
        self._thermometers = [role for role, each in given if isinstance(each, TemperatureSensor)]
        self._spanning = [
            name
            for name, each in channel_sensors(section).items()
            if each.is_counter or each.interpolation in ("linear", "mean-before")
        ]

    def hears(self, state: SectionState, end: int, signals: Signals, results: Results) -> bool:
        """Whether to check the window: it has a reading, or lies between two that span it.

        The windows before it that had neither are counted now.
        """
        memory = state.sampling
        for signal in signals.values():
            if signal.count or not math.isnan(signal.out_of_range):
                if end - memory.heard_until > self._width:
                    self.silence.notice(state, memory.heard_until, end - self._width)
                memory.heard_until = end
                if state.alerts.open:
                    state.alerts.resolve("no_data", end, "Readings are arriving again.")
                break
        else:
            self.silence.notice(state, memory.heard_until, end)
            spanning = (signals[role] for role in self._spanning)
            if not any(each.coverage and each.gap < math.inf for each in spanning):
                return False
        if memory.judged_until and (gap := (end - memory.judged_until) // self._width - 1) > 0:
            results.verdicts[self.section.id, "no_data"] += gap
        memory.judged_until = end
        return True

    def judge(self, state: SectionState, end: int, signals: Signals) -> tuple[Verdict, Evidence]:
        """The window's verdict, which is `steady` where no check objects."""
        if self._sums:
            self._sums.add_to(signals)
        aligned: Signals | None = signals
        if self._compared:
            aligned = state.sampling.clocks.realign(end, signals, self._compared)
        evidence = self._evidence(state, end, aligned or signals)
        # The mean of a condition is the share of the window for which it held.
        state.sampling.is_excluded = any(signals[name].mean < 1 for name in self._conditions)
        if state.sampling.is_excluded:
            state.alerts.waited.clear()
            return "excluded", evidence
        for start, stop in self.silence.maintenance:
            if start < end and end - self._width < stop:
                state.alerts.waited.clear()
                return "maintenance", evidence
        if aligned is None:
            return "no_data", evidence
        verdict: Verdict | None = None
        for check in self._checks:
            if not evidence.faulty or check.needs.isdisjoint(evidence.faulty):
                objection = check.run(state, evidence)
                verdict = verdict or objection
            if evidence.faulty and not evidence.faulty.isdisjoint(self._conditions):
                break  # without its `only_when` tag, the line may be in any state
        return verdict or "steady", evidence

    def recalibrate(self, state: SectionState, time: int) -> None:
        """Forget what was learned of the instruments' errors."""
        state.sampling.balance = Balance()
        operation.end_imbalance(state.alerts, time, "A recalibration was declared.")

    def forget(self, state: SectionState, roles: Iterable[str]) -> None:
        """Forget what was learned of these roles' sensors, after their tag or unit was edited.

        The alerts that rest on it are resolved, and return if their cause is still there.
        """
        memory, roles = state.sampling, set(roles)
        if roles.issuperset(ROLES):
            roles.update(self.section.offtakes)
        sensors = channel_sensors(self.section)
        kept = {name: each.tag for name, each in sensors.items() if role_of(name) not in roles}
        memory.instruments = {name: x for name, x in memory.instruments.items() if name in kept}
        for role in roles:
            memory.steadiness.noise.pop(role, None)
            memory.values.pop(role, None)
            memory.quiet.pop(role, None)
        memory.clocks = Clocks(memory.clocks.lead if self._compared else 0)
        time, message = memory.judged_until + self._width, "The section's settings were changed."
        meters_changed = any(role in FLOWS or role.startswith(OFFTAKE) for role in roles)
        if meters_changed or not BalanceCheck.suits(self.section):
            memory.balance = Balance()
            operation.end_imbalance(state.alerts, time, message)
        if not memory.clocks.lead:
            operation.end_clock_fault(state.alerts, time, message)
        operation.end_sensor_faults(state.alerts, time, message, set(kept.values()))

    def _evidence(self, state: SectionState, end: int, signals: Signals) -> Evidence:
        values, memory, lacking = self._constants.copy(), state.sampling, []
        for role, signal in signals.items():
            if signal.coverage >= ENOUGH_COVERAGE:
                values[role] = signal.mean
            else:
                lacking.append(role)
        known = values
        if lacking:
            known = values | {role: memory.values.get(role, math.nan) for role in lacking}
            # A temperature changes slowly, and the checks that go on without it need only a rough
            # one. The fluid must know when anything else is missing.
            for role in self._thermometers:
                if math.isnan(known[role]):
                    known[role] = _STANDARD_TEMPERATURE
                values[role] = known[role]
        memory.values = known
        point = self.fluid.follow(state.fluid, end, values)
        if self._sums and point.is_known:
            point.magnification = self._sums.magnification(known, point)
        return Evidence(end, signals, known, point, point)
