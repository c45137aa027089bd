"""Keyword arguments for pandapipes' `create_*` functions, section by section."""

import math
from collections.abc import Sequence
from typing import Any

from pipedrift.engine.identification.prediction import Curve
from pipedrift.hydraulics import real_gas
from pipedrift.hydraulics.friction import roughness_law
from pipedrift.outputs.documents import SCHEMA_VERSION
from pipedrift.outputs.twins.equivalent import LossFormula, legs

_NORMAL_KELVIN, _NORMAL_PASCAL = 273.15, 101325.0  # to which pandapipes refers a gas's density
_PRESSURE_STEPS = 20  # each divides the error of the mean pressure by four or more


def parameters(curves: Sequence[Curve]) -> tuple[dict[str, Any], dict[str, float]]:
    """The document, and each section's worst relative miss over its observed flows."""
    sections, misses = [], {}
    for curve in curves:
        section = curve.section
        line = legs(
            curve, LossFormula(roughness_law("colebrook-3.71"), curve.viscosity, section.gravity)
        )
        misses[section.id] = max(leg.each.miss for leg in line)
        heights = [section.inlet_elevation, *(leg.elevation for leg in line)]
        sections.append(
            {
                "section": section.id,
                "fluid": {
                    "kind": section.fluid,
                    "density_kg_per_m3": curve.density,
                    "viscosity_pa_s": curve.viscosity * curve.density,
                    "temperature_k": curve.estimate.reference_temperature_k,
                    **_gas(curve),
                },
                "junctions": [{"index": n, "height_m": height} for n, height in enumerate(heights)],
                "pipes": [
                    {
                        "from_junction": n,
                        "to_junction": n + 1,
                        "length_km": leg.length / 1000,
                        "inner_diameter_mm": leg.each.bore * 1000,
                        "k_mm": leg.each.roughness * 1000,
                        "loss_coefficient": 0.0,
                    }
                    for n, leg in enumerate(line)
                    for _ in range(leg.pipes)
                ],
                "sinks": [
                    {"junction": n, "mdot_kg_per_s": leg.demand * curve.density}
                    for n, leg in enumerate(line, 1)
                ],
            }
        )
    options = {"friction_model": "colebrook"}
    return {"schema_version": SCHEMA_VERSION, "pipeflow": options, "sections": sections}, misses


def _gas(curve: Curve) -> dict[str, Any]:
    """What pandapipes needs to give a gas its density at the reference point."""
    gas, kelvin = curve.section.gas, curve.estimate.reference_temperature_k
    if gas is None or kelvin is None:
        return {}
    specific = real_gas.GAS_CONSTANT / gas.molar_mass
    ideal, z = curve.density * specific * kelvin, gas.compressibility
    for _ in range(_PRESSURE_STEPS if gas.components else 0):
        z = real_gas.compressibility(gas.components, ideal * z, kelvin)
    known = math.isfinite(z)
    return {
        "composition": gas.composition,
        "molar_mass_g_per_mol": gas.molar_mass * 1000,
        # That of an ideal gas, since pandapipes divides by Z at the line's pressure alone.
        "normal_density_kg_per_m3": _NORMAL_PASCAL / (specific * _NORMAL_KELVIN),
        "compressibility": z if known else None,
        "mean_pressure_bara": ideal * z / 1e5 if known else None,
    }
