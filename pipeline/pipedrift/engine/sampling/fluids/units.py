"""Units whose meaning depends on the fluid: heads, and flows by mass or standard volume."""

from functools import lru_cache

from pipedrift.config.pipeline.section import Section
from pipedrift.config.units import Unit
from pipedrift.hydraulics import real_gas
from pipedrift.hydraulics.real_gas import GAS_CONSTANT
from pipedrift.notation.text import three_digits

_STANDARD_PRESSURE = 101325.0  # Pa


@lru_cache(maxsize=4096)
def standard_moles(
    composition: real_gas.Composition, base_temperature: float, hydrogen: float = 0.0
) -> float:
    """The moles in a standard m³. A gas without a composition counts as ideal there."""
    moles = _STANDARD_PRESSURE / (GAS_CONSTANT * base_temperature)
    if not composition:
        return moles
    return moles / real_gas.compressibility(
        composition, _STANDARD_PRESSURE, base_temperature, hydrogen
    )


def volume_flow(
    section: Section, unit: Unit, flow: float, density: float, hydrogen: float = 0.0
) -> float:
    """m³/s at this density, from the SI value of a volume, mass or standard flow."""
    if unit.kind == "volume flow":
        return flow
    if (gas := section.gas) and (base := gas.base_temperature(unit)):
        flow *= standard_moles(gas.components, base, hydrogen)
        flow *= real_gas.blended_molar_mass(gas.molar_mass, hydrogen)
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


def pressure_difference(section: Section, pascals: float) -> str:
    """With its sign, in the unit of the inlet's gauge. A head is of water."""
    unit = section.sensors.loss_gauges[0].scale
    weight = 1000 * section.gravity if unit.kind == "head" else 1.0
    return f"{pascals / weight / unit.scale:+.3g} {unit.symbol}"


def gauge_terms(section: Section, unit: Unit, elevation: float) -> tuple[float, bool]:
    """What a gauge at this elevation reads at the atmosphere, in SI, and whether that is a head."""
    if unit.kind == "head":
        return (elevation if unit.above_datum else 0.0), True
    return (section.atmospheric_pressure if unit.absolute else 0.0), False


def gauge_pressure(section: Section, unit: Unit, pressure: float, density: float) -> float:
    """Pa above the atmosphere at the inlet, from the SI value of a pressure or a head."""
    zero, is_head = gauge_terms(section, unit, section.inlet_elevation)
    return (pressure - zero) * (density * section.gravity if is_head else 1.0)
