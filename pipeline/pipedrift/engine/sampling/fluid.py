"""A section's fluid: its properties, and the units whose meaning depends on them."""

import math
from functools import lru_cache
from typing import NamedTuple

from pipedrift.config.section import Section
from pipedrift.config.units import Unit
from pipedrift.hydraulics import oil, water
from pipedrift.notation.text import three_digits

GAS_CONSTANT = 8.314462618
_STANDARD_PRESSURE = 101325.0


class Liquid(NamedTuple):
    """What a liquid line holds. Densities differ along it only where batches do."""

    density: float
    viscosity: float
    inlet_density: float
    outlet_density: float
    extra_column: float = 0.0  # kg/m² of static head that the mean density does not account for

    @classmethod
    def uniform(cls, density: float, viscosity: float) -> "Liquid":
        return cls(density, viscosity, density, density)


def liquid_at_inlet(
    section: Section, temperature: float, density: float, viscosity: float
) -> Liquid:
    """The liquid that the sensors' SI values describe. Values without a sensor are NaN."""
    if section.fluid == "water":
        # A hundredth of a kelvin moves the viscosity by 0.02 %, and makes the values cacheable.
        return _water(round(temperature, 2) if math.isfinite(temperature) else math.nan)
    if section.sensors.viscosity is None:
        viscosity = _viscosity_on_curve(section, temperature)
    elif section.sensors.viscosity.scale.kind == "dynamic viscosity":
        viscosity /= density
    return Liquid.uniform(density, viscosity)


def properties_at(
    section: Section,
    temperature: float,
    usual_temperature: float | None,
    density: float,
    viscosity: float,
) -> tuple[float, float]:
    """The usual density and kinematic viscosity at another temperature, where a law is known."""
    if section.fluid == "water":
        return _water(temperature)[:2]
    if section.gas and usual_temperature:
        density *= usual_temperature / temperature
        return density, section.gas.viscosity / density
    if section.viscosity_curve:
        return density, _viscosity_on_curve(section, temperature)
    return density, viscosity


def volume_flow(section: Section, unit: Unit, flow: float, density: float) -> float:
    """m³/s at this density, from the SI value of a volume, mass or standard flow."""
    if unit.kind == "volume flow":
        return flow
    if unit.base_temperature and section.gas:
        flow *= _STANDARD_PRESSURE * section.gas.molar_mass / (GAS_CONSTANT * unit.base_temperature)
    return flow / density


def flow_unit(section: Section, density: float) -> tuple[str, float]:
    """The unit of the section's flow meter, and how many of it make 1 m³/s at this density."""
    meter = section.sensors.inlet_flow or section.sensors.outlet_flow
    assert meter
    return meter.scale.symbol, 1 / volume_flow(section, meter.scale, meter.scale.scale, density)


def flow_text(section: Section, flow: float, density: float) -> str:
    symbol, factor = flow_unit(section, density)
    return f"{three_digits(flow * factor)} {symbol}"


def gauge_pressure(section: Section, unit: Unit, pressure: float, density: float) -> float:
    """Pa above the atmosphere, from the SI value of a pressure or a head of the line's liquid."""
    if unit.kind == "head":
        return pressure * density * section.gravity
    return pressure - section.atmospheric_pressure if unit.absolute else pressure


@lru_cache(maxsize=16384)
def _water(temperature: float) -> Liquid:
    return Liquid.uniform(float(water.density(temperature)), float(water.viscosity(temperature)))


def _viscosity_on_curve(section: Section, temperature: float) -> float:
    curve = sorted((point.temperature, point.viscosity) for point in section.viscosity_curve)
    return float(oil.viscosity(temperature, *zip(*curve, strict=True)))
