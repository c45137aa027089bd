"""The settings under which a section's state was learned, and how they differ from today's."""

import math
from typing import Any

from pipedrift.config.section import Section

# Thresholds, limits, accuracies and the way a historian keeps a tag may change freely.
_DEFINING = (
    *("length", "diameter", "inlet_elevation", "outlet_elevation", "beta", "fluid", "window"),
    *("gravity", "atmospheric_pressure", "mean_pressure_correction", "reference_temperature"),
)
Definition = dict[str, Any]


def definition(section: Section) -> Definition:
    """The settings on which λ depends, in SI. A sensor's entry begins with its tag."""
    found = {name: getattr(section, name) for name in _DEFINING}
    found["branches"] = [list(branch) for branch in section.pipe.branches]
    found["reaches"] = [list(bore) for bore in section.pipe.bores] or None
    found["reference_flow"] = section.reference_flow and section.reference_flow.si
    gas = section.gas
    found["gas"] = gas and [gas.molar_mass, gas.viscosity, gas.compressibility, gas.acceleration]
    found["gas.composition"] = (gas and [list(each) for each in gas.components]) or None
    found["viscosity_curve"] = [[p.temperature, p.viscosity] for p in section.viscosity_curve]
    for role, sensor in section.sensors.given():
        unit = sensor.unit or sensor.scale
        scale = sensor.value.si if sensor.value else unit.scale
        found[role] = [sensor.tag, unit.kind, unit.absolute, scale, unit.base_temperature]
    return found


def changed_settings(saved: Definition, now: Definition) -> list[str]:
    """The names of those that differ."""
    return [name for name in {**saved, **now} if not same(saved.get(name), now.get(name))]


def same(a: Any, b: Any) -> bool:
    """Equal, but for the last digits, in which "98 km" and "98000 m" may differ."""
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-9)
    return bool(a == b)
