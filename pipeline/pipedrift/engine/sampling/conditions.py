"""From sensor values to an operating point: flows, friction loss and fluid, in SI."""

import math
from collections.abc import Sequence

from msgspec import Struct

from pipedrift.config.section import Section
from pipedrift.config.sensors import ROLES
from pipedrift.engine.results import Verdict
from pipedrift.engine.sampling.fluid import (
    GAS_CONSTANT,
    Liquid,
    gauge_pressure,
    liquid_at_inlet,
    volume_flow,
)
from pipedrift.hydraulics import gas
from pipedrift.hydraulics.pipe import TURBULENT_REYNOLDS

INLET_PRESSURE, OUTLET_PRESSURE, INLET_FLOW, OUTLET_FLOW, TEMPERATURE, DENSITY, VISCOSITY = range(
    len(ROLES)
)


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


def constants(section: Section) -> list[float]:
    """Each role's constant in SI, in the order of ROLES. NaN where it has none."""
    return [
        sensor.value.si if sensor and sensor.value else math.nan for _, sensor in section.sensors
    ]


def operating_point(
    section: Section, values: Sequence[float], liquid: Liquid | None = None
) -> OperatingPoint:
    """The point for one SI value per role. NaN goes through to whatever depends on it.

    `liquid` is what the line holds, where that differs from what enters it now.
    """
    if section.gas:
        return _gas_point(section, values)
    liquid = liquid or liquid_at_inlet(section, *values[TEMPERATURE:])
    inlet, outlet = _pressures(section, values, liquid.inlet_density, liquid.outlet_density)
    column = liquid.density * section.pipe.rise + liquid.extra_column
    loss = inlet - outlet - column * section.gravity
    if section.mean_pressure_correction:
        loss = _with_mean_pressure_corrector(section, loss, inlet, outlet)
    return OperatingPoint(
        *_flows(section, values, liquid.inlet_density, liquid.outlet_density),
        loss,
        liquid.density,
        liquid.viscosity,
        values[TEMPERATURE] if section.sensors.temperature else None,
        inlet,
        outlet,
    )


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


def _pressures(
    section: Section, values: Sequence[float], inlet_density: float, outlet_density: float
) -> tuple[float, float]:
    inlet, outlet = section.sensors.inlet_pressure, section.sensors.outlet_pressure
    return (
        gauge_pressure(section, inlet.scale, values[INLET_PRESSURE], inlet_density),
        gauge_pressure(section, outlet.scale, values[OUTLET_PRESSURE], outlet_density),
    )


def _flows(
    section: Section, values: Sequence[float], inlet_density: float, outlet_density: float
) -> tuple[float, float]:
    """Both end flows. A single meter stands for both."""
    inlet, outlet = section.sensors.inlet_flow, section.sensors.outlet_flow
    flows = []
    if inlet:
        flows.append(volume_flow(section, inlet.scale, values[INLET_FLOW], inlet_density))
    if outlet:
        flows.append(volume_flow(section, outlet.scale, values[OUTLET_FLOW], outlet_density))
    return flows[0], flows[-1]


def _with_mean_pressure_corrector(
    section: Section, loss: float, inlet: float, outlet: float
) -> float:
    atmosphere = section.atmospheric_pressure
    if not min(inlet, outlet) + atmosphere > 0:
        return math.nan
    return loss / float(gas.mean_pressure_corrector(inlet + atmosphere, outlet + atmosphere))


def _gas_point(section: Section, values: Sequence[float]) -> OperatingPoint:
    assert section.gas
    temperature, atmosphere = values[TEMPERATURE], section.atmospheric_pressure
    inlet, outlet = _pressures(section, values, math.nan, math.nan)
    inlet_mass, outlet_mass = _flows(section, values, 1.0, 1.0)
    loss = density = math.nan
    if inlet + atmosphere > 0 and outlet + atmosphere > 0 and temperature > 0:
        loss, density = map(
            float,
            gas.equivalent_loss(
                inlet + atmosphere,
                outlet + atmosphere,
                inlet_mass - section.pipe.beta * (inlet_mass - outlet_mass),
                section.gas.compressibility * GAS_CONSTANT * temperature / section.gas.molar_mass,
                section.pipe,
                acceleration=section.gas.acceleration,
            ),
        )
    return OperatingPoint(
        inlet_mass / density,
        outlet_mass / density,
        loss,
        density,
        section.gas.viscosity / density,
        temperature,
        inlet,
        outlet,
    )
