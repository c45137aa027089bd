"""Liquids: water, whose properties follow from its temperature, and any other."""

import math
from functools import lru_cache

from pipedrift.config.section import Section
from pipedrift.engine.sampling.conditions import OperatingPoint
from pipedrift.engine.sampling.fluids.base import Fluid, FluidState, RoleValues
from pipedrift.engine.sampling.fluids.linefill import Contents
from pipedrift.hydraulics import gas, oil, water

_WAVE_SPEED = 1000.0  # m/s, usual for water and oil in steel or iron; it only sets a waiting time


class Liquid(Fluid):
    """Density and viscosity come from sensors, constants or a viscosity curve."""

    def __init__(self, section: Section) -> None:
        super().__init__(section)
        sensors = section.sensors
        self._has_batches = any(each and each.tag for each in (sensors.density, sensors.viscosity))
        self._curve = sorted((each.temperature, each.viscosity) for each in section.viscosity_curve)

    def point(self, values: RoleValues) -> OperatingPoint:
        return self._point(values, self._entering(values))

    def follow(self, state: FluidState, end: int, values: RoleValues) -> OperatingPoint:
        entering = self._entering(values)
        point = self._point(values, entering)
        if not self._has_batches or math.isnan(
            point.inlet_flow + point.outlet_flow + point.viscosity + point.density
        ):
            return point
        flows = point.inlet_flow, point.outlet_flow
        held = state.line_fill.pump(self.section, end, *flows, entering)
        if self._curve:
            # The temperature stands for the whole line, and does not travel with a batch.
            held = held._replace(viscosity=entering.viscosity)
        return self._point(values, held)

    def properties_at(
        self, temperature: float, usual_temperature: float | None, density: float, viscosity: float
    ) -> tuple[float, float]:
        return density, self._viscosity_on_curve(temperature) if self._curve else viscosity

    def wave_speed(self, point: OperatingPoint) -> float:
        return _WAVE_SPEED

    def _entering(self, values: RoleValues) -> Contents:
        density, sensor = values["density"], self.section.sensors.viscosity
        if sensor is None:
            return Contents.uniform(density, self._viscosity_on_curve(values["temperature"]))
        dynamic = sensor.scale.kind == "dynamic viscosity"
        return Contents.uniform(density, values["viscosity"] / (density if dynamic else 1.0))

    def _viscosity_on_curve(self, temperature: float) -> float:
        return float(oil.viscosity(temperature, *zip(*self._curve, strict=True)))

    def _point(self, values: RoleValues, held: Contents) -> OperatingPoint:
        section = self.section
        inlet, outlet = self._pressures(values, held.inlet_density, held.outlet_density)
        column = held.density * section.pipe.rise + held.extra_column
        loss = inlet - outlet - column * section.gravity
        if section.mean_pressure_correction:
            ends = inlet + section.atmospheric_pressure, outlet + section.atmospheric_pressure
            loss = loss / float(gas.mean_pressure_corrector(*ends)) if min(ends) > 0 else math.nan
        return OperatingPoint(
            *self._flows(values, held.inlet_density, held.outlet_density),
            loss,
            held.density,
            held.viscosity,
            values.get("temperature"),
            inlet,
            outlet,
        )


class Water(Liquid):
    def properties_at(
        self, temperature: float, usual_temperature: float | None, density: float, viscosity: float
    ) -> tuple[float, float]:
        return _water(temperature)[:2]

    def _entering(self, values: RoleValues) -> Contents:
        # A hundredth of a kelvin moves the viscosity by 0.02 %, and makes the values cacheable.
        temperature = values["temperature"]
        return _water(round(temperature, 2) if math.isfinite(temperature) else math.nan)


@lru_cache(maxsize=16384)
def _water(temperature: float) -> Contents:
    return Contents.uniform(float(water.density(temperature)), float(water.viscosity(temperature)))
