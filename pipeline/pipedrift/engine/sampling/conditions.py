"""An operating point: flows, friction loss and fluid, in SI."""

import math

from msgspec import Struct

from pipedrift.config.section import Section
from pipedrift.engine.results import Verdict
from pipedrift.hydraulics.pipe import TURBULENT_REYNOLDS


class OperatingPoint(Struct, gc=False):
    """A gas line appears as the liquid line of its mean density that has the same λ and Re."""

    inlet_flow: float
    outlet_flow: float
    loss: float  # by friction alone
    density: float
    viscosity: float  # kinematic
    temperature: float | None
    inlet_pressure: float  # gauge
    outlet_pressure: float

    @property
    def is_known(self) -> bool:
        return math.isfinite(self.inlet_flow + self.outlet_flow + self.loss + self.viscosity)


def constants(section: Section) -> dict[str, float]:
    """Each configured role's constant in SI. NaN where it has a tag."""
    given = section.sensors.given()
    return {role: sensor.value.si if sensor.value else math.nan for role, sensor in given}


def flow_regime(section: Section, point: OperatingPoint) -> Verdict | None:
    """Why this point says nothing about turbulent friction, if it does not."""
    pipe = section.pipe
    still = section.standstill_velocity * pipe.area
    smaller, larger = sorted((point.inlet_flow, point.outlet_flow))
    if smaller < -still:
        return "reverse_flow"
    # The equivalent point of a given β divides by both flows.
    if larger <= still or (pipe.given_beta is not None and smaller <= still):
        return "standstill"
    mean = point.inlet_flow - pipe.beta * (point.inlet_flow - point.outlet_flow)
    return "laminar" if pipe.reynolds(mean, point.viscosity) < TURBULENT_REYNOLDS else None
