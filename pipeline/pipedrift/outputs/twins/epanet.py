"""A runnable EPANET file: each section on its own, from a reservoir to its outlet."""

import hashlib
import re
from collections.abc import Sequence
from itertools import count

from pipedrift.engine.identification.prediction import Curve
from pipedrift.hydraulics.correlations import swamee_jain
from pipedrift.outputs.twins.equivalent import LossFormula, legs

FOOT = 0.3048
# EPANET's own constants: 32.2 ft/s², and 1.1e-5 ft²/s for water.
GRAVITY, WATER_VISCOSITY = 32.2 * FOOT, 1.1e-5 * FOOT**2
_OUTLET_HEAD = 20.0  # m above the highest point, so that EPANET warns of no negative pressure
_LONGEST_NAME = 31 - len("-99999")  # an id's limit, less its ending


def epanet_formula(viscosity: float) -> LossFormula:
    """Darcy-Weisbach as EPANET computes it."""
    return LossFormula(swamee_jain, viscosity, GRAVITY)


def network(curves: Sequence[Curve]) -> tuple[str, dict[str, float]]:
    """The file, and each section's worst relative miss over its observed flows."""
    # A file has one fluid. The other sections' pipes are fitted under it.
    viscosity, density = curves[0].viscosity, curves[0].density
    parts: dict[str, list[str]] = {
        n: [] for n in ("JUNCTIONS", "RESERVOIRS", "PIPES", "COORDINATES")
    }
    misses = {}
    for row, curve in enumerate(curves):
        section, name = curve.section, _name(curve.section.id)
        line = legs(curve, epanet_formula(viscosity))
        misses[section.id] = max(leg.each.miss for leg in line)
        loss = float(curve.loss(curve.flow, curve.flow * curve.outlet_ratio))
        head = max(section.elevations[1]) + _OUTLET_HEAD + loss / (curve.density * section.gravity)
        node, x, y = f"{name}-in", 0.0, -row * curves[0].section.length / 10
        parts["RESERVOIRS"].append(f"{node} {head:.3f} ;{section.id}")
        parts["COORDINATES"].append(f"{node} 0 {y:.1f}")
        numbers = count(1)
        for number, leg in enumerate(line, 1):
            start, x = node, x + leg.length
            node = f"{name}-{'out' if number == len(line) else f'b{number}'}"
            parts["JUNCTIONS"].append(f"{node} {leg.elevation:.3f} {leg.demand * 1000:.8g}")
            parts["COORDINATES"].append(f"{node} {x:.1f} {y:.1f}")
            parts["PIPES"] += (
                f"{name}-{next(numbers)} {start} {node} {leg.length:.8g} "
                f"{leg.each.bore * 1000:.8g} {leg.each.roughness * 1000:.6g} 0 Open"
                for _ in range(leg.pipes)
            )
    options = [
        "UNITS LPS",
        "HEADLOSS D-W",
        f"VISCOSITY {viscosity / WATER_VISCOSITY:.6g}",
        f"SPECIFIC GRAVITY {density / 1000:.6g}",
    ]
    title = ["Sections identified by pipedrift, at their reference flows"]
    tables = {"TITLE": title, **parts, "OPTIONS": options, "TIMES": ["DURATION 0"], "END": []}
    return "\n".join(
        f"[{key}]\n" + "".join(f"{x}\n" for x in rows) for key, rows in tables.items()
    ), misses


def _name(section: str) -> str:
    """Within 31 characters with its ending, and without what EPANET takes for syntax."""
    plain = re.sub(r"[^A-Za-z0-9_.-]", "_", section)
    if plain == section and len(plain) <= _LONGEST_NAME:
        return plain
    return f"{plain[:18]}-{hashlib.sha256(section.encode()).hexdigest()[:6]}"
