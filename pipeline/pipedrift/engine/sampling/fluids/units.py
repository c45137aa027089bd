"""Units whose meaning depends on the fluid: heads, and flows by mass or standard volume."""

from pipedrift.config.section import Section
from pipedrift.config.units import Unit
from pipedrift.notation.text import three_digits

GAS_CONSTANT = 8.314462618
_STANDARD_PRESSURE = 101325.0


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
    """A flow in m³/s at this density, written in the unit of the section's meter."""
    symbol, factor = flow_unit(section, density)
    return f"{three_digits(flow * factor)} {symbol}"


def gauge_pressure(section: Section, unit: Unit, pressure: float, density: float) -> float:
    """Pa above the atmosphere, from the SI value of a pressure or a head of the line's liquid."""
    if unit.kind == "head":
        return pressure * density * section.gravity
    return pressure - section.atmospheric_pressure if unit.absolute else pressure
