"""The clocks at both ends agree: tested on the mass balance, or without one on the loss."""

import math

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.section import Section
from pipedrift.engine.alerting import operation
from pipedrift.engine.checks.balance import BalanceCheck
from pipedrift.engine.checks.base import FLOWS, PRESSURES, Check, Evidence
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.conditions import flow_regime
from pipedrift.engine.sampling.detectors.clock_offset import Means
from pipedrift.engine.sampling.detectors.imbalance import Balance
from pipedrift.engine.sampling.edges import window_ms
from pipedrift.engine.sampling.fluids.base import Fluid
from pipedrift.engine.sampling.windows import CyclingSignals
from pipedrift.engine.state import SectionState
from pipedrift.notation.times import HOUR_MS

_SHORTEST_WINDOW = 60.0  # seconds; it bounds the two hours of means that are remembered
_DEVIATIONS = 3.0  # standard deviations of an undisturbed window
_LEAST_FLOW_TOLERANCE = 0.003  # for meters that agree more closely than they keep time
_LEAST_LOSS_TOLERANCE = 0.01  # for inertia, which is not taken out of a shifted loss
_RESISTANCE_CHANGE = 0.02  # the loss is tested again once the resistance has moved this far
# No pair of meters scatters this much: the balance was learned while the clocks were already off.
_IMPLAUSIBLE_VARIANCE, _FALLBACK_TOLERANCE = 0.015**2, 0.025


def compared_roles(section: Section) -> list[str]:
    """The roles whose means would show a clock offset. Empty where the check cannot work."""
    # In a gas line the outlet really does lag the inlet.
    if section.gas or section.window < _SHORTEST_WINDOW or HOUR_MS % window_ms(section):
        return []
    if section.offtakes:  # each has a clock of its own
        return []
    tagged = {role: each for role, each in section.sensors.given() if each.tag}
    kinds = [tagged[role].scale.kind for role in FLOWS if role in tagged]
    if BalanceCheck.suits(section) and kinds[:1] == kinds[1:]:
        return list(FLOWS)
    if section.sensors.differential_pressure:  # it belongs to neither end
        return []
    roles = [role for role in PRESSURES + FLOWS if role in tagged]
    return roles if len({role.startswith("outlet") for role in roles}) == 2 else []


class ClockCheck(Check):
    def __init__(self, section: Section, rules: AlertSettings, fluid: Fluid) -> None:
        super().__init__(section, rules, fluid)
        self._by_balance = self.needs == set(FLOWS)
        self._has_cusum = self._by_balance and rules.flow_imbalance is not None

    @staticmethod
    def suits(section: Section) -> bool:
        return bool(compared_roles(section))

    @staticmethod
    def roles(section: Section) -> tuple[str, ...]:
        return tuple(compared_roles(section))

    def run(self, state: SectionState, evidence: Evidence) -> Verdict | None:
        clocks, balance = state.sampling.clocks, state.sampling.balance
        # Skip while the CUSUM is zero.
        is_balanced = self._has_cusum and not (balance.cusum or clocks.streaks)
        if (is_balanced and balance.variance <= _IMPLAUSIBLE_VARIANCE) or evidence.may_be_slack:
            return None
        lead = clocks.lead
        if self._by_balance:
            in_doubt = self._test_flows(state, evidence)
        else:
            in_doubt = self._test_loss(state, evidence)
            # A change of resistance is not urgent, so it waits while a shift explains it.
            is_explained = (
                not evidence.plateau
                and clocks.streaks
                and any(each.since < each.until == evidence.end for each in clocks.streaks)
            )
            if not in_doubt and is_explained and math.isnan(clocks.last_resistance):
                return "outlier"
        if not in_doubt:
            return None
        evidence.clocks_in_doubt = True
        if clocks.lead != lead:
            if balance.variance > _IMPLAUSIBLE_VARIANCE:
                state.sampling.balance = Balance()
            state.sampling.balance.end_event()
            operation.clocks(state.alerts, self.section, self.rules, evidence.end, clocks.lead)
        return "sensor_fault"

    def _test_flows(self, state: SectionState, evidence: Evidence) -> bool:
        clocks, balance = state.sampling.clocks, state.sampling.balance
        is_implausible = balance.variance > _IMPLAUSIBLE_VARIANCE
        usual = 0.0 if is_implausible else balance.usual_mismatch
        scale = max(abs(evidence.values[role]) for role in FLOWS)
        if evidence.regime == "standstill" or not scale:
            return False
        tolerance = _DEVIATIONS * math.sqrt(balance.variance) + _LEAST_FLOW_TOLERANCE
        tolerance = _FALLBACK_TOLERANCE if is_implausible else tolerance
        return clocks.review(
            lambda means: ((1 - usual) * means["inlet_flow"] - means["outlet_flow"]) / scale,
            tolerance,
        )

    def _test_loss(self, state: SectionState, evidence: Evidence) -> bool:
        section, clocks, point = self.section, state.sampling.clocks, evidence.measured
        if isinstance(evidence.signals, CyclingSignals):
            # The mean loss of two flows fits no shift.
            clocks.skip()
            return False
        if evidence.regime or evidence.faulty or not (flow := point.inlet_flow + point.outlet_flow):
            return False
        resistance, before = point.loss / (flow * flow), clocks.last_resistance
        is_same = abs(resistance - before) <= _RESISTANCE_CHANGE * abs(before)
        if (is_same and not clocks.streaks) or flow_regime(section, point):
            return False
        if not (point.is_known and (found := state.loss_excess(section, point))):
            return False

        def misfit_of(means: Means) -> float:
            shifted = evidence.point_with(self.fluid, means)
            if not shifted.is_known or flow_regime(section, shifted):
                return math.nan
            excess = state.loss_excess(section, shifted)
            return excess[0] if excess else math.nan

        tolerance = _DEVIATIONS * math.sqrt(found[1]) + _LEAST_LOSS_TOLERANCE
        fits = abs(found[0]) <= tolerance
        clocks.last_resistance = resistance if fits else math.nan
        if fits and not clocks.streaks:
            return False
        return clocks.review(misfit_of, tolerance)
