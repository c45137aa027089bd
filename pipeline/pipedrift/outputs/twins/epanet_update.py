"""A copy of a user's EPANET file in which only the sections' pipes change."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pipedrift.engine.identification.prediction import Curve
from pipedrift.hydraulics.figures import FLOW_POWER
from pipedrift.hydraulics.types import Floats
from pipedrift.notation.text import marked_encoding
from pipedrift.outputs.twins.epanet import FOOT, epanet_formula
from pipedrift.outputs.twins.epanet_file import (
    DIAMETER,
    MINOR_LOSS,
    ROUGHNESS,
    EpanetFile,
    read_epanet,
)
from pipedrift.outputs.twins.epanet_route import Placement, placements
from pipedrift.outputs.twins.equivalent import equivalent_pipe, fitted_gradients, observed_flows

# EPANET's own formulas, in feet and cubic feet a second.
_HAZEN_WILLIAMS, _HAZEN_WILLIAMS_BORE_POWER = 4.727, 4.871
_MANNING, _MANNING_RADIUS_POWER = 1.49, 1.333
_VELOCITY_HEAD = 0.02517  # 8 / (g π²)
_LEAST_HAZEN_WILLIAMS_SHARE = 0.1  # of the loss, so that C stays finite


def updated(
    name: str, original: bytes, curves: Sequence[Curve], pipe_ids: Mapping[str, Sequence[str]]
) -> tuple[bytes, dict[str, float]]:
    """The copy, and each section's worst relative miss over its observed flows."""
    # Latin-1 takes any bytes and gives them back, whatever the file's real code page.
    encoding = marked_encoding(original) or "latin-1"
    model, misses = read_epanet(name, original.decode(encoding, errors="replace")), {}
    change = _set_bore_and_roughness if model.formula == "D-W" else _set_coefficient
    for curve in curves:
        gradients = fitted_gradients(curve)
        misses[curve.section.id] = max(
            change(model, each, each.overlaps @ gradients / each.pipe.length, curve)
            for each in placements(model, pipe_ids[curve.section.id], curve)
        )
    return "".join(model.lines).encode(encoding), misses


def _set_bore_and_roughness(
    model: EpanetFile, placed: Placement, gradient: Floats, curve: Curve
) -> float:
    formula = epanet_formula(model.viscosity)
    found = equivalent_pipe(curve, gradient, placed.diameter, placed.abreast, formula)
    values = {
        DIAMETER: found.bore / model.diameter_unit,
        ROUGHNESS: found.roughness * 1000 / model.length_unit,  # mm, or thousandths of a foot
        MINOR_LOSS: 0,
    }
    model.change(placed.pipe, values)
    return found.miss


def _set_coefficient(model: EpanetFile, placed: Placement, gradient: Floats, curve: Curve) -> float:
    """Hazen-Williams' C or Manning's n, on the file's own bore."""
    flows = observed_flows(curve)
    relative, wanted = flows / flows[0], gradient / gradient[0]
    bore, flow = placed.pipe.diameter / FOOT, flows[0] / placed.abreast / FOOT**3
    if model.formula == "H-W":
        # Hazen-Williams alone has the wrong power of the flow; a minor loss makes up the rest.
        gap, rest = (relative**FLOW_POWER - relative**2) / wanted, 1 - relative**2 / wanted
        share = float(np.clip(gap @ rest / (gap @ gap or 1), _LEAST_HAZEN_WILLIAMS_SHARE, 1))
        resistance = share * gradient[0] * bore**_HAZEN_WILLIAMS_BORE_POWER
        coefficient = flow * (_HAZEN_WILLIAMS / resistance) ** (1 / FLOW_POWER)
        minor_head = (1 - share) * gradient[0] * placed.pipe.length / FOOT
        minor_loss = minor_head * bore**4 / (_VELOCITY_HEAD * flow**2)
    else:
        share = minor_loss = 0.0
        velocity = flow / (math.pi * bore**2 / 4)
        coefficient = _MANNING * math.sqrt(gradient[0] * (bore / 4) ** _MANNING_RADIUS_POWER)
        coefficient /= velocity
    model.change(placed.pipe, {ROUGHNESS: coefficient, MINOR_LOSS: minor_loss})
    given = share * relative**FLOW_POWER + (1 - share) * relative**2
    return float(np.abs(given / wanted - 1).max())
