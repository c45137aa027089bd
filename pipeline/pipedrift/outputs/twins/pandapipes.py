"""Keyword arguments for pandapipes' `create_*` functions, section by section."""

from collections.abc import Sequence
from typing import Any

from pipedrift.engine.identification.prediction import Curve
from pipedrift.hydraulics.friction import roughness_law
from pipedrift.outputs.documents import SCHEMA_VERSION
from pipedrift.outputs.twins.equivalent import bore_and_roughness, reaches


def parameters(curves: Sequence[Curve]) -> tuple[dict[str, Any], dict[str, float]]:
    """The document, and each section's worst relative miss over its observed flows."""
    sections, misses = [], {}
    for curve in curves:
        section, stretches = curve.section, reaches(curve)
        bore, roughness, misses[section.id] = bore_and_roughness(
            curve, roughness_law("colebrook-3.71"), curve.viscosity, section.gravity
        )
        heights = [section.inlet_elevation, *(reach.elevation for reach in stretches)]
        sections.append(
            {
                "section": section.id,
                "fluid": {
                    "kind": section.fluid,
                    "density_kg_per_m3": curve.density,
                    "viscosity_pa_s": curve.viscosity * curve.density,
                    "temperature_k": curve.estimate.reference_temperature_k,
                },
                "junctions": [{"index": n, "height_m": height} for n, height in enumerate(heights)],
                "pipes": [
                    {
                        "from_junction": n,
                        "to_junction": n + 1,
                        "length_km": reach.length / 1000,
                        "inner_diameter_mm": bore * 1000,
                        "k_mm": roughness * 1000,
                        "loss_coefficient": 0.0,
                    }
                    for n, reach in enumerate(stretches)
                ],
                "sinks": [
                    {"junction": n, "mdot_kg_per_s": reach.demand * curve.density}
                    for n, reach in enumerate(stretches, 1)
                ],
            }
        )
    options = {"friction_model": "colebrook"}
    return {"schema_version": SCHEMA_VERSION, "pipeflow": options, "sections": sections}, misses
