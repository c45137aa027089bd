"""The settings under which a section's state was learned."""

import math
from typing import Any

from pipedrift.config.section import Section

# What was learned holds only for these. Thresholds, limits and accuracies may change freely.
_DEFINING = (
    *("length", "diameter", "inlet_elevation", "outlet_elevation", "beta", "fluid", "window"),
    *("gravity", "atmospheric_pressure", "mean_pressure_correction", "reference_temperature"),
)


def definition(section: Section) -> dict[str, Any]:
    """The settings whose change restarts a section, in SI."""
    found = {name: getattr(section, name) for name in _DEFINING}
    found["branches"] = [list(branch) for branch in section.pipe.branches]
    found["reference_flow"] = section.reference_flow and section.reference_flow.si
    found["gas"] = section.gas and [
        section.gas.molar_mass,
        section.gas.viscosity,
        section.gas.compressibility,
        section.gas.acceleration,
    ]
    found["viscosity_curve"] = [[p.temperature, p.viscosity] for p in section.viscosity_curve]
    for role, sensor in section.sensors.given():
        unit, constant = sensor.scale, sensor.value and sensor.value.si
        scale = unit.scale if sensor.tag else constant
        found[role] = [sensor.tag, unit.kind, unit.absolute, scale, unit.base_temperature]
    return found


def changed_settings(saved: dict[str, Any], section: Section) -> list[str]:
    now = definition(section)
    return [name for name in {**saved, **now} if not _same(saved.get(name), now.get(name))]


def _same(a: Any, b: Any) -> bool:
    """ "98 km" and "98000 m" may differ in the last digit."""
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-9)
    return bool(a == b)
