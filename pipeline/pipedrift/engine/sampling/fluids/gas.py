"""An isothermal gas line, as the liquid line of its mean density that has the same λ and Re."""

import math

from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.fluids.base import Fluid, RoleValues
from pipedrift.engine.sampling.fluids.units import GAS_CONSTANT
from pipedrift.hydraulics import gas


class Gas(Fluid):
    def point(self, values: RoleValues) -> OperatingPoint:
        section = self.section
        assert section.gas
        temperature, atmosphere = values["temperature"], section.atmospheric_pressure
        inlet, outlet = self._pressures(values, math.nan, math.nan)
        inlet_mass, outlet_mass = self._flows(values, 1.0, 1.0)
        loss = density = math.nan
        if inlet + atmosphere > 0 and outlet + atmosphere > 0 and temperature > 0:
            speed_squared = section.gas.compressibility * GAS_CONSTANT * temperature
            loss, density = map(
                float,
                gas.equivalent_loss(
                    inlet + atmosphere,
                    outlet + atmosphere,
                    inlet_mass - section.pipe.beta * (inlet_mass - outlet_mass),
                    speed_squared / section.gas.molar_mass,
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

    def properties_at(
        self, temperature: float, usual_temperature: float | None, density: float, viscosity: float
    ) -> tuple[float, float]:
        assert self.section.gas
        density *= (usual_temperature or temperature) / temperature
        return density, self.section.gas.viscosity / density

    def wave_speed(self, point: OperatingPoint) -> float:
        return math.sqrt(self._mean_pressure(point) / point.density)

    def pack_per_pascal(self, point: OperatingPoint) -> float:
        return self.section.pipe.area * self.section.length / self._mean_pressure(point)

    def _mean_pressure(self, point: OperatingPoint) -> float:
        gauge = (point.inlet_pressure + point.outlet_pressure) / 2
        return gauge + self.section.atmospheric_pressure
