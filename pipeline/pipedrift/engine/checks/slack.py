"""Slack flow: where the grade line falls to the vapour pressure, the pipe runs part full."""

import math
from functools import lru_cache

import numpy as np

from pipedrift.config.pipeline.alerts import AlertSettings
from pipedrift.config.pipeline.section import Section
from pipedrift.engine.alerting import operation
from pipedrift.engine.checks.base import PRESSURES, Check, Evidence
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.conditions import SLACK_MARGIN, OperatingPoint
from pipedrift.engine.sampling.fluids.base import Fluid
from pipedrift.engine.state import SectionState
from pipedrift.hydraulics import water


class SlackCheck(Check):
    def __init__(self, section: Section, rules: AlertSettings, fluid: Fluid) -> None:
        super().__init__(section, rules, fluid)
        can_tell = section.profile and section.sensors.end_pressures and not section.gas
        self._profile = _Profile(section) if can_tell else None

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


class _Profile:
    """A liquid line's surveyed points."""

    def __init__(self, section: Section) -> None:
        self._section = section
        self._positions, elevations = np.array(section.elevations)
        self._climb = section.gravity * (elevations - section.inlet_elevation)
        self._lost = section.pipe.loss_share(self._positions)

    def lowest_margin(self, point: OperatingPoint) -> tuple[float, float]:
        """The least pressure above vapour pressure along the line, in Pa, and its position."""
        section, lost = self._section, self._lost
        if section.branches:
            lost = section.pipe.loss_share(self._positions, point.inlet_flow, point.outlet_flow)
        # p(x) = p_in - ρ g (z(x) - z_in) - friction loss × its share up to x
        climb = point.density * self._climb
        drop = climb + (point.inlet_pressure - point.outlet_pressure - climb[-1]) * lost
        lowest = int(drop.argmax())
        vapour = section.vapour_pressure or 0.0
        if section.vapour_pressure is None and section.fluid == "water" and point.temperature:
            vapour = _vapour_pressure(round(point.temperature, 1))
        pressure = point.inlet_pressure + section.atmospheric_pressure - float(drop[lowest])
        return pressure - vapour, self._positions[lowest]


@lru_cache(maxsize=2048)
def _vapour_pressure(temperature: float) -> float:
    return float(water.vapour_pressure(temperature))
