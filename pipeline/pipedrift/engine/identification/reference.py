"""The point at which a section's estimates are reported."""

import math

from msgspec import Struct

from pipedrift.config.pipeline.section import Section
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.fluids import fluid_of
from pipedrift.engine.sampling.fluids.units import volume_flow

_MEMORY_SAMPLES = 10_000  # a season of default windows
_MOST_OUTLET_RATIO = 20.0  # so that an inlet that runs dry for a while does not swamp the mean


class Reference(Struct, frozen=True, gc=False):
    """In SI. The viscosity is kinematic."""

    flow: float
    temperature: float | None
    density: float
    viscosity: float
    reynolds: float


class Usage(Struct, gc=False):
    """How a section has been run: running means, and the range that its samples cover."""

    count: int = 0
    flow: float = 0.0  # of the equivalent point
    temperature: float | None = None
    density: float = 0.0
    viscosity: float = 0.0
    outlet_ratio: float = 0.0
    loss: float = 0.0
    log_reynolds: float = 0.0
    log_reynolds_variance: float = 0.0
    reynolds_min: float = math.inf
    reynolds_max: float = 0.0
    inlet_pressure_max: float = 0.0
    outlet_pressure_max: float = 0.0
    direction: float = 1.0  # the mean, from -1 to 1
    magnification: float = 1.0  # of the meters' relative error

    @classmethod
    def of_first(cls, point: OperatingPoint) -> "Usage":
        """Enough to size the priors, before there is a curve."""
        usage = cls()
        usage.add(point, point.inlet_flow, 1.0)
        return usage

    def add(self, point: OperatingPoint, flow: float, reynolds: float) -> None:
        """Take a forward point, with the flow and Re of its equivalent point."""
        self.count += 1
        share = 1 / min(self.count, _MEMORY_SAMPLES)
        self.flow += share * (flow - self.flow)
        if point.temperature is not None:
            mean = self.temperature or point.temperature
            self.temperature = mean + share * (point.temperature - mean)
        self.density += share * (point.density - self.density)
        self.viscosity += share * (point.viscosity - self.viscosity)
        inlet, outlet = (point.inlet_flow, point.outlet_flow)[:: point.direction]
        ratio = outlet / max(inlet, outlet / _MOST_OUTLET_RATIO)
        self.outlet_ratio += share * (ratio - self.outlet_ratio)
        self.direction += share * (point.direction - self.direction)
        self.magnification += share * (point.magnification - self.magnification)
        self.loss += share * (point.loss - self.loss)
        distance = math.log(reynolds) - self.log_reynolds
        self.log_reynolds += share * distance
        self.log_reynolds_variance += share * distance * distance
        self.log_reynolds_variance *= 1 - share
        self.reynolds_min = min(self.reynolds_min, reynolds)
        self.reynolds_max = max(self.reynolds_max, reynolds)
        inlet, outlet = (point.inlet_pressure, point.outlet_pressure)[:: point.direction]
        self.inlet_pressure_max = max(self.inlet_pressure_max, abs(inlet))
        self.outlet_pressure_max = max(self.outlet_pressure_max, abs(outlet))

    def reference(self, section: Section) -> Reference:
        """The configured reference point, completed from these means."""
        temperature, density, viscosity = self.temperature, self.density, self.viscosity
        if section.reference_temperature is not None:
            temperature = section.reference_temperature
            density, viscosity = fluid_of(section).properties_at(
                temperature, self.temperature, density, viscosity
            )
        flow = self.flow
        if given := section.reference_flow:
            flow = volume_flow(section, given.unit, given.si, density)
        return Reference(
            flow, temperature, density, viscosity, section.pipe.reynolds(flow, viscosity)
        )
