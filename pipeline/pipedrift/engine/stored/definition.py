"""The settings under which a section's state was learned, and how they differ from today's."""

import math
from typing import Any, NamedTuple

from pipedrift.config.pipeline.section import Section
from pipedrift.config.pipeline.sensors import ROLES

# Thresholds, limits, accuracies and the way a historian keeps a tag may change freely.
_DEFINING = (
    *("length", "diameter", "inlet_elevation", "outlet_elevation", "beta", "fluid", "window"),
    *("gravity", "atmospheric_pressure", "mean_pressure_correction", "reference_temperature"),
)
Definition = dict[str, Any]


class SensorEntry(NamedTuple):
    """A role's entry. A constant has no tag, and its value for a scale."""

    tag: str | None
    kind: str
    absolute: bool
    scale: float
    base_temperature: float | None
    offset: float = 0.0
    reciprocal: bool = False
    above_datum: bool = False
    terms: int = 1  # of a sum, whose `tag` names them all


def definition(section: Section) -> Definition:
    """The settings on which λ depends, in SI. Each role's is the list of a `SensorEntry`."""
    found = {name: getattr(section, name) for name in _DEFINING}
    if section.window_timezone:
        found["window"] = [section.window, section.window_timezone]
    found["only_when"] = [each.tag for each in section.only_when] or None
    found["branches"] = [list(branch) for branch in section.pipe.branches]
    found["reaches"] = [list(bore) for bore in section.pipe.bores] or None
    found["reference_flow"] = section.reference_flow and section.reference_flow.si
    gas = section.gas
    found["gas"] = gas and [gas.molar_mass, gas.viscosity, gas.compressibility, gas.acceleration]
    found["gas.composition"] = (gas and [list(each) for each in gas.components]) or None
    found["gas.standard_temperature"] = gas and gas.standard_temperature
    found["viscosity_curve"] = [[p.temperature, p.viscosity] for p in section.viscosity_curve]
    for role, sensor in section.roles():
        unit = sensor.reading_unit
        scale = sensor.value.si if sensor.value else unit.scale
        entry = sensor.tag, unit.kind, unit.absolute, scale, unit.base_temperature
        if sensor.tag:
            found[role] = [
                *entry,
                unit.offset,
                unit.reciprocal,
                unit.above_datum,
                len(sensor.terms),
            ]
        else:
            found[role] = list(entry)
    return found


def completed(saved: Definition, now: Definition) -> Definition:
    """Format 1 did not keep the end of a sensor's entry, which is taken to be as it is now.

    Formats 1 and 2 had no sums.
    """
    roles = [role for role in ROLES if role in saved and role in now and saved[role][0]]
    ends = {role: [*now[role][:-1], 1] if now[role][0] else [] for role in roles}
    return saved | {role: saved[role] + ends[role][len(saved[role]) :] for role in roles}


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
